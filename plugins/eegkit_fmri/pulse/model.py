"""The pulse artifact of one stretch, fitted across channels.

A basis fitted to each channel alone removes EEG with every component. But the artifact has few sources, so all channels
together say much more about each beat, above all once they are weighted by the inverse covariance of the EEG.
"""

from dataclasses import dataclass

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, Mask, as_float32
from eegkit.dsp.covariance import whitening
from eegkit_fmri.pulse.train import ROOM, Train, chance_template, fit_template
from eegkit_fmri.pulse.variation import fit_variation, sizes_and_shifts

_MOST_SOURCES = 8
_ABOVE_CHANCE = 1.25
_LOCAL_BEATS = 40
_ALIGNMENTS = 2
_FEWEST_USABLE = 8
_SPAN = 2048
LEEWAY_SECONDS = 0.07
"""How far the alignment may move a beat."""


@dataclass(frozen=True)
class StretchFit:
    artifact: Floats
    """Of the stretch's own beats."""
    sources: int
    components: int
    disturbance: Floats
    absent: Mask


@dataclass(frozen=True)
class _Group:
    """Some beats in a row, and how their template differs from the stretch's."""

    members: Indices
    span: slice
    train: Train
    template: Floats
    sizes: Floats


def calm_weights(signals: Floats, recorded: Mask, frame: int) -> Floats:
    """For each sample: 1 as a rule, falling to 0 in a burst of movement and where nothing was recorded."""
    bounds = np.arange(0, signals.shape[1], frame)
    counts = np.add.reduceat(recorded, bounds, dtype=int)
    power = np.array([np.add.reduceat(row**2, bounds) for row in signals]) / np.maximum(1, counts)
    relative = np.mean(power / (np.median(power[:, counts > 0], axis=1, keepdims=True) + 1e-20), axis=0)
    weights = np.minimum(1, 2.5 * np.median(relative[counts > 0]) / (relative + 1e-20)) ** 2
    return as_float32(np.repeat(weights, frame)[: len(recorded)] * recorded)


def find_delay(signals: Floats, beats: Floats, interval: int, weights: Floats) -> float:
    """The samples from a beat's mark to the centre of the artifact's power, on the circle of one interval."""
    starts = np.rint(beats).astype(int)
    mean = sum(signals[:, s : s + interval] * weights[s : s + interval] for s in starts if s + interval <= len(weights))
    turn = np.angle(np.sum(np.square(mean), axis=0) @ np.exp(2j * np.pi * np.arange(interval) / interval))
    return float((turn / (2 * np.pi) + 0.1) % 1 - 0.1) * interval


def fit_stretch(signals: Floats, weights: Floats, train: Train, own: Mask, rate: float) -> StretchFit:
    """`signals` is (channels, n), and is used up: it holds each stage in turn, and in the end the artifact.

    The windows of `train` are centred on the artifact.
    """
    present = np.ones(len(own), bool)
    usable = train.cut(weights[None])[0].mean(axis=1) > 0.8
    factor, unfold = fit_template(signals, train, present, weights)
    train.add(signals, -factor @ unfold, present)
    chance = chance_template(signals, train, present, weights)
    whiten, colour = _background(signals, weights)
    chance = whiten @ chance
    directions, _ = _above_chance(whiten @ factor, chance)
    if not directions.shape[1]:
        signals.fill(0)
        return StretchFit(signals, 0, 0, np.ones(len(own)), ~present)

    train.add(signals, factor @ unfold, present)
    white = signals
    for span in _spans(train.n):
        white[:, span] = whiten @ signals[:, span]
    if np.count_nonzero(usable[:-1] & usable[1:]) >= _FEWEST_USABLE:
        train, present = _align(directions[:, :_MOST_SOURCES].T @ white, weights, train, usable, rate)
    factor, unfold = fit_template(white, train, present, weights)
    template = _above_chance(factor, chance)[1] @ unfold
    train.add(white, -template, present)
    groups = _local_templates(white, train, present, weights)
    for group in groups:
        group.train.add(white[:, group.span], -group.template, group.sizes)

    templates = np.hstack([template, *(group.template / np.sqrt(_group_count(train)) for group in groups)], dtype=float)
    strengths, directions = np.linalg.eigh(templates @ templates.T)
    rank = int(np.count_nonzero(strengths > 1e-6 * strengths[-1]))
    sources = as_float32(directions[:, ::-1][:, : min(rank, _MOST_SOURCES)])
    usable &= present
    variation = None
    if rank and np.count_nonzero(usable[:-1] & usable[1:]) >= _FEWEST_USABLE:
        variation = fit_variation(sources.T @ white * (weights > 0), sources.T @ template, train, usable)

    artifact = white
    if variation:
        np.matmul(colour @ sources, train.join(variation.waves * own[:, None]), out=artifact)
    else:
        artifact.fill(0)
    train.add(artifact, colour @ template, present & own)
    for group in groups:
        group.train.add(artifact[:, group.span], colour @ group.template, group.sizes * own[group.members])
    if variation:
        return StretchFit(artifact, rank, variation.components, variation.disturbance, ~present)
    return StretchFit(artifact, rank, 0, np.ones(len(own)), ~present)


