"""The panels beside the traces: one channel's features, spectra and images, and the brain maps of one second."""

import math
import threading
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import eegkit_analysis as analysis
from eegkit import Channel, EegkitError, Recording, Runtime
from eegkit.plugin import Samples, read_pieces
from eegkit_analysis import BrainMap, band_power
from eegkit_viewer.view.sources import readable

FEWEST_SAMPLES = 16
_COLUMNS = 500
_MOST_FREQUENCIES = 256
_SCALES = 48
_DEEPEST_DB = 60
_MOST_KEPT = 1 << 23

_SIZE = 91
# A dense montage's first image is slow; a second request should wait for its result, not repeat it.
_DRAWING = threading.Lock()


def inspect(
    recording: Recording, row: int, span: tuple[int, int], bins: int, top_hz: float, runtime: Runtime
) -> tuple[dict[str, Any], list[NDArray[np.float64]]]:
    """A description, and the decibels of each spectrum and then of each image, in its order."""
    recording = _with_stretch_kept(recording, row, *span, runtime)
    rate, unit = recording.rate, readable(recording.channels[row].unit)
    stretch: dict[str, Any] = {"start": span[0], "stop": span[1], "runtime": runtime}
    top_hz = min(top_hz, rate / 2)
    decibels, spectra, images = [], [], []

    for method in ("periodogram", "welch", "multitaper"):
        found = analysis.spectrum(recording, row, method=method, skip_bad=False, **stretch)
        # The mean was removed, so 0 Hz holds only rounding.
        decibels.append(found.decibels[0, found.frequencies <= top_hz][1:])
        spectra.append({"step": found.frequencies[1], "count": len(decibels[-1])})

    seconds, highest = (span[1] - span[0]) / rate, min(top_hz, 0.4 * rate)
    window = max(4 / rate, min(1, seconds / 4, _MOST_FREQUENCIES / top_hz))
    # A wave longer than the stretch would show only its surroundings.
    scales = np.geomspace(min(max(1, 1 / seconds), highest / 4), highest, _SCALES)
    for power in (
        analysis.spectrogram(recording, row, window=window, columns=_COLUMNS, **stretch),
        analysis.scalogram(recording, row, frequencies=scales, columns=_COLUMNS, **stretch),
    ):
        decibels.append(power.decibels[: max(2, np.count_nonzero(power.frequencies <= top_hz))])
        images.append(_frame(power, decibels[-1], seconds))

    features = analysis.features(recording, row, bins=bins, skip_bad=False, **stretch)
    values = {name: float(own[0]) for name, own in features.values.items()}
    counted = analysis.histogram(recording, row, bins=bins, skip_bad=False, **stretch)
    described = {
        "span": [span[0] / rate, span[1] / rate],
        "top": top_hz,
        "features": [
            {
                "name": name,
                "unit": own.replace("µV", unit),
                "value": values[name] if math.isfinite(values[name]) else None,
            }
            for name, own in features.units.items()
        ],
        "edges": counted.edges[0].tolist(),
        "percents": (100 * counted.counts[0] / max(1, counted.counts.sum())).tolist(),
        "spectra": spectra,
        "images": images,
    }
    return described, decibels


def _with_stretch_kept(recording: Recording, row: int, start: int, stop: int, runtime: Runtime) -> Recording:
    """The analyses make a dozen passes, and each might read all channels and filter them again."""
    if stop - start > _MOST_KEPT:
        return recording
    kept = np.empty((1, stop - start), recording.dtype)
    for part, samples in read_pieces(recording, start, stop, [row]):
        kept[:, part] = samples
        if runtime.progress:
            runtime.progress("reading", part.stop, stop - start)

    def read(low: int, high: int, rows: list[int]) -> Samples:
        if rows == [row] and start <= low and high <= stop:
            return kept[:, low - start : high - start].copy()
        return recording.get(low, high, rows)

    return recording.replace(read=read)


def _frame(power: analysis.TimeFrequency, decibels: NDArray[np.float64], seconds: float) -> dict[str, Any]:
    """An image's outer edges and colour range. Rows from 0 Hz are evenly spaced; others are so in their logarithm."""
    frequencies, halves = power.frequencies[: len(decibels)], np.array([-0.5, 0.5])
    if frequencies[0] == 0:
        heights = frequencies[[0, -1]] + halves * frequencies[1]
    else:
        heights = frequencies[[0, -1]] * (frequencies[1] / frequencies[0]) ** halves
    step = power.times[1] - power.times[0] if len(power.times) > 1 else seconds
    known = decibels[np.isfinite(decibels)]
    low, high = np.percentile(known, [3, 99.8]).tolist() if known.size else (0, 1)
    return {
        "shape": decibels.shape,
        "times": (power.times[[0, -1]] + halves * step).tolist(),
        "frequencies": heights.tolist(),
        "colours": [min(max(low, high - _DEEPEST_DB), high - 1), high],
    }


def maps(recording: Recording, moment: float, interpolation: str) -> tuple[dict[str, Any], NDArray[np.float64]]:
    """A description, and the images: each band's power and, last, the dominant band."""
    with _DRAWING:
        head = _head(tuple(recording.channels), interpolation)
    start, stop = (min(round(time * recording.rate), recording.n_samples) for time in (moment, moment + 1))
    if stop - start < 2:
        raise EegkitError("the recording has ended by then.")
    measured = band_power(recording, head.rows, start=start, stop=stop, window=1, skip_bad=False)
    if np.isnan(measured.absolute).all():
        raise EegkitError("samples are missing in this second.")
    power = np.full((len(recording.channels), len(measured.bands)), np.nan)
    power[list(head.rows)] = measured.absolute[0]
    power[[channel.bad for channel in recording.channels]] = np.nan
    power[np.nansum(power, axis=1) == 0] = np.nan  # A flat channel would punch a hole in every map.
    totals = np.nansum(power, axis=0)
    bands = []
    for (name, (low, high)), own, total in zip(measured.bands.items(), power.T, totals, strict=True):
        known = own[np.isfinite(own)]
        bands.append(
            {
                "name": name,
                "edges": [low, max(low, min(high, recording.rate / 2))],
                "range": [known.min(), known.max()] if known.size else None,
                "share": total and total / totals.sum(),
            }
        )
    used = np.isfinite(power[list(head.rows)]).any(1)
    described = {
        "bands": bands,
        "size": _SIZE,
        "electrodes": head.positions[used].tolist(),
        "outline": [line.tolist() for line in head.outline],
    }
    with _DRAWING:
        return described, np.array([*map(head.image, power.T), head.dominant(power)]).ravel()


@lru_cache(4)
def _head(channels: tuple[Channel, ...], interpolation: str) -> BrainMap:
    return BrainMap(channels, method=interpolation, size=_SIZE)
