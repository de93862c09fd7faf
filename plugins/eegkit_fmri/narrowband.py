"""The step `narrowband`, eegkit's own method: narrow spectral lines go by their spatial pattern.

A line is a peak of the channels' spectra over their running median, at most 2 Hz wide at half its height. With C the
cross-spectrum in the line and B that of the frequencies around, its patterns are the generalised eigenvectors of (C, B)
that chance does not explain, as in spatio-spectral decomposition (Nikulin et al. 2011). They are complex, since a
vibration reaches each cable with another phase. A source s = w'x has the background power 1. Where its power is P, it
keeps the share 1 / sqrt(P) of its amplitude, which brings it down to the background and leaves no hole.

No rhythm is a pure tone, so those always go. A wider peak stays if it lies among alpha and beta, or if its pattern a
has one phase, as that of one source in the brain has. Several sources can give other phases, but a pattern in the
directions in which the slower EEG, with the covariance S, is strong: a' inv(S) a is small. A pump's can be as small, so
such a line goes, with a warning.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Annotated, Any, TypeAlias

import numpy as np
import scipy
from pydantic import BeforeValidator, Field

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import Doubles, Floats, Mask, Spectra, as_float32, even_sample, true_runs
from eegkit.dsp.covariance import generalised_eigenvectors
from eegkit.plugin import Context, Names, Step, abridge, select_channels
from eegkit_fmri.bcg.step import ON_THE_HEAD
from eegkit_fmri.sliding import Transform, subtract_in_windows

_WINDOW_SECONDS, _OVERLAP = 120.0, 0.05
_SEARCHED_CHANNELS = 40
_RESOLUTION_HZ = 0.1
_WIDEST_HZ, _WIDEST_TONE_HZ = 2.0, 0.35
# To either side of a line: the running median, and the background. The skirts of a damped vibration reach that far.
_MEDIAN_HZ, _BACKGROUND_HZ = 4.0, 15.0
# A peak's power over the median. Chance adds the second over the root of the values that are averaged.
_LEAST_RATIO, _RATIO_BY_CHANCE = 1.5, 5.0
# So many of its widths to either side of a line are no background.
_SKIRT_WIDTHS = 4
_MOST_PATTERNS = 4
_BRAIN_BAND_HZ = (4.0, 30.0)
# Stimulation in regular trials gives side bands, which stay if their pattern is like the brain's.
_PROTECTED_HZ, _SIDE_BAND_HZ = 0.5, 8.0
_MAINS_HZ = (50.0, 60.0)


_Frequencies: TypeAlias = Annotated[
    list[Annotated[float, Field(gt=0)]], BeforeValidator(lambda given: [given] if isinstance(given, Real) else given)
]


@dataclass(frozen=True)
class _Line:
    hertz: float
    width: float
    in_phase: bool
    like_brain: bool
    near_protected: bool

    @property
    def stays(self) -> bool:
        is_rhythm = self.width > _WIDEST_TONE_HZ and (self.in_phase or self.hertz < _BRAIN_BAND_HZ[1])
        return is_rhythm or (self.like_brain and self.near_protected and not self.is_harmonic_of(_MAINS_HZ))

    def is_harmonic_of(self, bases: Sequence[float]) -> bool:
        return any(abs(self.hertz / max(1, round(self.hertz / base)) - base) < 0.15 for base in bases)


class Narrowband(Step):
    """Remove narrow lines that are not the brain's: a helium pump, ventilation, line noise.

    It finds the lines, and removes each by its spatial pattern, down to the background, so the spectrum has no hole.
    Peaks wider than 2 Hz stay, and so do narrower rhythms under 30 Hz or in one phase on all channels. A
    steady-state response is a pure tone, as a machine's is: name its frequency in `protect`.
    """

    name = "narrowband"

    channels: Names | None = Field(None, description="Names or types to clean. By default EEG and EOG.")
    above: float = Field(18, ge=2, description="Nothing below this frequency is changed, in Hz.")
    protect: _Frequencies = Field(
        [], description="Frequencies in Hz that stay as they are, with their harmonics, to 0.5 Hz on either side."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = select_channels(recording.channels, self.channels, default_types=ON_THE_HEAD)
        if not rows:
            raise EegkitError("there is no channel to clean. Name some with `channels`, or correct the channel types.")
        cleaned, found = subtract_in_windows(
            recording, rows, partial(self._estimate, rows), _WINDOW_SECONDS, _OVERLAP, context
        )
        lines = [line for of_window in found for line in of_window]
        context.note(
            removed_hz=_distinct([line for line in lines if not line.stays]),
            left_as_brain_hz=_distinct([line for line in lines if line.stays]),
        )
        runs = [run for entry in recording.history if entry.method == "fastr" for run in entry.findings.get("runs", [])]
        slices = [1000 / run["slice_ms"] for run in runs if run.get("slice_ms")]
        doubtful = [line for line in lines if line.like_brain and not line.stays]
        if tones := _distinct([line for line in doubtful if not line.is_harmonic_of([*_MAINS_HZ, *slices])]):
            context.warn(
                f"removed a line at {abridge([f'{hertz:g}' for hertz in tones])} Hz, whose pattern could be the "
                f"brain's. If it is a rhythm or a response to steady stimulation, name its frequency in `protect`."
            )
        return cleaned

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        lines = abridge(f"{line:g}" for line in findings["removed_hz"])
        return f"Narrowband artifacts at {lines} Hz were removed by eegkit's own spatial filter." * bool(lines)

    def _estimate(self, rows: list[int], transform: Transform, hertz: Doubles) -> tuple[Spectra | None, list[_Line]]:
        away = np.full(len(hertz), np.inf)
        for tone in self.protect:
            away = np.minimum(away, abs(hertz - tone * np.maximum(1, np.rint(hertz / tone))))
        free = (hertz >= self.above) & (away > _PROTECTED_HZ)
        spectra = transform(even_sample(np.array(rows), _SEARCHED_CHANNELS).tolist())
        if not (peaks := list(_peaks(spectra[spectra.any(axis=1)], hertz, free))):
            return None, []
        spectra = transform(rows) if len(rows) > len(spectra) else spectra
        live = spectra.any(axis=1)
        left, background = spectra[live], free.copy()
        for centre, width in peaks:
            background &= abs(hertz - centre) > _SKIRT_WIDTHS * max(width, 0.5)
        slower = (hertz > _BRAIN_BAND_HZ[0]) & (hertz < _BRAIN_BAND_HZ[1]) & (background | ~free)
        brain = _cross_spectrum(left[:, slower]).real
        lines = [_subtract_line(left, hertz, *peak, free, background, brain, away) for peak in peaks]
        spectra[live] -= left
        return spectra, [line for line in lines if line]


def _peaks(spectra: Spectra, hertz: Doubles, free: Mask) -> Iterator[tuple[float, float]]:
    """(centre, width) in Hz, the highest first."""
    step = max(1, round(_RESOLUTION_HZ / hertz[1]))
    count, spacing = len(hertz) // step, step * hertz[1]
    if not len(spectra) or count < 3:
        return
    parts = spectra.view(np.float32)[:, : 2 * count * step].reshape(len(spectra), count, -1)
    power, centres = np.einsum("cfk,cfk->cf", parts, parts), hertz[: count * step].reshape(count, -1).mean(axis=1)
    # Each channel counts by its own background, so a loud one hides nothing.
    coarse = max(1, round(0.5 / spacing))
    blocks = scipy.ndimage.uniform_filter1d(power, coarse)[:, coarse // 2 :: coarse]
    medians = scipy.ndimage.median_filter(blocks, (1, 2 * round(_MEDIAN_HZ / (coarse * spacing)) + 1))
    medians = np.maximum(medians, 1e-7 * blocks.max(axis=1, keepdims=True))
    ratios = np.mean(power / medians[:, np.minimum(np.arange(count) // coarse, blocks.shape[1] - 1)], axis=0)
    unseen: Mask = np.asarray(free[: count * step].reshape(count, -1).all(axis=1))
    # Tones show best at the full resolution, and vibrations once it is smoothed.
    for size in (1, 2 * round(0.3 / spacing) + 1):
        smooth = scipy.ndimage.uniform_filter1d(ratios, size) - 1
        least = _LEAST_RATIO - 1 + _RATIO_BY_CHANCE / np.sqrt(size * step)
        for top in sorted(np.flatnonzero(unseen & (smooth > least)), key=lambda at: -smooth[at]):
            if not unseen[top]:
                continue
            runs = true_runs(smooth > smooth[top] / 2)
            low, high = runs[np.searchsorted(runs[:, 1], top, "right")]
            beside = smooth[max(0, top - 4 * size - 4) : top + 4 * size + 5]
            if smooth[low:high].max() > smooth[top] or (size == 1 and np.median(beside) > smooth[top] / 8):
                continue
            if (high - low) * spacing <= (_WIDEST_TONE_HZ if size == 1 else _WIDEST_HZ):
                yield float(np.average(centres[low:high], weights=smooth[low:high])), float((high - low) * spacing)
                reach = max(high - low, round(0.5 / spacing))
                unseen[max(0, low - reach) : high + reach] = False


def _subtract_line(
    spectra: Spectra,
    hertz: Doubles,
    centre: float,
    width: float,
    free: Mask,
    background: Mask,
    brain: Floats,
    away: Doubles,
) -> _Line | None:
    """In place. None if no pattern stands out. `away` is the distance from a protected frequency."""
    near = slice(*np.searchsorted(hertz, [centre - _BACKGROUND_HZ, centre + _BACKGROUND_HZ]))
    values, distances, free, background = spectra[:, near], abs(hertz[near] - centre), free[near], background[near]
    inside = free & (distances <= max(width, 1.5 * hertz[1]))
    if background.sum() * hertz[1] < 1 or not inside.any():
        return None
    level = scipy.ndimage.gaussian_filter1d(np.sum(abs(values) ** 2, axis=0) * background, 2 / hertz[1], truncate=2)
    level /= scipy.ndimage.gaussian_filter1d(background.astype(float), 2 / hertz[1], truncate=2) + 1e-9
    level = np.interp(hertz[near], hertz[near][background], level[background])
    scale = as_float32(np.sqrt(level + 1e-6 * level.max()))
    noise = _cross_spectrum(values[:, background] / scale[background])
    noise += np.diag(noise.diagonal().real * (1e-4 + 0.05 * len(noise) / background.sum()))
    ratios, filters = generalised_eigenvectors(_cross_spectrum(values[:, inside] / scale[inside]), noise)
    chance = (1 + np.sqrt(len(noise) / inside.sum())) ** 2 / (1 - np.sqrt(min(0.5, len(noise) / background.sum())))
    if not (count := min(_MOST_PATTERNS, int(np.count_nonzero(ratios > 1.5 * chance)))):
        return None
    filters = filters[:, -count:]
    patterns = noise @ filters
    line = _Line(centre, width, *_likeness(patterns[:, -1], brain), away[near][inside].min() < _SIDE_BAND_HZ)
    if line.stays:
        return line
    sources = filters.conj().T.astype(np.complex64) @ values
    for source, power in zip(sources, abs(sources / scale) ** 2, strict=True):
        source *= _line_share(power, distances, inside, width, hertz[1]) * free
    values -= patterns.astype(np.complex64) @ sources
    return line


def _line_share(power: Floats, distances: Doubles, inside: Mask, width: float, spacing: float) -> Floats:
    """What is subtracted at each frequency: the excess of the source's power, as far as the line's skirts reach."""
    fine, wide = (
        scipy.ndimage.uniform_filter1d(power.astype(float), 2 * round(hz / spacing) + 1) for hz in (width / 4, 0.5)
    )
    reach = scipy.ndimage.binary_propagation(inside, mask=inside | (wide > 1.2))
    smooth = np.where(distances < 2 * width + 0.5, fine, wide)
    return as_float32((1 - np.maximum(1, smooth) ** -0.5) * reach)


def _likeness(pattern: Spectra, brain: Floats) -> tuple[bool, bool]:
    """Whether it has one phase, and whether it could be the brain's."""
    if len(pattern) < 8:  # Too few channels to tell.
        return True, True
    sizes = np.sqrt(brain.diagonal()) + 1e-20
    pattern = pattern / sizes / np.linalg.norm(pattern / sizes)
    inverse = np.linalg.inv(brain / sizes / sizes[:, None] + 0.01 * np.eye(len(brain)))
    roughness = (pattern.conj() @ inverse @ pattern).real / np.mean(inverse.diagonal())
    in_phase = bool(abs(pattern @ pattern) > 0.8)
    return in_phase, in_phase or bool(roughness < 0.5)


def _cross_spectrum(values: Spectra) -> Spectra:
    return np.asarray(values @ values.conj().T / max(1, values.shape[1]), np.complex128)


def _distinct(lines: list[_Line]) -> list[float]:
    """The frequency of each line, which several windows may have found."""
    hertz = np.sort([line.hertz for line in lines])
    return [
        round(float(np.median(same)), 1)
        for same in np.split(hertz, 1 + np.flatnonzero(np.diff(hertz) > 0.7))
        if len(same)
    ]
