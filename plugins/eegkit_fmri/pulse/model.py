"""The pulse artifact of one stretch, fitted across channels.

A basis fitted to each channel alone removes EEG with every component. But the artifact has few sources, so all channels
together say much more about each beat, above all once they are weighted by the inverse covariance of the EEG.
"""

from dataclasses import dataclass

import numpy as np

from eegkit_fmri.arrays import Floats, Mask, single
from eegkit_fmri.pulse.train import ROOM, Train, chance_template, fit_template
from eegkit_fmri.pulse.variation import fit_variation, sizes_and_shifts

_MOST_SOURCES = 8
_ABOVE_CHANCE = 1.25
_LOCAL_BEATS = 40
_ALIGNMENTS = 2
_FEWEST_USABLE = 8
LEEWAY_SECONDS = 0.07
"""How far the alignment may move a beat."""


@dataclass(frozen=True)
class Fit:
    artifact: Floats
    """Of the stretch's own beats."""
    sources: int
    components: int
    disturbance: Floats
    absent: Mask


def calm_weights(signals: Floats, recorded: Mask, frame: int) -> Floats:
    """For each sample: 1 as a rule, falling to 0 in a burst of movement and where nothing was recorded."""
    bounds = np.arange(0, signals.shape[1], frame)
    counts = np.add.reduceat(recorded, bounds, dtype=int)
    power = np.array([np.add.reduceat(row**2, bounds) for row in signals]) / np.maximum(1, counts)
    relative = np.mean(power / (np.median(power[:, counts > 0], axis=1, keepdims=True) + 1e-20), axis=0)
    weights = np.minimum(1, 2.5 * np.median(relative[counts > 0]) / (relative + 1e-20)) ** 2
    return single(np.repeat(weights, frame)[: len(recorded)] * recorded)


def find_delay(signals: Floats, beats: Floats, interval: int, weights: Floats) -> float:
    """The samples from a beat's mark to the centre of the artifact's power, on the circle of one interval."""
    starts = np.rint(beats).astype(int)
    mean = sum(signals[:, s : s + interval] * weights[s : s + interval] for s in starts if s + interval <= len(weights))
    turn = np.angle(np.sum(np.square(mean), axis=0) @ np.exp(2j * np.pi * np.arange(interval) / interval))
    return float((turn / (2 * np.pi) + 0.1) % 1 - 0.1) * interval


def fit_stretch(signals: Floats, weights: Floats, train: Train, own: Mask, rate: float) -> Fit:
    """`signals` is (channels, n). The windows of `train` are centred on the artifact."""
    present = np.ones(len(own), bool)
    calm = train.cut(weights[None])[0]
    usable = calm.mean(axis=1) > 0.8
    design = train.design(np.ones(len(own)))
    factor, unfold = fit_template(signals, design, weights)
    residual = signals - factor @ unfold @ design
    chance = chance_template(residual, train, present, weights)
    whiten, colour = _background(residual, weights)
    chance = whiten @ chance
    directions, _ = _above_chance(whiten @ factor, chance)
    if not directions.shape[1]:
        return Fit(np.zeros_like(signals), 0, 0, np.ones(len(own)), ~present)

    white = np.matmul(whiten, signals, out=residual)
    if np.count_nonzero(usable[:-1] & usable[1:]) >= _FEWEST_USABLE:
        train, present = _align(directions[:, :_MOST_SOURCES].T @ white, weights, train, usable, rate)
        design = train.design(present * 1.0)
    factor, unfold = fit_template(white, design, weights)
    template = _above_chance(factor, chance)[1] @ unfold
    white -= template @ design
    artifact = template @ (design if own.all() else train.design(present * own * 1.0))
    templates = [template, *_subtract_local(white, artifact, train, present, own, weights)]

    strengths, directions = np.linalg.eigh(sum(t.astype(np.float64) @ t.T for t in templates))
    rank = int(np.count_nonzero(strengths > 1e-6 * strengths[-1]))
    sources = single(directions[:, ::-1][:, : min(rank, _MOST_SOURCES)])
    components = 0
    disturbance: Floats = np.ones(len(own))
    usable &= present
    if rank and np.count_nonzero(usable[:-1] & usable[1:]) >= _FEWEST_USABLE:
        variation = fit_variation(sources.T @ white * (weights > 0), sources.T @ template, train, usable)
        artifact += sources @ train.join(variation.waves * own[:, None])
        components, disturbance = variation.components, variation.disturbance
    return Fit(colour @ artifact, rank, components, disturbance, ~present)


