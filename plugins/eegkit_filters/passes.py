"""`highpass`, `lowpass` and `bandpass`."""

from typing import ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Names, Samples, Step
from eegkit_filters import kernels
from eegkit_filters.choice import FILTERED_CHANNELS, rows_to_filter
from eegkit_filters.convolution import convolved

_USUAL_ORDER = 4
_EDGE = "in Hz: with FIR the last frequency that is kept in full, with IIR the one that is halved."


class _Pass(Step):
    rehearse: ClassVar[bool] = True

    design: Literal["fir", "iir"] = Field(
        default="fir", description="A Kaiser-windowed sinc, or a Butterworth filter run forwards and backwards."
    )
    transition: float | None = Field(
        default=None,
        gt=0,
        description="FIR only: Hz from the cutoff to where 60 dB are removed; by default a tenth of it, at least 2.",
    )
    order: int | None = Field(
        default=None, ge=1, le=32, description=f"IIR only: the order in each direction; by default {_USUAL_ORDER}."
    )
    channels: Names | None = Field(default=None, description=FILTERED_CHANNELS)

    @field_validator("design", mode="before")
    @classmethod
    def _in_any_case(cls, given: object) -> object:
        return given.lower() if isinstance(given, str) else given

    @model_validator(mode="after")
    def _fits_the_design(self) -> Self:
        if self.design == "fir" and self.order is not None:
            raise ValueError('`order` belongs to design = "iir". Add that, or set the FIR filter\'s `transition`')
        if self.design == "iir" and self.transition is not None:
            raise ValueError('`transition` belongs to design = "fir". Use that, or set the IIR filter\'s `order`')
        return self

    def _filter(self, recording: Recording, context: Context, low: float | None, high: float | None) -> Recording:
        rate = recording.rate
        for cutoff in (low, high):
            if cutoff is not None and cutoff >= rate / 2:
                raise EegkitError(
                    f"the cutoff is {cutoff:g} Hz, but a recording at {rate:g} Hz holds only frequencies below "
                    f"{rate / 2:g} Hz. Lower the cutoff, or leave this filter out."
                )
        rows = rows_to_filter(recording, self.channels)
        context.note(design=self.design, low_hz=low, high_hz=high)
        if self.design == "iir":
            order = self.order or _USUAL_ORDER
            context.note(order=order)
            taps = kernels.butterworth(low and low / rate, high and high / rate, order)
        else:
            taps = self._fir(rate, context, low, high)
        result = convolved(recording, taps, rows, context)
        context.note(channels=len(rows))
        return result

    def _fir(self, rate: float, context: Context, low: float | None, high: float | None) -> Samples:
        kept = None
        if high is not None:
            width = self._transition(high, room=rate / 2 - high)
            context.note(removed_above_hz=high + width)
            kept = kernels.fir_lowpass(high / rate, width / rate)
        if low is None:
            assert kept is not None
            return kept
        width = self._transition(low, room=low)
        context.note(removed_below_hz=(low - width) or None)
        return kernels.difference(kept, kernels.fir_lowpass((low - width) / rate, width / rate))

    def _transition(self, cutoff: float, room: float) -> float:
        if self.transition is None:
            return min(max(cutoff / 10, 2.0), cutoff, room)
        if self.transition > room * (1 + 1e-9):
            raise EegkitError(
                f"a transition of {self.transition:g} Hz does not fit beside the cutoff of {cutoff:g} Hz. "
                f"Give at most {room:g} Hz."
            )
        return min(self.transition, room)


class Highpass(_Pass):
    """Remove offsets and slow drift, with zero phase."""

    name: ClassVar[str] = "highpass"

    cutoff: float = Field(default=1.0, gt=0, description=f"The lower edge, {_EDGE}")

    def run(self, recording: Recording, context: Context) -> Recording:
        return self._filter(recording, context, self.cutoff, None)


class Lowpass(_Pass):
    """Remove high frequencies, with zero phase."""

    name: ClassVar[str] = "lowpass"

    cutoff: float = Field(default=45.0, gt=0, description=f"The upper edge, {_EDGE}")

    def run(self, recording: Recording, context: Context) -> Recording:
        return self._filter(recording, context, None, self.cutoff)


class Bandpass(_Pass):
    """Keep a band of frequencies, with zero phase."""

    name: ClassVar[str] = "bandpass"

    low: float = Field(default=1.0, gt=0, description=f"The lower edge, {_EDGE}")
    high: float = Field(default=45.0, gt=0, description=f"The upper edge, {_EDGE}")

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low is {self.low:g} Hz and high is {self.high:g} Hz. Give a `low` below `high`")
        return self

    def run(self, recording: Recording, context: Context) -> Recording:
        return self._filter(recording, context, self.low, self.high)
