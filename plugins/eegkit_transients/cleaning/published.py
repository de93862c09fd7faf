"""`transients` as in the ÚTIA report: anomalous components leave their whole segment, and three shifted passes vote.

In each channel and part, the three results are averaged, unless the largest distance between two is over twice the
smallest and over twice a typical part's norm. Then the one with the lowest peak wins, averaged with its partner if it
is in the closest pair. Unlike in the report, an offset is taken out first, and the maps are fitted by least squares.
"""

from functools import partial

import numpy as np

from eegkit import Event
from eegkit.dsp.arrays import Doubles
from eegkit.plugin import Scratch
from eegkit_transients.cleaning.segments import CleaningPlan, channel_groups

_PARTS_A_BLOCK = 16
_PAIRS = np.array([[1, 2], [0, 2], [0, 1]])


def remove_components(plan: CleaningPlan, part: int) -> list[Event]:
    """An event for each component that any pass took out."""
    recording, context = plan.recording, plan.context
    shape = (len(recording.channels), recording.n_samples, recording.dtype)
    layers = [context.scratch(*shape) for _ in range(3)] if plan.passes == 3 else [plan.correction]
    spans = [
        (layers[number], *span)
        for stretch in recording.segments
        for number in range(plan.passes)
        for span in plan.grid(stretch.start, stretch.stop, number)
    ]
    found = context.map(partial(_clean_segment, plan), spans, "separating", bytes_each=plan.bytes_each)
    events = [event for some in found for event in some]
    if plan.passes == 3 and events:
        _hold_vote(plan, layers, part)
    return events


def _clean_segment(plan: CleaningPlan, span: tuple[Scratch, int, int]) -> list[Event]:
    layer, start, stop = span
    excerpt, events = plan.excerpt(start, stop), []
    for group in channel_groups(len(excerpt.rows)):
        x, rows = excerpt.samples[group][:, excerpt.valid], excerpt.rows[group]
        if not plan.separator.can_separate(*x.shape):
            continue
        # The score presumes a high-pass. Only an offset that shows there was none is taken out.
        if (abs(x.mean(1)) > x.std(1)).any():
            x -= x.mean(1, keepdims=True)
        found = plan.separator.anomalies(x)
        if not len(found.chosen):
            continue
        mixing = np.linalg.lstsq(found.components.T, x.T)[0][found.chosen]
        removed = np.zeros((len(rows), stop - start))
        removed[:, excerpt.valid] = mixing.T @ found.components[found.chosen]
        layer.write(start, rows.tolist(), removed)
        for topography, score in zip(mixing, found.scores[found.chosen], strict=True):
            events.append(plan.event(start, stop - start, rows[np.argsort(-abs(topography))].tolist(), score))
    return events


def _hold_vote(plan: CleaningPlan, layers: list[Scratch], part: int) -> None:
    size = _PARTS_A_BLOCK * part
    blocks = [
        (start, min(start + size, stretch.stop), [plan.grid(stretch.start, stretch.stop, n)[:1] for n in range(3)])
        for stretch in plan.recording.segments
        for start in range(stretch.start, stretch.stop, size)
    ]
    typical = 2 * _deviations(plan) * np.sqrt(part)

    def settle(block: tuple[int, int, list[list[tuple[int, int]]]]) -> None:
        start, stop, firsts = block
        removed = np.array([layer.read(start, stop, plan.rows) for layer in layers], np.float64)
        for later, first in zip(removed[1:], firsts[1:], strict=True):
            waiting = max(0, (first[0][0] if first else stop) - start)
            later[:, :waiting] = removed[0, :, :waiting]
        if removed.any():
            samples = np.nan_to_num(plan.source.read(start, stop, plan.rows).astype(np.float64), posinf=0, neginf=0)
            plan.correction.write(start, plan.rows, vote(samples, removed, typical, part))

    for _ in plan.context.map(settle, blocks, "voting", bytes_each=plan.bytes_each):
        pass


def _deviations(plan: CleaningPlan) -> Doubles:
    """Each channel's RMS about its mean, over the whole recording."""
    counts, sums, squares = np.zeros((3, len(plan.rows)))
    for _, block in plan.context.blocks(plan.recording, "measuring", plan.rows):
        finite = np.isfinite(block)
        values = np.where(finite, block, 0).astype(np.float64)
        counts, sums, squares = counts + finite.sum(1), sums + values.sum(1), squares + np.vecdot(values, values)
    counts = np.maximum(counts, 1)
    deviations: Doubles = np.sqrt(np.maximum(0, squares / counts - (sums / counts) ** 2))
    return deviations


def vote(samples: Doubles, removed: Doubles, typical: Doubles, part: int) -> Doubles:
    """What to subtract from (channels, n) samples, given what each of the three passes would."""
    channels, n = samples.shape
    pad = [(0, 0), (0, 0), (0, -n % part)]
    peaks = abs(np.pad(samples - removed, pad)).reshape(3, channels, -1, part).max(3)
    parts = np.pad(removed, pad).reshape(3, channels, -1, part)
    # Each pair stands at the index of the pass that it lacks.
    distances = np.linalg.norm(parts[_PAIRS[:, 0]] - parts[_PAIRS[:, 1]], axis=3)
    disputed = distances.max(0) > 2 * np.maximum(distances.min(0), typical[:, None])
    outsider, lowest, number = distances.argmin(0), peaks.argmin(0), np.arange(3)[:, None, None]
    weights = np.where(lowest == outsider, number == lowest, (number != outsider) / 2)
    agreed: Doubles = (np.where(disputed, weights, 1 / 3)[..., None] * parts).sum(0).reshape(channels, -1)[:, :n]
    return agreed
