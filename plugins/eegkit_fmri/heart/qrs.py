"""The step `qrs`."""

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Event, Recording
from eegkit.plugin import Context, Step, select_channels
from eegkit_fmri.arrays import bridged, single
from eegkit_fmri.fir import filter_centred, lowpass_taps
from eegkit_fmri.heart import _kernels


class Qrs(Step):
    """Find the heartbeats, and add an event QRS at each R apex."""

    name = "qrs"
    channel: str | None = Field(None, description="The ECG channel. By default the best one is chosen.")

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = select_channels(recording.channels, self.channel or "ecg")
        if not rows:
            raise EegkitError("there is no ECG channel. Name it with `channel`.")
        rate, ecg = recording.rate, bridged(recording.get(channels=rows[:1])[0])
        z = filter_centred(ecg, lowpass_taps(40, rate, 3)) - filter_centred(ecg, lowpass_taps(9, rate, 2))
        width = round(0.02 * rate) * 2 + 1
        energy = _kernels.teager(z, round(rate / 40), single(np.ones(width)))
        beats = _kernels.cross(energy, rate, 0.4, 0.6, 0.25, round(0.3 * rate), single(np.array([np.inf])), len(z))
        around = np.clip(beats[:, None] + np.arange(-width, width + 1), 0, len(z) - 1)
        apexes = around[np.arange(len(beats)), abs(z[around]).argmax(axis=1)]
        context.note(beats=len(apexes))
        kept = [event for event in recording.events if event.label != "QRS"]
        return recording.replace(events=kept + [Event(sample, "QRS") for sample in apexes.tolist()])
