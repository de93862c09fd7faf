"""A bounded sample of a recording: filtered windows, spread evenly, without gaps or bad stretches."""

from dataclasses import dataclass

import numpy as np
import scipy

from eegkit import EegkitError, Recording
from eegkit.dsp import fir
from eegkit.dsp.arrays import Floats, Indices, even_sample, overlaps
from eegkit.dsp.convolution import Convolution
from eegkit.dsp.medians import finite_median
from eegkit.plugin import BadStretches, Context, with_margin

_WINDOW_SECONDS = 5.0
# The band in which ICLabel was trained. Above it there is little but noise.
_HIGHEST_HZ, _LEAST_RATE = 100.0, 250.0
# The filter spreads a bad stretch about so far.
_SPREAD_SECONDS = 0.25


@dataclass(frozen=True)
class Sample:
    """`windows` are float32 (rows, samples), at `rate`. `starts` count the recording's own samples."""

    rate: float
    starts: Indices
    windows: list[Floats]


def sample_of(recording: Recording, rows: list[int], highpass: float, most: int, context: Context) -> Sample:
    """Up to `most` samples of each of the `rows`. They are NaN where they are missing or bad."""
    if highpass > recording.rate / 8:
        raise EegkitError(
            f"highpass = {highpass:g} Hz leaves too narrow a band at a sampling rate of {recording.rate:g} Hz. Lower "
            "it; 1 is usual."
        )
    stride = max(1, int(recording.rate // _LEAST_RATE))
    lowpass = _HIGHEST_HZ / recording.rate if recording.rate >= _LEAST_RATE else None
    bad = BadStretches(recording).for_fit(rows, context)
    filtered = bad.as_missing()
    taps = fir.butterworth(highpass / recording.rate, lowpass, 2)
    filtered = with_margin(filtered, Convolution(taps), len(taps) // 2, rows=rows, mirror="even")
    length = min(round(_WINDOW_SECONDS * recording.rate), max(s.stop - s.start for s in recording.segments))
    starts = np.concatenate([np.arange(s.start, s.stop, length) for s in recording.segments])
    ends = np.array([segment.stop for segment in recording.segments])
    stops = np.minimum(starts + length, ends[np.searchsorted(ends, starts, "right")])
    wanted, chosen = max(1, most * stride // length), np.flatnonzero(2 * (stops - starts) >= length)
    # Where there is a choice, take windows that are good throughout.
    clear = chosen[~overlaps(bad.spans(rows), starts[chosen], stops[chosen])]
    chosen = np.unique(even_sample(clear if len(clear) >= wanted else chosen, wanted))
    spread = 2 * round(_SPREAD_SECONDS * recording.rate) + 1

    def window(index: int) -> Floats:
        samples = filtered.get(starts[index], stops[index], rows).astype(np.float32, copy=False)
        if not (finite := np.isfinite(samples)).all():
            samples[~scipy.ndimage.minimum_filter1d(finite, spread)] = np.nan
        return samples[:, ::stride].copy()

    windows = list(context.map(window, chosen.tolist(), "sampling", bytes_each=24 * len(rows) * (length + len(taps))))
    return Sample(recording.rate / stride, starts[chosen], windows)


def offsets_of(recording: Recording, rows: list[int], sample: Sample) -> list[float]:
    """Each channel's median before the filter, in a second of some of the windows."""
    usable, second = BadStretches(recording).as_missing(), round(recording.rate)
    starts = even_sample(sample.starts, 16).tolist()
    samples = np.hstack([usable.get(start, min(start + second, recording.n_samples), rows) for start in starts])
    return [round(finite_median(line, 0.0), 3) for line in samples]
