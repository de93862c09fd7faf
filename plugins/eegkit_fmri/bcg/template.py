"""The part of the pulse artifact that repeats: a waveform for each electrode.

x(t) = sum over beats b of g_b T(t - t_b) + EEG. Neighbouring beats overlap, and a plain mean (Allen et al. 1998) would
smear them into T. So T is the least-squares solution for all beats at once. It is whitened across channels by the EEG's
covariance, and a spatial component of the energy e keeps the share 1 - (c / e)^2, where c is the most that beats of
random signs give (the plus-minus average of Schimmel 1967). The t_b and g_b come from matching T (Woody 1967).
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, Indices, Mask, as_float32
from eegkit.dsp.covariance import whitening
from eegkit.dsp.fir import SHIFT_REACH, shift_taps

_RIDGE = 0.004
ROOM = 2 * SHIFT_REACH + 2
"""The samples that a signal needs beyond its first and last window."""
_MOST_SOURCES = 8
_ABOVE_CHANCE = 1.25
_LOCAL_BEATS = 40
_ALIGNMENTS = 2
_FEWEST_USABLE = 8
_SPAN = 2048
LEEWAY_SECONDS = 0.07
"""How far the alignment may move a beat."""
_CONTROLS_A_BEAT = 4
_LARGEST_SHIFT_SECONDS = 0.03


class Train:
    """Windows of `length` samples from each of the `onsets`, in signals of `n` samples."""

    def __init__(self, onsets: Floats, length: int, n: int) -> None:
        self.onsets, self.length, self.n = onsets, length, n
        self._starts = np.rint(onsets).astype(np.int64)
        self._taps = shift_taps(onsets - self._starts)

    def cut(self, signals: Floats) -> Floats:
        """(signals, beats, length)"""
        return np.array(
            [kernels.cut_epochs(as_float32(s), self._starts - SHIFT_REACH, self.length, self._taps) for s in signals]
        )

    def join(self, waves: Floats) -> Floats:
        """(signals, beats, length) added up to (signals, n)."""
        signals = np.zeros((len(waves), self.n), np.float32)
        lengths, taps = np.full(len(self.onsets), self.length + 2 * SHIFT_REACH), as_float32(self._taps[:, ::-1])
        for signal, rows in zip(signals, waves, strict=True):
            padded = as_float32(np.pad(-rows, ((0, 0), (2 * SHIFT_REACH, 2 * SHIFT_REACH))))
            kernels.subtract_epochs(signal, self._starts - SHIFT_REACH, lengths, padded, None, taps)
        return signals

    def fold(self, signals: Floats, sizes: Floats | Mask, weights: Floats) -> Floats:
        """(signals, length): the sum of the windows of the weighted signals, each times its beat's size."""
        return kernels.sum_epochs(signals, weights, self._starts - SHIFT_REACH, self._sized(sizes), self.length)

    def add(self, signals: Floats, template: Floats, sizes: Floats | Mask) -> None:
        """The reverse of `fold`: add the template (signals, length) at each beat, at that beat's size."""
        kernels.add_epochs(signals, as_float32(template), self._starts - SHIFT_REACH, self._sized(sizes))

    def design(self, sizes: Floats | Mask) -> Floats:
        """(length, n), as a view: `template @ design` is what `add` adds."""
        impulses = np.zeros((1, self.n + self.length - 1), np.float32)
        kernels.add_epochs(
            impulses, np.ones((1, 1), np.float32), self._starts + self.length - 1 - SHIFT_REACH, self._sized(sizes)
        )
        return sliding_window_view(impulses[0], self.n)[::-1]

    def _sized(self, sizes: Floats | Mask) -> Floats:
        return as_float32(self._taps * sizes[:, None])


def fit_template(signals: Floats, train: Train, sizes: Floats | Mask, weights: Floats) -> tuple[Floats, Floats]:
    """The template (signals, length) as two factors. In the first, equal sizes explain equal energies."""
    normal = train.fold(train.design(sizes), sizes, weights).astype(np.float64)
    # The prior fades out towards the window's ends. It shares out an overlap that a steady heart leaves undecided.
    place = np.linspace(-1, 1, train.length + 2)[1:-1]
    prior = np.sin(np.pi / 2 * np.minimum(1, (1 - np.abs(place)) / 0.45)) ** 4
    root = np.linalg.cholesky(normal + np.diag(_RIDGE * (normal.diagonal().mean() + 1e-9) / prior))
    unfold = as_float32(np.linalg.inv(root))
    return train.fold(signals, sizes, weights) @ unfold.T, unfold


