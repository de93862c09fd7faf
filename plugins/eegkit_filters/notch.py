"""`notch`: line noise (mains) and its harmonics.

The filter is a unit impulse less one Kaiser-windowed band-pass for each line that stands out (see lines.py).
"""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp import fir
from eegkit.plugin import Context, Names, Samples, Step
from eegkit_filters.filtering import FILTERED_CHANNELS, convolved, designing, rows_to_filter
from eegkit_filters.lines import prominent, wander

_MAINS = (50.0, 60.0)
# From the stop band to the pass band: a notch is then about 1 Hz wide, and its filter 8.6 s long.
_TRANSITION_HZ = 0.5


class Notch(Step):
    """Remove mains hum: 50 or 60 Hz, and those of its harmonics that stand out.

    Each notch is about 1 Hz wide. A recording without mains stays as it is.
    """

    name: ClassVar[str] = "notch"
    rehearse: ClassVar[bool] = True

    frequency: float | None = Field(
        default=None, ge=5, description="The line in Hz, removed even if it is faint; by default found in the data."
    )
    harmonics: bool = Field(default=True, description="Also remove the multiples that stand out.")
    channels: Names | None = Field(default=None, description=FILTERED_CHANNELS)

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = rows_to_filter(recording, self.channels)
        nyquist = recording.rate / 2
        if self.frequency is not None and self.frequency > nyquist:
            raise EegkitError(
                f"the frequency is {self.frequency:g} Hz, but a recording at {recording.rate:g} Hz holds nothing above "
                f"{nyquist:g} Hz. Lower it, or leave the notch out."
            )
        families = {base: self._family(base, nyquist) for base in ([self.frequency] if self.frequency else _MAINS)}
        in_doubt = {line for family in families.values() for line in family if line != self.frequency}
        heights = prominent(recording, rows, sorted(in_doubt), context)
        base = self.frequency or _mains_among(heights, context)
        if base is None:
            context.note(mains="none found, so nothing was changed")
            return recording
        lines = [line for line in families[base] if line == base or line in heights]
        context.note(mains_hz=base, removed_hz=lines, channels=len(rows))
        return convolved(recording, notch_taps(lines, recording.rate), rows, context)

    def _family(self, base: float, nyquist: float) -> list[float]:
        lines = [base * multiple for multiple in range(1, math.floor(nyquist / base) + 1)]
        return lines if self.harmonics else lines[:1]


def _mains_among(heights: dict[float, float], context: Context) -> float | None:
    found = sorted((base for base in _MAINS if base in heights), key=lambda base: -heights[base])
    if len(found) > 1:
        context.warn(
            f"both 50 and 60 Hz stand out, and only the stronger, {found[0]:g} Hz, was removed. "
            f"For the other, add a notch with frequency = {found[1]:g}."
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
        reach = wander(line) + _TRANSITION_HZ / 2
        # A band that comes close to the Nyquist frequency runs up to it, as it would overlap its own mirror image.
        top = rate / 2 if line + reach + _TRANSITION_HZ / 2 > rate / 2 else line + reach
        for edge, sign in ((top / rate, 1), ((line - reach) / rate, -1)):
            bands += sign * 2 * edge * np.sinc(2 * edge * lags) * window
    # Offsets pass exactly.
    bands -= bands.sum() * window / window.sum()
    return fir.difference(None, bands)
