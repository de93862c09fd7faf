"""The cleaner. `with_margin` sees to ranges, gaps and NaN, which leaves a function of an array."""

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Samples, Step, select_channels, with_margin

_MARGIN = 2
# Brain signal that is steep enough to jump also moves the samples around it; a glitch does not.
_ISOLATION = 4


class MendGlitches(Step):
    """Replace single samples that jump out of the signal by the mean of their neighbours."""

    name = "mend-glitches"
    rehearse = True
    jump: float = Field(500, gt=0, description="How far beyond both neighbours a glitch lies, in microvolts.")
    channels: tuple[str, ...] = Field(("eeg", "seeg", "ecog"), description="The channels to mend, by name or type.")

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = select_channels(recording.channels, self.channels)
        if not rows:
            raise EegkitError("no channel is of the types in `channels`. Name some, or set the types with --type.")
        clean = with_margin(recording, self._mend, _MARGIN, rows=rows, mirror="even")
        pairs = zip(context.blocks(recording, rows=rows), context.blocks(clean, "counting", rows), strict=True)
        context.note(samples_mended=sum(np.count_nonzero(abs(old - new) > 0) for (_, old), (_, new) in pairs))
        return clean

    def _mend(self, samples: Samples) -> Samples:
        around = np.stack([np.roll(samples, shift, axis=1) for shift in (1, -1, 2, -2)])
        neighbours = around[:2]
        beyond = np.maximum(samples - neighbours.max(axis=0), neighbours.min(axis=0) - samples)
        glitch = (beyond > self.jump) & (beyond > _ISOLATION * np.ptp(around, axis=0))
        return np.where(glitch, neighbours.mean(axis=0), samples)
