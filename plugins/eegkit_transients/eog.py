"""`regress-eog`: subtract from each channel its least-squares fit by the EOG channels.

The weights are cov(EEG, EOG) cov(EOG)^-1, one set for the whole recording. Unlike in plain regression, the covariances
are of 40 ms means within detrended windows, so that drift and line noise do not enter. The constants are rules of
thumb.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import Doubles, Indices, bridge_missing
from eegkit.dsp.covariance import whitener
from eegkit.plugin import BadStretches, Context, Names, Samples, Step, abridge, select_channels
from eegkit_transients.channels_to_clean import rows_to_clean

# A recording shorter than the first is refused, and one shorter than the second gets a warning.
_LEAST_SECONDS, _FEW_SECONDS = 1, 10
# Long enough to hold a blink whole, and short enough that drift is a straight line.
_WINDOW_SECONDS = 4
# Eyes move slowly. Faster activity that the EOG shares with the EEG is brain, muscle or mains, and must not be fitted.
_SMOOTHING_SECONDS = 0.04
# Of a window, before an eye channel counts as silent there.
_MOST_MISSING = 0.5
# A gap in the EOG that is shorter than a blink becomes a straight line.
_BRIDGED_SECONDS = 0.1


class RegressEog(Step):
    """Remove eye artifacts by linear regression on the recorded EOG channels.

    The EOG also picks up frontal EEG, and that part is removed with it. So evoked responses change: see `blinks`.
    """

    name: ClassVar[str] = "regress-eog"
    rehearse: ClassVar[bool] = True

    eog: Names | None = Field(default=None, description="Names of the eye channels; by default those of the type eog.")
    channels: Names | None = Field(default=None, description="Names or types of the channels to clean; by default eeg.")

    def run(self, recording: Recording, context: Context) -> Recording:
        eyes = self._eyes(recording)
        rows = [row for row in rows_to_clean(recording, self.channels, ("eeg",)) if row not in eyes]
        if not rows:
            raise EegkitError("all the channels to clean are eye channels. Name others in `channels`.")
        names = [channel.name for channel in recording.channels]
        if (seconds := recording.n_samples / recording.rate) < _LEAST_SECONDS:
            raise EegkitError(
                f"{seconds:.3g} s are too short to estimate how much of the EOG is in each channel. Apply this step "
                "before cropping."
            )
        if seconds < _FEW_SECONDS:
            context.warn(
                f"in only {seconds:.3g} s the eyes explain part of the EEG by chance, and that part was removed too. "
                "Apply this step before cropping."
            )
        sums = _Sums(BadStretches(recording).for_fit([*eyes, *rows], context).as_missing(), eyes, rows, context)
        weights, explained = sums.solve()
        if not weights.any():
            raise EegkitError(
                f"nothing can be fitted: {abridge(names[row] for row in eyes)}, or all channels to clean, are flat, "
                "missing or too short. Name other channels in `eog`, or leave this step out."
            )
        if unfitted := [names[row] for row, count in zip(rows, sums.windows, strict=True) if not count]:
            context.warn(f"{abridge(unfitted)}: too many samples are missing, so nothing was subtracted there.")
        context.warn(
            "the EOG also records frontal EEG, which was subtracted with it at all times. This changes evoked "
            "responses, by a third at Fz in one recording. If you study evoked responses, use `blinks` or `ica`."
        )
        context.note(
            eog=[names[row] for row in eyes],
            most_affected=names[rows[int(explained.argmax())]],
            power_explained=round(float(explained.max()), 3),
            weights={names[row]: line.round(4) for row, line in zip(rows, weights, strict=True)},
        )
        shares = np.zeros((len(names), len(eyes)))
        shares[rows] = weights
        offsets = sums.offsets

        def read(start: int, stop: int, wanted: list[int]) -> Samples:
            needed = list(dict.fromkeys([*wanted, *eyes]))
            block = recording.get(start, stop, needed)
            eog = block[[needed.index(row) for row in eyes]] - offsets[:, None]
            for index in np.flatnonzero(~np.isfinite(eog).all(1)):
                eog[index] = _without_gaps(recording, eyes[index], start, stop, offsets[index])
            for line, row in zip(block, wanted, strict=False):
                if shares[row].any():
                    # Term by term, since a matrix product would round differently for each size of block.
                    line -= sum(share * eye for share, eye in zip(shares[row], eog, strict=True))
            return block[: len(wanted)]

        return recording.replace(read=read)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return f"Eye artifacts were removed by linear regression on {abridge(findings['eog'])}."

    def _eyes(self, recording: Recording) -> list[int]:
        rows = select_channels(recording.channels, self.eog, default_types=["eog"])
        if eyes := [row for row in rows if not recording.channels[row].bad]:
            return eyes
        raise EegkitError(
            "there is no EOG channel that is not marked bad. Name the eye channels in `eog`, or set their type when "
            "reading."
        )


def _without_gaps(recording: Recording, row: int, start: int, stop: int, offset: float) -> Samples:
    """Less its offset. It is 0 in a long gap; a short one is bridged, or a blink would come back there as a spike."""
    reach = math.ceil(_BRIDGED_SECONDS * recording.rate)
    low = max(0, start - reach)
    line: Doubles = recording.get(low, min(recording.n_samples, stop + reach), [row])[0].astype(np.float64) - offset
    return bridge_missing(line, longest=reach)[start - low : stop - low]


class _Sums:
    """Sums of products over windows of a few seconds, each without its trend, so that drift does not enter the fit."""

    def __init__(self, recording: Recording, eyes: list[int], rows: list[int], context: Context) -> None:
        self._eyes, self._rows = eyes, rows
        self._bin = max(1, round(_SMOOTHING_SECONDS * recording.rate))
        self._window = self._bin * max(4, round(_WINDOW_SECONDS * recording.rate / self._bin))
        # For each channel: the products of the eyes and itself, over the windows in which it is whole.
        self._products = np.zeros((len(rows), len(eyes) + 1, len(eyes) + 1))
        self.windows = np.zeros(len(rows))
        levels, counts = np.zeros((2, len(eyes)))
        for products, windows, level, count in context.map_pieces(
            recording, self._sum, "fitting", [*eyes, *rows], unit=self._window
        ):
            self._products += products
            self.windows += windows
            levels, counts = levels + level, counts + count
        self.offsets: Doubles = levels / np.maximum(counts, 1)

    def _sum(self, first: int, block: Samples, own: slice) -> tuple[Doubles, Doubles, Doubles, Doubles]:
        n = len(self._eyes)
        block[~np.isfinite(block)] = np.nan
        products, windows = np.zeros_like(self._products), np.zeros(len(self._rows))
        for start in range(0, block.shape[1], self._window):
            window = block[:, start : start + self._window].astype(np.float64)
            window = window[:, : window.shape[1] // self._bin * self._bin].reshape(len(block), -1, self._bin).mean(2)
            # An eye channel that is mostly missing counts as silent, just as it does when it is subtracted.
            window[:n][np.isnan(window[:n]).sum(1) > _MOST_MISSING * window.shape[1]] = 0
            time = np.flatnonzero(~np.isnan(window[:n]).any(0))
            if len(time) < 4:
                continue
            window = _detrended(window[:, time], time)
            whole = ~np.isnan(window[n:]).any(1)
            eog, eeg = window[:n], window[n:][whole]
            products[whole, :n, :n] += eog @ eog.T
            products[whole, n, :n] += eeg @ eog.T
            products[whole, n, n] += np.vecdot(eeg, eeg)
            windows += whole
        return (
            products,
            windows,
            np.nansum(block[:n], axis=1, dtype=np.float64),
            (~np.isnan(block[:n])).sum(1).astype(np.float64),
        )

    def solve(self) -> tuple[Doubles, Doubles]:
        """The (channels, eyes) weights, and the share of each channel's slow power that they explain."""
        weights, explained = np.zeros((len(self._rows), len(self._eyes))), np.zeros(len(self._rows))
        for k, products in enumerate(self._products):
            eog, cross, power = products[:-1, :-1], products[-1, :-1], products[-1, -1]
            # What a filter leaves of a flat eye channel is rounding, and would get a huge weight.
            live = eog.diagonal() > 1e-12 * power
            white = whitener(eog * live * live[:, None])
            weights[k] = cross @ white.T @ white
            explained[k] = weights[k] @ cross / power if power else 0
        return weights, explained


def _detrended(window: Doubles, time: Indices) -> Doubles:
    centred = time - time.mean()
    window = window - window[:, :1]  # A constant becomes exactly 0.
    window -= window.mean(1, keepdims=True)
    level: Doubles = window - np.outer(np.vecdot(window, centred) / (centred @ centred), centred)
    return level
