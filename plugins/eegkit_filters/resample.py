"""`resample`: band-limited interpolation at any ratio, with a Kaiser-windowed sinc. See eegkit.dsp.convolution."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, ClassVar

from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp import fir
from eegkit.dsp.convolution import InTwoStages, Resampler
from eegkit.plugin import Context, Step, with_margin
from eegkit_filters.filtering import warn_of_short_segments

# The share of the lower Nyquist frequency that is kept in full; from that frequency on, nothing is.
_KEPT = 0.8
# Kaiser's formulas are approximate: this keeps aliases under -80 dB.
_DECIBELS, _FIRST_STAGE_DECIBELS = 90.0, 110.0
_WIDEST_RATIO = 1000


class Resample(Step):
    """Change the sampling rate, without aliasing.

    Frequencies up to 0.4 times the lower sampling rate are kept in full. Events and gaps keep their times, and trigger
    channels keep their pulses.
    """

    name: ClassVar[str] = "resample"
    is_filter: ClassVar[bool] = True
    rehearse: ClassVar[bool] = True

    rate: float = Field(gt=0, description="The new sampling rate, in Hz.")

    def run(self, recording: Recording, context: Context) -> Recording:
        if not 1 / _WIDEST_RATIO <= self.rate / recording.rate <= _WIDEST_RATIO:
            raise EegkitError(
                f"{recording.rate:g} Hz and {self.rate:g} Hz differ by a factor over {_WIDEST_RATIO}. "
                "Check that the sampling rate is in Hz, or resample in two steps."
            )
        # The limit undoes the rounding of rates such as 1000 / 3, and keeps sample arithmetic within 64 bits.
        ratio = Fraction(self.rate / recording.rate).limit_denominator(10**8)
        context.note(from_hz=recording.rate, to_hz=self.rate)
        if ratio == 1:
            return recording.replace(rate=self.rate)
        context.note(kept_below_hz=_KEPT * min(self.rate, recording.rate) / 2)
        interpolate = _resampler(ratio)
        warn_of_short_segments(recording, 2 * interpolate.half + 1, context)
        rows = [row for row, channel in enumerate(recording.channels) if channel.type != "stim"]
        result = with_margin(recording, interpolate, interpolate.half, rows=rows, ratio=ratio).replace(rate=self.rate)
        if len(result.segments) > 1:  # Each is rounded up to whole samples.
            pairs = zip(result.segments, recording.segments, strict=True)
            context.note(_time_map=[(new.start / self.rate, old.start / recording.rate) for new, old in pairs])
        return result

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        if findings["from_hz"] == self.rate:
            return ""
        return (
            f"The data were resampled from {findings['from_hz']:g} to {self.rate:g} Hz, with an anti-aliasing filter."
        )


def _resampler(ratio: Fraction) -> Resampler | InTwoStages:
    nyquist, factor = min(1.0, float(ratio)) / 2, ratio.denominator
    last = next((prime for prime in (2, 3, 5) if factor % prime == 0), factor)
    if ratio.numerator > 1 or last == factor:
        return _stage(ratio, _KEPT * nyquist, nyquist)
    # What the first stage folds onto frequencies above the final band, the second removes.
    short = _stage(Fraction(last, factor), _KEPT * nyquist, last / factor - nyquist, _FIRST_STAGE_DECIBELS)
    return InTwoStages(short, _stage(Fraction(1, last), _KEPT / (2 * last), 1 / (2 * last)))


def _stage(ratio: Fraction, kept: float, removed: float, decibels: float = _DECIBELS) -> Resampler:
    """The two frequencies are in cycles a sample of its input."""
    half, cutoff = fir.kaiser_half_length(removed - kept, decibels), (kept + removed) / 2
    return Resampler(ratio, half, lambda lags: fir.windowed_sinc(lags, cutoff, fir.kaiser(lags, half, decibels)))
