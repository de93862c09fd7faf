"""The published way: anomalous components leave their whole segment, and the passes vote part by part."""

from functools import partial

import numpy as np

from eegkit import Event
from eegkit.plugin import Scratch
from eegkit_transients.arrays import Floats
from eegkit_transients.cleaning.components import groups
from eegkit_transients.cleaning.job import Job

_PARTS_A_BLOCK = 16
_PAIRS = np.array([[1, 2], [0, 2], [0, 1]])


def remove_components(job: Job, part: int) -> list[Event]:
    """An event for each component that any pass took out."""
    recording, context = job.recording, job.context
    shape = (len(recording.channels), recording.n_samples, recording.dtype)
    layers = [context.scratch(*shape) for _ in range(3)] if job.passes == 3 else [job.correction]
    spans = [
        (layers[number], *span)
        for stretch in recording.segments
        for number in range(job.passes)
        for span in job.grid(stretch.start, stretch.stop, number)
    ]
    found = context.map(partial(_clean_segment, job), spans, "separating", bytes_each=job.bytes_each)
    events = [event for some in found for event in some]
    if job.passes == 3 and events:
        _hold_vote(job, layers, part)
    return events


def _clean_segment(job: Job, span: tuple[Scratch, int, int]) -> list[Event]:
    layer, start, stop = span
    excerpt, events = job.excerpt(start, stop), []
    for group in groups(len(excerpt.rows)):
        x, rows = excerpt.samples[group][:, excerpt.valid], excerpt.rows[group]
        if not job.separator.can_separate(*x.shape):
            continue
        # The score presumes a high-pass. Only an offset that shows there was none is taken out.
        if (abs(x.mean(1)) > x.std(1)).any():
            x -= x.mean(1, keepdims=True)
        found = job.separator.anomalies(x)
        if not len(found.chosen):
            continue
        mixing = np.linalg.lstsq(found.components.T, x.T)[0][found.chosen]
        removed = np.zeros((len(rows), stop - start))
        removed[:, excerpt.valid] = mixing.T @ found.components[found.chosen]
        layer.write(start, rows.tolist(), removed)
        for topography, score in zip(mixing, found.scores[found.chosen], strict=True):
            events.append(job.event(start, stop - start, rows[np.argsort(-abs(topography))].tolist(), score))
    return events


def _hold_vote(job: Job, layers: list[Scratch], part: int) -> None:
    size = _PARTS_A_BLOCK * part
    blocks = [
        (start, min(start + size, stretch.stop), [job.grid(stretch.start, stretch.stop, n)[:1] for n in range(3)])
        for stretch in job.recording.segments
        for start in range(stretch.start, stretch.stop, size)
    ]
    typical = 2 * _deviations(job) * np.sqrt(part)

    def settle(block: tuple[int, int, list[list[tuple[int, int]]]]) -> None:
        start, stop, firsts = block
        removed = np.array([layer.read(start, stop, job.rows) for layer in layers], np.float64)
        for later, first in zip(removed[1:], firsts[1:], strict=True):
            waiting = max(0, (first[0][0] if first else stop) - start)
            later[:, :waiting] = removed[0, :, :waiting]
        if removed.any():
            samples = np.nan_to_num(job.source.read(start, stop, job.rows).astype(np.float64), posinf=0, neginf=0)
            job.correction.write(start, job.rows, vote(samples, removed, typical, part))

    for _ in job.context.map(settle, blocks, "voting", bytes_each=job.bytes_each):
        pass


def _deviations(job: Job) -> Floats:
    """Each channel's RMS about its mean, over the whole recording."""
    counts, sums, squares = np.zeros((3, len(job.rows)))
    for _, block in job.context.blocks(job.recording, "measuring", job.rows):
        finite = np.isfinite(block)
        values = np.where(finite, block, 0).astype(np.float64)
        counts, sums, squares = counts + finite.sum(1), sums + values.sum(1), squares + np.vecdot(values, values)
    counts = np.maximum(counts, 1)
    deviations: Floats = np.sqrt(np.maximum(0, squares / counts - (sums / counts) ** 2))
    return deviations


def vote(samples: Floats, removed: Floats, typical: Floats, part: int) -> Floats:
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
    agreed: Floats = (np.where(disputed, weights, 1 / 3)[..., None] * parts).sum(0).reshape(channels, -1)[:, :n]
    return agreed
