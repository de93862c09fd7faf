"""`notch`: finds line noise (mains) and its harmonics in a bounded sample of the recording, and removes them.

In each window, the periodogram at a line is divided by the median of its flanks. For noise that ratio is roughly
exponential, so its mean over the windows has a threshold for a stated rate of false alarms. The filter is a unit
impulse less one Kaiser-windowed band-pass for each line that passes.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp import fir
from eegkit.dsp.arrays import Mask
from eegkit.dsp.spectra import tapered_transform
from eegkit.plugin import BadStretches, Context, Names, Samples, Step, abridge
from eegkit_filters.filtering import FILTERED_CHANNELS, convolved, designing, rows_to_filter, window_starts

_MAINS = (50.0, 60.0)
# From the stop band to the pass band: a notch is then about 1 Hz wide, and its filter 8.6 s long.
_TRANSITION_HZ = 0.5

# Bins of 0.25 Hz, which is how far line noise may wander.
_WINDOW_SECONDS = 4.0
_SHORTEST_SECONDS = 1.0
# In bins from a line: where the Hann window's main lobe has ended, and how many make up the background on each side.
_LOBE, _FLANK = 3, 12
# The chance that noise passes for a given line, in any of the channels.
_FALSE_ALARMS = 1e-4
# Rounding to float32 puts lines of its own into a periodic signal.
_ROUNDING = 1e-6


class Notch(Step):
    """Remove line noise at 50 or 60 Hz, and those of its harmonics that stand out in the spectrum.

    Each notch is about 1 Hz wide. A recording without line noise is not changed.
    """

    name: ClassVar[str] = "notch"
    is_filter: ClassVar[bool] = True
    rehearse: ClassVar[bool] = True

    frequency: float | None = Field(
        default=None,
        ge=5,
        description="The line frequency in Hz. It is removed even if it is weak. By default it is detected in the "
        "data.",
    )
    harmonics: bool = Field(default=True, description="Also remove the harmonics that stand out in the spectrum.")
    channels: Names | None = Field(default=None, description=FILTERED_CHANNELS)

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = rows_to_filter(recording, self.channels)
        nyquist = recording.rate / 2
        if self.frequency is not None and self.frequency > nyquist:
            raise EegkitError(
                f"the frequency is {self.frequency:g} Hz, but a recording at {recording.rate:g} Hz contains no "
                f"frequencies above {nyquist:g} Hz. Lower it, or leave the notch out."
            )
        families = {base: self._family(base, nyquist) for base in ([self.frequency] if self.frequency else _MAINS)}
        in_doubt = {line for family in families.values() for line in family if line != self.frequency}
        heights = _prominent(
            BadStretches(recording).for_fit(rows, context).as_missing(), rows, sorted(in_doubt), context
        )
        base = self.frequency or _mains_among(heights, context)
        if base is None:
            context.note(mains="none found, so nothing was changed")
            return recording
        lines = [line for line in families[base] if line == base or line in heights]
        context.note(mains_hz=base, removed_hz=lines, channels=len(rows))
        return convolved(recording, notch_taps(lines, recording.rate), rows, context)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        if not (lines := findings.get("removed_hz")):
            return ""
        return (
            f"Line noise was removed with zero-phase FIR notch filters at {abridge(f'{line:g}' for line in lines)} Hz."
        )

    def _family(self, base: float, nyquist: float) -> list[float]:
        lines = [base * multiple for multiple in range(1, math.floor(nyquist / base) + 1)]
        return lines if self.harmonics else lines[:1]


def _mains_among(heights: dict[float, float], context: Context) -> float | None:
    found = sorted((base for base in _MAINS if base in heights), key=lambda base: -heights[base])
    if len(found) > 1:
        context.warn(
            f"both 50 and 60 Hz stand out, and only the stronger, {found[0]:g} Hz, was removed. "
            f"To remove the other, add a notch with frequency = {found[1]:g}."
        )
    return found[0] if found else None


@designing()
def notch_taps(lines: list[float], rate: float) -> Samples:
    """Everything, less a narrow band around each line."""
    half = fir.kaiser_half_length(_TRANSITION_HZ / rate)
    lags = np.arange(-half, half + 1.0)
    window = fir.kaiser(lags, half)
    bands = np.zeros(len(lags))
    for line in lines:
        reach = _wander(line) + _TRANSITION_HZ / 2
        # A band that comes close to the Nyquist frequency runs up to it, as it would overlap its own mirror image.
        top = rate / 2 if line + reach + _TRANSITION_HZ / 2 > rate / 2 else line + reach
        for edge, sign in ((top / rate, 1), ((line - reach) / rate, -1)):
            bands += sign * 2 * edge * np.sinc(2 * edge * lags) * window
    # Offsets pass exactly.
    bands -= bands.sum() * window / window.sum()
    return fir.difference(None, bands)


def _wander(frequency: float) -> float:
    """How far a line may lie from its nominal frequency: mains strays by 0.1 %, and harmonics with it."""
    return max(0.25, frequency / 1000)


def _prominent(recording: Recording, rows: list[int], lines: Sequence[float], context: Context) -> dict[float, float]:
    """The lines that stand out in some channel, each with its decibels over the background in the clearest one."""
    length = min(round(_WINDOW_SECONDS * recording.rate), max(s.stop - s.start for s in recording.segments))
    taper = np.hanning(length)
    bins_per_hz = length / recording.rate

    def measure(start: int) -> tuple[Samples, Mask]:
        samples = recording.get(start, start + length, rows)
        whole = np.asarray(np.isfinite(samples).all(1))
        samples[~whole] = 0
        floor = (_ROUNDING * np.abs(samples).max(1).astype(np.float64) * taper.mean()) ** 2
        power = np.abs(tapered_transform(samples, taper)) ** 2
        return np.array(
            [_over_background(power, floor, f * bins_per_hz, _wander(f) * bins_per_hz) for f in lines]
        ), whole

    if not lines:
        return {}
    if length < _SHORTEST_SECONDS * recording.rate:
        raise EegkitError(
            f"detecting line noise needs {_SHORTEST_SECONDS:g} s without a gap, and there are only {bins_per_hz:.2g} "
            "s. Apply the notch before cropping, or give the `frequency` and harmonics = false."
        )
    starts = window_starts(recording, length)
    measured = context.map(measure, starts, "looking for line noise", bytes_each=40 * len(rows) * length)
    ratios, counts = (np.sum(part, axis=0) for part in zip(*measured, strict=True))
    peak, left, right = ratios.swapaxes(0, 1) / np.maximum(1, counts)
    # A steady heartbeat makes a comb of lines, and a tooth among its equals is not mains.
    clearest = np.where(peak > 2 * np.minimum(left, right), peak, 0).max(1)
    # A mean of n exponential variables rarely passes 1 + sqrt(2 t / n) + t / n, with t = -log(probability).
    # The factor allows for a background that is itself estimated, and for taking the highest of a few bins.
    surprise = math.log(len(rows) / _FALSE_ALARMS) / max(1, np.median(counts))
    threshold = 2 * (1 + math.sqrt(2 * surprise) + surprise)
    return {f: 10 * math.log10(ratio) for f, ratio in zip(lines, clearest, strict=True) if ratio > threshold}


def _over_background(power: Samples, floor: Samples, centre: float, reach: float) -> Samples:
    """The highest power at the line, below it and above it: three rows with a column for each channel."""
    low, high = round(centre - reach), round(centre + reach)
    flanks = power[:, 1 : max(1, low - _LOBE + 1)][:, -_FLANK:], power[:, high + _LOBE :][:, :_FLANK]
    sides = [flank for flank in flanks if flank.size]
    # The higher side counts, so that an earlier filter's slope is no line. The median of noise is ln 2 of its mean.
    background = np.max([floor, *(np.median(side, 1) / math.log(2) for side in sides)], 0)
    peaks = np.array([part.max(1) for part in (power[:, low : high + 1], sides[0], sides[-1])])
    ratio: Samples = np.divide(peaks, background, out=np.zeros_like(peaks), where=background > 0)
    return ratio