def chance_template(residual: Floats, train: Train, sizes: Floats | Mask, weights: Floats) -> Floats:
    """The like of `fit_template`'s first factor for beats that cancel each other: as much EEG, and no artifact."""
    # At random, since an alternation would keep step with some people's breath.
    signs = np.random.default_rng(0).permuted(np.tile([1, -1, 1, -1], (-(-len(sizes) // 4), 1)), axis=1)
    signed = sizes * signs.ravel()[: len(sizes)]
    size = np.sqrt(np.square(train.design(signed)[train.length // 2]) @ weights + 1e-9)
    return train.fold(residual, signed / size, weights)


@dataclass(frozen=True)
class Repeating:
    """What repeats in a stretch."""

    artifact: Floats
    """(channels, n), of the stretch's own beats."""
    template: Floats
    centres: Floats
    present: Mask
    """Which beats have an artifact."""
    rank: int


@dataclass(frozen=True)
class _Group:
    """Some beats in a row, and how their template differs from the stretch's, whitened."""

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


def subtract_repeating(
    signals: Floats, weights: Floats, train: Train, own: Mask, rate: float, least_share: float
) -> Repeating | None:
    """From `signals` (channels, n), in place; None if what repeats has less than `least_share` of the energy.

    The windows of `train` are centred on the artifact.
    """
    sizes: Floats = np.ones(len(own))
    usable = train.cut(weights[None])[0].mean(axis=1) > 0.8
    factor, unfold = fit_template(signals, train, sizes, weights)
    train.add(signals, -factor @ unfold, sizes)
    chance = chance_template(signals, train, sizes, weights)
    whiten, colour = _background(signals, weights)
    chance = whiten @ chance
    directions, _ = _above_chance(whiten @ factor, chance)
    if not directions.shape[1] or _locked_share(factor, signals, weights) < least_share:
        return None

    train.add(signals, factor @ unfold, sizes)
    if np.count_nonzero(usable[:-1] & usable[1:]) >= _FEWEST_USABLE:
        train, sizes = _align(directions[:, :_MOST_SOURCES].T @ whiten @ signals, weights, train, usable, rate)
    factor, unfold = fit_template(signals, train, sizes, weights)
    directions, kept = _above_chance(whiten @ factor, chance)
    template = colour @ kept @ unfold
    artifact = np.zeros_like(signals)
    train.add(artifact, template, sizes)
    signals -= artifact
    groups = _local_templates(signals, train, sizes, weights, whiten)
    _add_where(artifact, train, -template, sizes * ~own)
    for group in groups:
        group.train.add(signals[:, group.span], -colour @ group.template, group.sizes)
        group.train.add(artifact[:, group.span], colour @ group.template, group.sizes * own[group.members])
    return Repeating(artifact, template, train.onsets + train.length // 2, sizes > 0, directions.shape[1])


def _add_where(signals: Floats, train: Train, template: Floats, sizes: Floats) -> None:
    """As `Train.add`, where few beats have a size."""
    if sizes.any():
        Train(train.onsets[sizes != 0], train.length, train.n).add(signals, template, sizes[sizes != 0])


def _locked_share(factor: Floats, residual: Floats, weights: Floats) -> float:
    """The share of a channel's energy that the template explains, on average."""
    explained = np.sum(factor**2, axis=1)
    return float(np.mean(explained / (explained + [row**2 @ weights for row in residual] + 1e-20)))


def _background(residual: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The matrix that whitens the EEG across channels, and its inverse."""
    covariance = np.zeros((len(residual), len(residual)))
    weights = weights[::2]  # The EEG is slow enough for every second sample.
    for start in range(0, len(weights), _SPAN):
        part = residual[:, ::2][:, start : start + _SPAN] * np.sqrt(weights[start : start + _SPAN])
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


def _align(sources: Floats, weights: Floats, train: Train, usable: Mask, rate: float) -> tuple[Train, Floats]:
    """Move each beat onto its artifact, and give its size: 0 if it has none."""
    every = np.ones(len(usable), bool)
    for _ in range(_ALIGNMENTS):
        template, residual = np.matmul(*fit_template(sources, train, every, weights)), sources.copy()
        train.add(residual, -template, every)
        sizes, error, shifts = _sizes_and_shifts(residual * (weights > 0), template, train, usable, rate)
        present = ~usable | (sizes > 0.4) | (sizes + 4.5 * error > 1)
        train = Train(train.onsets + shifts * present, train.length, train.n)
    spread = 1.48 * float(np.median(abs(sizes[usable] - 1))) + 1e-20
    return train, np.where(present, 1 + (sizes - 1) * usable * max(0.0, 1 - (error / spread) ** 2), 0)


def _local_templates(residual: Floats, train: Train, sizes: Floats, weights: Floats, whiten: Floats) -> list[_Group]:
    """Follow changes within the stretch: templates of overlapping groups of beats, where they stand above chance."""
    count, groups = len(train.onsets) // _LOCAL_BEATS + 1, []
    place = np.linspace(0, count - 1, len(sizes))
    for knot in range(count if count >= 3 else 0):
        shares = np.maximum(0, 1 - np.abs(place - knot))
        members = np.flatnonzero(shares)
        start = int(train.onsets[members[0]]) - ROOM
        span = slice(start, int(train.onsets[members[-1]]) + train.length + ROOM)
        part = Train(train.onsets[members] - start, train.length, span.stop - start)
        nearness = as_float32(np.interp(np.arange(part.n), part.onsets + part.length / 2, shares[members]))
        nearness *= weights[span]
        factor, unfold = fit_template(residual[:, span], part, sizes[members], nearness)
        chance = chance_template(residual[:, span], part, sizes[members], nearness)
        template = _above_chance(whiten @ factor, whiten @ chance)[1] @ unfold
        if template.any():
            groups.append(_Group(members, span, part, template, (shares * sizes)[members]))
    return groups


def _control_train(train: Train, usable: Mask) -> Train:
    """Windows spread evenly between the usable beats, which show what the EEG alone gives."""
    pairs = usable[:-1] & usable[1:]
    steps = (np.arange(pairs.sum() * _CONTROLS_A_BEAT) * 0.618033988749895 % 1).reshape(-1, _CONTROLS_A_BEAT)
    onsets = train.onsets[:-1][pairs, None] + np.diff(train.onsets)[pairs, None] * steps
    return Train(onsets.ravel(), train.length, train.n)


def _temporal_precision(controls: Floats) -> Floats:
    """The inverse covariance of the background within a window, from (sources, controls, length)."""
    length = controls.shape[2]
    size = 64 * -(-length // 32)  # At least twice the length, and without large prime factors.
    spectrum = np.mean(np.abs(np.fft.rfft(controls[:, ::_CONTROLS_A_BEAT], size)) ** 2, axis=(0, 1))
    # The floor keeps the fit from leaning on high frequencies, where the template is the least certain.
    lags = np.fft.irfft(spectrum + 0.1 * spectrum.mean() + 1e-20)
    return as_float32(np.linalg.inv(lags[np.abs(np.subtract.outer(np.arange(length), np.arange(length)))]))


def _sizes_and_shifts(
    residual: Floats, template: Floats, train: Train, usable: Mask, rate: float
) -> tuple[Floats, float, Floats]:
    """Each beat's size against the template, the error of that, and its delay in samples."""
    epochs, controls = train.cut(residual), _control_train(train, usable).cut(residual)
    shapes = np.array([template, -np.gradient(template, axis=1)])
    filters = shapes @ _temporal_precision(controls)
    unmix = np.linalg.pinv(np.einsum("isl,jsl->ij", filters, shapes))
    (sizes, shifts), by_chance = (unmix @ np.einsum("isl,sbl->ib", filters, rows) for rows in (epochs, controls))
    # By medians, since a control window that falls on a beat measures that beat too.
    size_error, shift_error = 1.48 * np.median(np.abs(by_chance), axis=1)
    spread = 1.48 * np.median(np.abs(shifts[usable]))
    shifts *= max(0.0, 1 - (shift_error / (spread + 1e-20)) ** 2) * usable
    return 1 + sizes, float(size_error), np.clip(shifts, -_LARGEST_SHIFT_SECONDS * rate, _LARGEST_SHIFT_SECONDS * rate)
