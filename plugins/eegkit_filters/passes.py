"""`highpass`, `lowpass` and `bandpass`, all with zero phase.

The FIR design is a difference of two Kaiser low-passes. The IIR design is the response of a Butterworth filter run
forwards and backwards, applied as a convolution, so that any range can be read alone. See eegkit.dsp.fir.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from eegkit import EegkitError, Recording
from eegkit.dsp import fir
from eegkit.plugin import Context, Names, Samples, Step, abridge
from eegkit_filters.filtering import FILTERED_CHANNELS, convolved, designing, rows_to_filter

_USUAL_ORDER = 4
_EDGE = "in Hz. With FIR it is the passband edge (gain 1). With IIR the gain there is 0.5 (-6 dB)."


class PassFilter(Step):
    is_filter: ClassVar[bool] = True
    rehearse: ClassVar[bool] = True

    design: Literal["fir", "iir"] = Field(
        default="fir", description="A Kaiser-windowed sinc, or a Butterworth filter run forwards and backwards."
    )
    transition: float | None = Field(
        default=None,
        gt=0,
        description="FIR only: the width in Hz from the cutoff to an attenuation of 60 dB. By default it is a tenth "
        "of the cutoff, and at least 2 Hz. It is at most the cutoff itself for a high-pass, and the distance to the "
        "Nyquist frequency for a low-pass.",
    )
    order: int | None = Field(
        default=None, ge=1, le=32, description=f"IIR only: the order in each direction; by default {_USUAL_ORDER}."
    )
    channels: Names | None = Field(default=None, description=FILTERED_CHANNELS)

    @model_validator(mode="after")
    def _fits_the_design(self) -> Self:
        if self.design == "fir" and self.order is not None:
            raise ValueError('`order` belongs to design = "iir". Add that, or set the FIR filter\'s `transition`')
        if self.design == "iir" and self.transition is not None:
            raise ValueError('`transition` belongs to design = "fir". Use that, or set the IIR filter\'s `order`')
        return self

    @property
    @abstractmethod
    def edges(self) -> tuple[float | None, float | None]:
        """Of the band that is kept, in Hz."""

    def run(self, recording: Recording, context: Context) -> Recording:
        for cutoff in self.edges:
            if cutoff is not None and cutoff >= recording.rate / 2:
                raise EegkitError(
                    f"the cutoff is {cutoff:g} Hz, but a recording at {recording.rate:g} Hz contains only frequencies "
                    f"below {recording.rate / 2:g} Hz. Lower the cutoff, or leave this filter out."
                )
        rows = rows_to_filter(recording, self.channels)
        result = convolved(recording, self.taps(recording.rate, context.note), rows, context)
        context.note(channels=len(rows))
        return result

    @designing()
    def taps(self, rate: float, note: Callable[..., None] = lambda **findings: None) -> Samples:
        low, high = self.edges
        note(design=self.design, low_hz=low, high_hz=high)
        if self.design == "iir":
            note(order=(order := self.order or _USUAL_ORDER))
            return fir.butterworth(low and low / rate, high and high / rate, order)
        kept = None
        if high is not None:
            width = self._transition(high, room=rate / 2 - high)
            note(removed_above_hz=high + width)
            kept = fir.kaiser_lowpass(high / rate, width / rate)
        if low is None:
            assert kept is not None
            return kept
        width = self._transition(low, room=low)
        note(removed_below_hz=(low - width) or None)
        return fir.difference(kept, fir.kaiser_lowpass((low - width) / rate, width / rate))

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        low, high = self.edges
        band = f"band-pass filtered from {low:g} to" if low and high else f"{'high' if low else 'low'}-pass filtered at"
        design = (
            f"Butterworth filter of order {self.order or _USUAL_ORDER}, forwards and backwards"
            if self.design == "iir"
            else f"passband edge; zero-phase Kaiser-window FIR filter of {findings['length_seconds']:g} s"
        )
        return (
            f"The {f'channels {abridge(self.channels)}' if self.channels else 'data'} were {band} {high or low:g} Hz "
            f"({design})."
        )

    def _transition(self, cutoff: float, room: float) -> float:
        if self.transition is None:
            return min(max(cutoff / 10, 2.0), cutoff, room)
        if self.transition > room * (1 + 1e-9):
            raise EegkitError(
                f"a transition of {self.transition:g} Hz does not fit beside the cutoff of {cutoff:g} Hz. "
                f"Give at most {room:g} Hz."
            )
        return min(self.transition, room)


class Highpass(PassFilter):
    """Remove offsets and slow drift, with zero phase."""

    name: ClassVar[str] = "highpass"

    cutoff: float = Field(default=1.0, gt=0, description=f"The lower edge, {_EDGE}")

    @property
    def edges(self) -> tuple[float | None, float | None]:
        return self.cutoff, None


class Lowpass(PassFilter):
    """Remove high frequencies, with zero phase."""

    name: ClassVar[str] = "lowpass"

    cutoff: float = Field(default=45.0, gt=0, description=f"The upper edge, {_EDGE}")

    @property
    def edges(self) -> tuple[float | None, float | None]:
        return None, self.cutoff


class Bandpass(PassFilter):
    """Keep a band of frequencies, with zero phase."""

    name: ClassVar[str] = "bandpass"

    low: float = Field(default=1.0, gt=0, description=f"The lower edge, {_EDGE}")
    high: float = Field(default=45.0, gt=0, description=f"The upper edge, {_EDGE}")

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low is {self.low:g} Hz and high is {self.high:g} Hz. Give a `low` below `high`")
        return self

    @property
    def edges(self) -> tuple[float | None, float | None]:
        return self.low, self.high
