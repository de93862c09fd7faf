"""`interpolate`: rebuilds bad scalp channels from the good ones."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Names, Samples, Step, abridge, scalp_positions, select_channels, spherical_spline

_FEWEST_SOURCES = 4
_LARGEST_SHARE = 0.25
_PIECE_VALUES = 1 << 23
_NEEDS = "Only eeg channels with a position in the file or a 10-20 name can be rebuilt"


class Interpolate(Step):
    """Replace bad scalp channels by spherical splines through the good ones.

    Positions come from the file, or else from 10-20 names. A rebuilt channel is no longer marked bad.
    """

    name: ClassVar[str] = "interpolate"
    rehearse: ClassVar[bool] = True

    channels: Names | None = Field(default=None, description="The channels to rebuild; by default those marked bad.")
    order: int = Field(default=3, ge=2, le=10, description="The spline's stiffness; Perrin's is 4.")
    smoothing: float = Field(default=1e-3, ge=0, description="How far the spline may stray from the good channels.")

    def run(self, recording: Recording, context: Context) -> Recording:
        channels, places = recording.channels, scalp_positions(recording.channels)
        bad = [row for row, channel in enumerate(channels) if channel.bad and channel.type in ("eeg", "seeg", "ecog")]
        asked = bad if self.channels is None else select_channels(channels, self.channels)
        if unplaced := abridge(channels[row].name for row in asked if row not in places):
            if self.channels is not None:
                raise EegkitError(f"no place on the scalp is known for {unplaced}. {_NEEDS}; leave the others out.")
            context.warn(
                f"no place on the scalp is known for {unplaced}, still marked bad. {_NEEDS}; `pick` drops others."
            )
        targets = [row for row in asked if row in places]
        sources = [row for row in places if row not in targets and not channels[row].bad]
        if not targets:
            context.note(rebuilt="none")
            return recording
        if len(sources) < _FEWEST_SOURCES:
            raise EegkitError(
                f"a spline needs {_FEWEST_SOURCES} good scalp channels with positions, and there are {len(sources)}. "
                "Drop the bad channels with `pick` instead."
            )
        if len(targets) > _LARGEST_SHARE * len(places):
            context.warn(
                f"{len(targets)} of {len(places)} scalp channels were rebuilt from the others, so much of the result "
                "is guessed. Check whether the recording is usable."
            )
        context.note(rebuilt=[channels[row].name for row in targets], from_channels=len(sources))
        known, wanted = ([places[row] for row in rows] for rows in (sources, targets))
        matrix = spherical_spline(known, wanted, order=self.order, smoothing=self.smoothing)
        weights = dict(zip(targets, matrix, strict=True))
        return recording.replace(
            channels=[replace(c, bad=False, reference=False) if r in weights else c for r, c in enumerate(channels)],
            read=lambda start, stop, wanted: _read(recording, sources, weights, start, stop, wanted),
        )


def _read(
    recording: Recording, sources: list[int], weights: dict[int, Samples], start: int, stop: int, wanted: list[int]
) -> Samples:
    rebuilt = [line for line, row in enumerate(wanted) if row in weights]
    if not rebuilt:
        return recording.get(start, stop, wanted)
    rows = list(dict.fromkeys([*sources, *(row for row in wanted if row not in weights)]))
    place = {row: line for line, row in enumerate(rows)}
    matrix = np.array([weights[wanted[line]] for line in rebuilt])
    out: Samples = np.empty((len(wanted), stop - start), recording.dtype)
    # In pieces, since one channel of a long range needs all the others too.
    length = math.ceil((stop - start) / max(1, (stop - start) * len(rows) // _PIECE_VALUES))
    for at in range(start, stop, length):
        samples = recording.get(at, min(at + length, stop), rows)
        piece = out[:, at - start : at - start + length]
        for line, row in enumerate(wanted):
            if row in place:
                piece[line] = samples[place[row]]
        with np.errstate(invalid="ignore"):
            piece[rebuilt] = matrix @ samples[: len(sources)]
    return out