def _spans(n: int) -> list[slice]:
    return [slice(start, start + _SPAN) for start in range(0, n, _SPAN)]


def _background(residual: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The matrix that whitens the EEG across channels, and its inverse."""
    covariance = np.zeros((len(residual), len(residual)))
    for span in _spans(len(weights)):
        part = residual[:, span] * np.sqrt(weights[span])
        covariance += part @ part.T
    covariance /= weights.sum()
    # The ridge is for an average reference, and for channels that were interpolated.
    whiten = whitening(covariance, 1 / (np.sqrt(covariance.diagonal()) + 1e-6), ridge=1e-3)
    return as_float32(whiten), as_float32(np.linalg.inv(whiten))


def _above_chance(template: Floats, chance: Floats) -> tuple[Floats, Floats]:
    """The template's spatial components that are stronger than any of chance's, and the template of those alone."""
    edge = _ABOVE_CHANCE**2 * np.linalg.eigvalsh((chance.T @ chance).astype(np.float64))[-1] + 1e-20
    energies, waves = np.linalg.eigh((template.T @ template).astype(np.float64))
    energies, waves = energies[energies > edge][::-1], waves[:, energies > edge][:, ::-1]
    patterns = template @ waves
    return as_float32(patterns / np.sqrt(energies)), as_float32(patterns * (1 - (edge / energies) ** 2) @ waves.T)


def _align(sources: Floats, weights: Floats, train: Train, usable: Mask, rate: float) -> tuple[Train, Mask]:
    """Move each beat onto its artifact, and tell which beats have one."""
    present = every = np.ones(len(usable), bool)
    for _ in range(_ALIGNMENTS):
        template, residual = np.matmul(*fit_template(sources, train, every, weights)), sources.copy()
        train.add(residual, -template, every)
        sizes, error, shifts = sizes_and_shifts(residual * (weights > 0), template, train, usable, rate)
        present = ~usable | (sizes > 0.4) | (sizes + 4.5 * error > 1)
        train = Train(train.onsets + shifts * present, train.length, train.n)
    return train, present


def _group_count(train: Train) -> int:
    return len(train.onsets) // _LOCAL_BEATS + 1


def _local_templates(white: Floats, train: Train, present: Mask, weights: Floats) -> list[_Group]:
    """Follow changes within the stretch: templates of overlapping groups of beats, where they stand above chance."""
    count, groups = _group_count(train), []
    place = np.linspace(0, count - 1, len(present))
    for knot in range(count if count >= 3 else 0):
        shares = np.maximum(0, 1 - np.abs(place - knot))
        members = np.flatnonzero(shares)
        start = int(train.onsets[members[0]]) - ROOM
        span = slice(start, int(train.onsets[members[-1]]) + train.length + ROOM)
        part = Train(train.onsets[members] - start, train.length, span.stop - start)
        nearness = as_float32(np.interp(np.arange(part.n), part.onsets + part.length / 2, shares[members]))
        nearness *= weights[span]
        factor, unfold = fit_template(white[:, span], part, present[members], nearness)
        template = _above_chance(factor, chance_template(white[:, span], part, present[members], nearness))[1] @ unfold
        if template.any():
            groups.append(_Group(members, span, part, template, (shares * present)[members]))
    return groups
