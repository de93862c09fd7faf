"""What `qrs` tells the user."""

import numpy as np

from eegkit import Event, Recording
from eegkit.dsp.arrays import Indices
from eegkit.plugin import Context
from eegkit_fmri.heart.rhythm import Beats, inside

BEAT = "QRS"
DOUBT = "BAD_qrs"


def report(recording: Recording, beats: Beats, spans: Indices, context: Context) -> list[Event]:
    """Note the heart rate and the doubtful spans, and return all the events of the result."""
    rate, samples = recording.rate, beats.samples
    seconds = float(np.diff(spans).sum() / rate)
    heart_rate = _heart_rate(recording, samples, spans)
    context.note(beats=len(beats), **heart_rate, doubtful_stretches=len(spans), doubtful_seconds=round(seconds, 1))
    if len(spans):
        where = ", ".join(f"{start / rate:.1f}-{stop / rate:.1f} s" for start, stop in spans[:3].tolist())
        more = f" and {len(spans) - 3} more stretches" if len(spans) > 3 else ""
        context.warn(
            f"beats may be missing or false in {seconds:.1f} s, where the signal is noisy or absent or the heart "
            f"pauses: {where}{more}. Look at the events {DOUBT}."
        )
    kept = [event for event in recording.events if event.label not in (BEAT, DOUBT)]
    if replaced := sum(event.label == BEAT for event in recording.events):
        context.note(replaced=replaced)
        context.warn(f"the {replaced} earlier events {BEAT} were replaced. To keep them, leave this step out.")
    doubts = [Event(start, DOUBT, stop - start) for start, stop in spans.tolist()]
    return kept + doubts + [Event(sample, BEAT) for sample in samples.tolist()]


def _heart_rate(recording: Recording, samples: Indices, spans: Indices) -> dict[str, float | list[float] | None]:
    parts = np.searchsorted([segment.stop for segment in recording.segments], samples, "right")
    sound = (parts[1:] == parts[:-1]) & ~inside((samples[1:] + samples[:-1]) // 2, spans)
    intervals = np.sort(np.diff(samples)[sound]) / recording.rate
    if not len(intervals):
        return {"heart_rate_bpm": None, "heart_rate_range_bpm": None}
    ends = [intervals[-1 - len(intervals) // 20], intervals[len(intervals) // 20]]
    return {
        "heart_rate_bpm": round(60 / float(intervals.mean()), 1),
        "heart_rate_range_bpm": [round(60 / float(interval), 1) for interval in ends],
    }