def _background(residual: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The matrix that whitens the EEG across channels, and its inverse."""
    residual *= np.sqrt(weights)
    covariance = (residual @ residual.T).astype(np.float64) / weights.sum()
    sizes = np.sqrt(covariance.diagonal()) + 1e-6
    variances, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    # A floor, for an average reference and for channels that were interpolated.
    deviations = np.sqrt(np.maximum(variances, 0) + 1e-3)
    return single((vectors / deviations).T / sizes), single(sizes[:, None] * vectors * deviations)


def _above_chance(template: Floats, chance: Floats) -> tuple[Floats, Floats]:
    """The template's spatial components that are stronger than any of chance's, and the template of those alone."""
    edge = _ABOVE_CHANCE**2 * np.linalg.eigvalsh((chance.T @ chance).astype(np.float64))[-1] + 1e-20
    energies, waves = np.linalg.eigh((template.T @ template).astype(np.float64))
    energies, waves = energies[energies > edge][::-1], waves[:, energies > edge][:, ::-1]
    patterns = template @ waves
    return single(patterns / np.sqrt(energies)), single(patterns * (1 - (edge / energies) ** 2) @ waves.T)


def _align(sources: Floats, weights: Floats, train: Train, usable: Mask, rate: float) -> tuple[Train, Mask]:
    """Move each beat onto its artifact, and tell which beats have one."""
    present = np.ones(len(usable), bool)
    for _ in range(_ALIGNMENTS):
        design = train.design(np.ones(len(usable)))
        template = np.matmul(*fit_template(sources, design, weights))
        residual = (sources - template @ design) * (weights > 0)
        sizes, error, shifts = sizes_and_shifts(residual, template, train, usable, rate)
        present = ~usable | (sizes > 0.4) | (sizes + 4.5 * error > 1)
        train = Train(train.onsets + shifts * present, train.length, train.n)
    return train, present


def _subtract_local(
    white: Floats, artifact: Floats, train: Train, present: Mask, own: Mask, weights: Floats
) -> list[Floats]:
    """Follow changes within the stretch: templates of overlapping groups of beats, where they stand above chance."""
    count = int(len(own) / _LOCAL_BEATS) + 1
    found: list[Floats] = []
    if count < 3:
        return found
    place = np.linspace(0, count - 1, len(own))
    pieces = []
    for knot in range(count):
        shares = np.maximum(0, 1 - np.abs(place - knot))
        members = np.flatnonzero(shares)
        start = int(train.onsets[members[0]]) - ROOM
        span = slice(start, int(train.onsets[members[-1]]) + train.length + ROOM)
        part = Train(train.onsets[members] - start, train.length, span.stop - start)
        nearness = single(np.interp(np.arange(part.n), part.onsets + part.length / 2, shares[members]))
        nearness *= weights[span]
        factor, unfold = fit_template(white[:, span], part.design(present[members] * 1.0), nearness)
        template = _above_chance(factor, chance_template(white[:, span], part, present[members], nearness))[1] @ unfold
        if template.any():
            found.append(template / np.sqrt(count))
            pieces.append((span, template, part, (shares * present)[members], own[members]))
    for span, template, part, sizes, mine in pieces:
        white[:, span] -= template @ part.design(sizes)
        artifact[:, span] += template @ part.design(sizes * mine)
    return found
