"""The one pass over a recording that a fitted estimate needs."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from operator import add

import numpy as np

from eegkit import Recording
from eegkit.plugin import Context, Samples
from eegkit_reference.components import sample_instants
from eegkit_reference.members import Group
from eegkit_reference.moments import Moments
from eegkit_reference.regression import check


def cell_moments(
    recording: Recording, groups: list[Group], bounds: Sequence[int], context: Context
) -> Iterator[list[Moments]]:
    """Each group's moments, for one stretch between `bounds` after another."""
    cell = 0
    sums: list[Moments] = []
    for start, blocks in _blocks(recording, groups, context):
        at, stop = start, start + blocks[0].shape[1]
        while at < stop:
            end = min(stop, bounds[cell + 1])
            parts = [Moments.of(block[:, at - start : end - start]) for block in blocks]
            sums, at = list(map(add, sums, parts)) if sums else parts, end
            if end == bounds[cell + 1]:
                yield sums
                cell, sums = cell + 1, []


def sampled(recording: Recording, groups: list[Group], seed: int, context: Context) -> list[tuple[Samples, Moments]]:
    """For each group, a bounded sample of its instants and the moments of all."""
    instants = sample_instants(recording.n_samples, seed)
    samples = [np.empty((len(group.sources), len(instants)), recording.dtype) for group in groups]
    totals = [Moments.of(sample[:, :0]) for sample in samples]
    for start, blocks in _blocks(recording, groups, context):
        low, high = np.searchsorted(instants, [start, start + blocks[0].shape[1]])
        for sample, block in zip(samples, blocks, strict=True):
            sample[:, low:high] = block[:, instants[low:high] - start]
        totals = list(map(add, totals, map(Moments.of, blocks)))
    return list(zip(samples, totals, strict=True))


def judged(recording: Recording, group: Group, moments: Moments, context: Context) -> dict[str, object]:
    """Checks a group's channels, and starts its findings."""
    check(moments, [recording.channels[row].name for row in group.sources], context.warn)
    return {"of": group.name, "channels": len(group.sources), "channel_rms": rounded(np.median(moments.channel_rms))}


def rounded(value: float | np.floating) -> float:
    return float(f"{value:.3g}")


def _blocks(recording: Recording, groups: list[Group], context: Context) -> Iterator[tuple[int, list[Samples]]]:
    spans = list(pairwise(accumulate((len(group.sources) for group in groups), initial=0)))
    rows = [row for group in groups for row in group.sources]
    for start, block in context.blocks(recording, "fitting", rows):
        yield start, [block[low:high] for low, high in spans]
