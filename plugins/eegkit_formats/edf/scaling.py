"""For an export: each channel's range, and the length of a record. Both must fit fields of 8 characters."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np

from eegkit import Channel, EegkitError, Recording
from eegkit.plugin import Context
from eegkit_formats._fields import some
from eegkit_formats.edf.records import STATUS_BITS

_FIELD = 8
# A step beyond this many microvolts nears an amplifier's own noise.
_COARSE_STEP = 0.1


@dataclass(frozen=True)
class Scale:
    """The stored number `least` means `low`, and `most` means `high`."""

    low: str
    high: str
    least: int
    most: int

    @property
    def step(self) -> float:
        return (float(self.high) - float(self.low)) / (self.most - self.least)


def find_scales(recording: Recording, width: int, context: Context) -> list[Scale]:
    """Each channel gets its own range, so nothing is clipped and an offset costs no precision."""
    channels = recording.channels
    lows, highs = np.full(len(channels), np.inf), np.full(len(channels), -np.inf)
    integral = np.ones(len(channels), bool)
    for _, samples in context.blocks(recording, "finding ranges"):
        lows, highs = np.minimum(lows, samples.min(axis=1)), np.maximum(highs, samples.max(axis=1))
        for row in np.flatnonzero(integral):
            integral[row] = np.array_equal(samples[row], np.rint(samples[row]))
    if unfit := [c.name for c, low, high in zip(channels, lows, highs, strict=True) if not -1e7 < low <= high < 1e7]:
        raise EegkitError(
            f"{some(unfit)}: some samples are NaN, infinite or beyond 10 million, which this format cannot hold. "
            "Leave such channels out with `pick`, or write BrainVision (.vhdr) or Parquet."
        )
    scales = [_scale(*described, width, context) for described in zip(channels, lows, highs, integral, strict=True)]
    coarse = [
        f"{channel.name} ({scale.step:.2g} {channel.unit}".rstrip() + ")"
        for channel, scale, is_integral in zip(channels, scales, integral, strict=True)
        if scale.step > (_COARSE_STEP if channel.unit == "uV" else 1) and not (is_integral and scale.step == 1)
    ]
    if coarse:
        finer = "BDF or BrainVision" if width == 2 else "BrainVision"
        context.warn(f"wide ranges are stored in coarse steps: {some(coarse)}. Filter out drifts, or write {finer}.")
    return scales


def _scale(channel: Channel, low: float, high: float, integral: bool, width: int, context: Context) -> Scale:
    least, most = -(1 << 8 * width - 1), (1 << 8 * width - 1) - 1
    if channel.name.casefold() == "status":
        if integral and low >= 0 and high <= min(most, STATUS_BITS):
            return Scale(str(least), str(most), least, most)
        context.warn(f"other programs may misread {channel.name} as trigger codes, which its samples do not fit.")
    if integral and high - low < most - least:  # Codes and counts stay exact.
        span = max(1, int(high - low))
        return Scale(str(int(low)), str(int(low) + span), least + 1, least + 1 + span)
    low_text, high_text = _outwards(low, ROUND_FLOOR), _outwards(high, ROUND_CEILING)
    if float(low_text) == float(high_text):
        high_text = _outwards(high + 1, ROUND_CEILING)
    return Scale(low_text, high_text, least, most)


def _outwards(value: float, rounding: str) -> str:
    texts = (f"{Decimal(value).quantize(Decimal(10) ** -places, rounding):f}" for places in range(6, -1, -1))
    if (text := next((text for text in texts if len(text) <= _FIELD), None)) is None:
        raise EegkitError(f"the sample {value:g} is too large for this format. Write BrainVision (.vhdr) or Parquet.")
    return text


def find_record(recording: Recording, context: Context) -> tuple[int, str]:
    """A record's samples and seconds: true to the rate first, then in need of no padding, then near one second."""
    rate = recording.rate
    if not 1e-3 <= rate <= 1e6:
        raise EegkitError(f"this format cannot hold a rate of {rate:g} Hz. Resample it, or write Parquet.")
    lengths = np.arange(1, int(min(10 * rate, 1e6)) + 2)
    places = 10.0 ** (_FIELD - 2 - np.floor(np.log10(np.maximum(1, lengths / rate))))
    seconds = np.rint(lengths / rate * places) / places
    errors = np.maximum(np.abs(lengths / seconds / rate - 1), 1e-14)
    common = np.gcd.reduce([segment.stop - segment.start for segment in recording.segments])
    padded = (common % lengths != 0) | (seconds < 0.1) | (seconds > 1)
    best = np.lexsort((np.abs(np.log(seconds)), padded, errors))[0]
    if errors[best] > 1e-12:
        context.warn(f"the header cannot state {rate:.12g} Hz, and gives {lengths[best] / seconds[best]:.12g} Hz.")
    return int(lengths[best]), np.format_float_positional(seconds[best], trim="-")
