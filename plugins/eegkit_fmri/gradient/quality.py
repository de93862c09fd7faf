"""How well the cleaning went, judged without a truth: from some channels' spectra, inside and outside the scan."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from eegkit import Recording
from eegkit.dsp.arrays import Floats, as_float32
from eegkit.dsp.spectra import summed_periodograms
from eegkit.plugin import Scratch
from eegkit_fmri.timing.run import Run

_CHANNELS = 6
_WINDOWS = 16
_WINDOW_SECONDS = 4.0
_BAND_HZ = (1.0, 70.0)
_HIGHEST_HARMONIC_HZ = 100.0
_LINE_HZ = 0.4
_CLEARANCE_SECONDS = 0.5


def judge(recording: Recording, samples: Scratch, rows: list[int], runs: list[Run]) -> list[dict[str, float | None]]:
    """For each run, in decibels: the slice harmonics over the spectrum between them, and the scan's power over that
    outside it. Both are near 0 for a clean signal, and negative where EEG was removed."""
    rate, length = recording.rate, round(_WINDOW_SECONDS * recording.rate)
    on_head = [row for row in rows if recording.channels[row].type != "ecg"] or rows
    some = on_head[:: -(-len(on_head) // _CHANNELS)]
    hertz = np.fft.rfftfreq(length, 1 / rate)
    band = (hertz >= _BAND_HZ[0]) & (hertz <= _BAND_HZ[1])
    clearance = round(_CLEARANCE_SECONDS * rate)
    walls = sorted({0, *(s.stop for s in recording.segments), *(end for run in runs for end in (run.start, run.stop))})
    quiet = [(a + clearance, b - clearance) for a, b in pairwise(walls) if not any(r.start <= a < r.stop for r in runs)]
    outside = _spectra(samples, some, quiet, length)
    figures = []
    for run in runs:
        inside = _spectra(samples, some, [(run.start, run.stop)], length)
        harmonics = power = None
        if inside is not None:
            harmonics = _harmonics(inside, hertz, rate / run.period)
            if outside is not None:
                power = _decibels(inside[:, band].sum(axis=1), outside[:, band].sum(axis=1))
        figures.append({"slice_harmonics_dB": harmonics, "scan_over_outside_dB": power})
    return figures


def _spectra(samples: Scratch, rows: list[int], stretches: Sequence[tuple[int, int]], length: int) -> Floats | None:
    """(channels, frequencies): the mean power of windows spread over the stretches."""
    starts = [start for low, high in stretches for start in range(low, high - length + 1, length // 2)]
    chosen = starts[:: -(-len(starts) // _WINDOWS)] if starts else []
    windows = [window for start in chosen if np.isfinite(window := samples.read(start, start + length, rows)).all()]
    if not windows:
        return None
    return summed_periodograms(np.stack(windows, axis=1), as_float32(np.hanning(length)), 1)[0] / len(windows)


def _harmonics(spectra: Floats, hertz: Floats, slice_hz: float) -> float | None:
    on, beside = [], []
    for harmonic in np.arange(slice_hz, min(_HIGHEST_HARMONIC_HZ, 0.8 * hertz[-1]), slice_hz):
        distance = np.abs(hertz - harmonic)
        flanks = (distance > 2 * _LINE_HZ) & (distance < min(3.0, slice_hz / 2))
        if flanks.any():
            on.append(spectra[:, distance <= _LINE_HZ].mean(axis=1))
            beside.append(spectra[:, flanks].mean(axis=1))
    return _decibels(np.ravel(on), np.ravel(beside))


def _decibels(power: Floats, reference: Floats) -> float | None:
    live = (power > 0) & (reference > 0)
    return round(float(np.mean(10 * np.log10(power[live] / reference[live]))), 1) if live.any() else None
