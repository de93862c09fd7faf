"""The lazy subtraction of components: x - A W (x - offsets), with their maps A and their rows W of the unmixing."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.covariance import weighted_sum
from eegkit.plugin import BadStretches, Samples, abridge, read_pieces
from eegkit_transients.ica.fit import Fit


def rows_of(fit: Fit, recording: Recording) -> list[int]:
    rows = {channel.name: row for row, channel in enumerate(recording.channels)}
    if absent := [name for name in fit.channels if name not in rows]:
        raise EegkitError(
            f"the saved fit needs the channels {abridge(absent)}, which are not in this recording. Fit the ICA again."
        )
    return [rows[name] for name in fit.channels]


def without_components(
    recording: Recording, fit: Fit, removed: list[int], offsets: Sequence[float], chosen: list[int]
) -> Recording:
    """Only the `chosen` rows are used and changed. A channel's own bad stretch is not used, lest it spread."""
    rows = rows_of(fit, recording)
    if not removed:
        return recording
    unused = [line for line, row in enumerate(rows) if row not in chosen]
    bad = BadStretches(recording, [event for event in recording.events if event.channels])
    maps, levels = np.zeros((len(recording.channels), len(removed))), np.array(offsets)
    maps[rows] = fit.maps[removed].T
    maps[[rows[line] for line in unused]] = 0

    @lru_cache(maxsize=16)
    def weights_from(present: bytes) -> Samples:
        """The best linear estimate of the components from only some of the channels."""
        return np.linalg.pinv(fit.maps[:, np.frombuffer(present, bool)].T, 1e-4)[removed]

    def sources_of(samples: Samples) -> Doubles:
        sources = np.array([weighted_sum(samples, weights) - weights @ levels for weights in fit.unmixing[removed]])
        if len(holes := np.flatnonzero(~np.isfinite(sources).all(0))):
            present = np.isfinite(samples[:, holes])
            for run in np.split(np.arange(len(holes)), np.flatnonzero((present[:, 1:] != present[:, :-1]).any(0)) + 1):
                own = present[:, run[0]]
                sources[:, holes[run]] = weights_from(own.tobytes()) @ (samples[own][:, holes[run]] - levels[own, None])
        return sources

    def read(start: int, stop: int, wanted: list[int]) -> Samples:
        if not maps[wanted].any():
            return recording.get(start, stop, wanted)
        needed = list(dict.fromkeys([*rows, *wanted]))
        lines, out = [needed.index(row) for row in wanted], np.empty((len(wanted), stop - start), recording.dtype)
        for span, samples in read_pieces(recording, start, stop, needed):
            usable = samples[: len(rows)]
            if bad or unused:
                usable = np.where(bad.mask(start + span.start, start + span.stop, rows), np.nan, usable)
                usable[unused] = np.nan
            with np.errstate(invalid="ignore"):
                sources = sources_of(usable)
            for line, own, weights in zip(out, lines, maps[wanted], strict=True):
                line[span] = samples[own] - weighted_sum(sources, weights)
        return out

    return recording.replace(read=read)
