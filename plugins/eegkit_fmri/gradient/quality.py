"""How well the cleaning went, judged without a truth.

- A frame of one slice still holds artifact if its mean squared step from sample to sample is far above both the
  channel's usual and a twentieth of the artifact's.
- The amplifier clipped where an extreme value comes far more often than those just short of it.
- Some channels' spectra show what is left at the slice harmonics, and how the scan compares with the time outside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eegkit import Recording
from eegkit.dsp.arrays import Floats, Indices, as_float32, finite_range, true_runs
from eegkit.dsp.kernels import window_variances
from eegkit.dsp.spectra import summed_periodograms
from eegkit.plugin import Scratch
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import LONGEST_SLICE_SECONDS, Section
from eegkit_fmri.timing.run import Run

_FRAME_SECONDS = 0.06
# A frame is flagged if it is rough both for this channel and for this artifact; both are ratios of power.
_TIMES_USUAL = 25.0
_SHARE_OF_ARTIFACT = 0.05**2
# So much, all the time, is no EEG either.
_FAILED_SHARE = 0.25**2
_LEAST_ARTIFACT = 100.0
_TIMES_AT_THE_LIMIT = 8
_MEASURED_SECONDS = 16
_NOWHERE: Indices = np.empty((0, 2), np.int64)
_CHANNELS = 6
_WINDOWS = 16
_WINDOW_SECONDS = 4.0
_BAND_HZ = (1.0, 70.0)
_HIGHEST_HARMONIC_HZ = 100.0
_LINE_HZ = 0.4
_CLEARANCE_SECONDS = 0.5


@dataclass(frozen=True)
class Inspection:
    before: float
    after: float
    """Mean squares, without drift."""
    residual: Indices
    clipped: Indices
    """Rows (start, stop) in samples of the recording."""


def inspect(recorded: Floats, cleaned: Floats, section: Section, *, is_ecg: bool) -> Inspection:
    period, limits = section.run.period, finite_range(recorded)
    frame = period if period < LONGEST_SLICE_SECONDS * section.rate else _FRAME_SECONDS * section.rate
    bounds = np.linspace(0, len(recorded), max(2, round(len(recorded) / frame) + 1)).astype(np.int64)
    _, _, artifact = _kernels.roughness(as_float32(recorded), bounds)
    after, usual, _ = _kernels.roughness(as_float32(cleaned), bounds)
    # A QRS complex is rough for its channel too.
    bar = max(_TIMES_USUAL * usual, (1 if is_ecg else _SHARE_OF_ARTIFACT) * artifact)
    # Where the artifact is hardly above the EEG, what remains is EEG. Its steps are small beside its size.
    if not is_ecg and artifact > _LEAST_ARTIFACT**2 * (1000 / section.rate) ** 2:
        bar = min(bar, _FAILED_SHARE * artifact)
    residual = clipped = _NOWHERE
    if (rough := after > bar).any():
        residual = section.start + bounds[true_runs(rough)]
    if np.count_nonzero(recorded == limits[0]) + np.count_nonzero(recorded == limits[1]) > 3:
        frames = np.zeros(len(bounds) - 1, bool)
        frames[np.searchsorted(bounds, _clipped_samples(recorded, *limits), "right") - 1] = True
        clipped = section.start + bounds[true_runs(frames)]
    second = min(len(recorded), round(section.rate))
    return Inspection(_usual_power(recorded, second), _usual_power(cleaned, second), residual, clipped)


def _usual_power(samples: Floats, second: int) -> float:
    """The mean variance of some seconds at even distances, of those that miss no sample."""
    seconds = samples[: len(samples) // second * second].reshape(-1, second)
    power, missing = window_variances(
        as_float32(seconds[:: -(-len(seconds) // _MEASURED_SECONDS)]), np.array([0, second])
    )
    return float(power[missing == 0].sum() / max(1, np.count_nonzero(missing == 0)))


def _clipped_samples(recorded: Floats, low: float, high: float) -> Indices:
    found = [np.empty(0, np.int64)]
    for limit in (low, high):
        at = np.flatnonzero(recorded == limit)
        if len(at) >= _TIMES_AT_THE_LIMIT or np.any(at[2:] - at[:-2] == 2):
            others = recorded[(recorded != limit) & (np.abs(recorded - limit) < 0.002 * (high - low))]
            if len(at) > 2 * np.unique(others, return_counts=True)[1].max(initial=0):
                found.append(at)
    return np.concatenate(found)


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
