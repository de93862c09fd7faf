"""Known signals to plant in a recording, for the audit. Each is one waveform times one field.

On the scalp a field is that of a dipole p at r0 in a uniform conductor, p.(r - r0) / |r - r0|^3, under a random
electrode. It lies deeper than the cortex, which stands in for the skull's blur. Where places are unknown, a field is
how the other channels follow one channel in the recording itself. The sizes are usual ones of clinical EEG, fitted to
no data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import FLAT_MICROVOLTS, Doubles, overlaps
from eegkit.dsp.electrodes import electrode_labels, is_derivation, show_shafts, standard_site
from eegkit.plugin import BRAIN_TYPES, BadStretches, Samples, scalp_positions


def _bump(t: Doubles, centre: float, width: float) -> Doubles:
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


@dataclass(frozen=True)
class _Kind:
    seconds: float
    microvolts: tuple[float, float]
    eccentricity: float | None
    """Of its dipole, in radii of the head. None is a single electrode."""
    shape: Callable[[Doubles, float], Doubles]
    """Of the time, from 0 to 1, and a variant, from 0 to 1."""


KINDS = {
    "spike": _Kind(0.5, (60, 250), 0.45, lambda t, v: -_bump(t, 0.2, 0.02 + 0.03 * v) - 0.4 * _bump(t, 0.55, 0.13)),
    "slow_wave": _Kind(0.9, (80, 250), 0.35, lambda t, v: -np.sin((1 + v) * np.pi * t) * np.sin(np.pi * t)),
    "spindle": _Kind(1.0, (20, 60), 0.25, lambda t, v: np.sin(2 * np.pi * (10 + 4 * v) * t) * np.sin(np.pi * t) ** 2),
    "evoked": _Kind(0.6, (5, 15), 0.15, lambda t, v: _bump(t, 0.55, 0.12) - (0.5 + 0.4 * v) * _bump(t, 0.2, 0.04)),
    "ripple": _Kind(0.08, (5, 15), None, lambda t, v: np.sin(2 * np.pi * (8 + 6 * v) * t) * np.sin(np.pi * t) ** 2),
    "pop": _Kind(0.8, (200, 600), None, lambda t, v: np.minimum(1, 100 * t) * np.exp(-(4 + 4 * v) * t) * (1 - t)),
    "blink": _Kind(0.4, (100, 300), None, lambda t, v: np.sin(np.pi * t ** (0.6 + 0.3 * v)) ** 2),
}
ARTIFACTS = ("pop", "blink")
# Contacts lie on the brain, and see it so many times as large.
_INTRACRANIAL_GAIN = 4.0
_CONTACTS_REACHED = 4
_RIPPLES_FROM_HZ = 500.0
# Closer ones would change what a method takes for the usual EEG.
_SPACING_SECONDS, _RIPPLE_SPACING_SECONDS = 5.0, 0.2
_EYES = np.array([[-0.33, 0.8, -0.3], [0.33, 0.8, -0.3]])


@dataclass(frozen=True)
class Planted:
    kind: str
    sample: int
    variant: float
    field: Doubles
    """In microvolts, for each channel of the recording."""

    def wave(self, rate: float) -> Doubles:
        kind = KINDS[self.kind]
        return kind.shape(np.arange(int(kind.seconds * rate)) / (kind.seconds * rate), self.variant)


def choose_signals(recording: Recording, seed: int) -> list[Planted]:
    """The brain's signals follow each other, and so do the artifacts. None lies in a bad stretch or across a gap."""
    random, fields = np.random.default_rng(seed), _Fields(recording)
    brain = [name for name in KINDS if name not in (*ARTIFACTS, "ripple")]
    series = [(brain, _SPACING_SECONDS, 0), (ARTIFACTS if fields.on_scalp else ARTIFACTS[:1], 2 * _SPACING_SECONDS, 0)]
    if fields.intracranial and recording.rate >= _RIPPLES_FROM_HZ:
        series.append((["ripple"], _RIPPLE_SPACING_SECONDS, len(fields.rows)))
    planted, seconds = [], recording.n_samples / recording.rate
    spoilt, gaps = BadStretches(recording).spans([]), np.array([segment.start for segment in recording.segments])
    for names, spacing, most in series:
        longest = max(KINDS[name].seconds for name in names)
        count = max(int(seconds / spacing), min(3 * len(names), int(seconds / (1.5 * longest))), len(names))
        count = min(count, most or count)
        room = seconds / count - longest
        if room < 0:
            raise EegkitError(
                f"{seconds:.3g} s are too short to plant signals in. Give {len(names) * longest:g} s or more."
            )
        starts = (
            (np.arange(count) * seconds / count + room * random.uniform(0.2, 0.8, count)) * recording.rate
        ).astype(int)
        stops = starts + int(longest * recording.rate)
        free = ~overlaps(spoilt, starts, stops) & (
            np.searchsorted(gaps, starts, "right") == np.searchsorted(gaps, stops)
        )
        seeds = random.permutation(len(fields.rows))
        for number, start in enumerate(starts[free].tolist()):
            name = names[number % len(names)]
            size = random.uniform(*KINDS[name].microvolts) * (_INTRACRANIAL_GAIN if fields.intracranial else 1)
            planted.append(
                Planted(name, start, random.random(), size * fields.of(name, seeds[number % len(seeds)], random))
            )
    if not planted:
        raise EegkitError("nothing could be planted, since gaps and bad stretches leave no room. Choose another part.")
    return planted


def with_signals(recording: Recording, planted: list[Planted]) -> Recording:
    waves = [signal.wave(recording.rate) for signal in planted]

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        samples = recording.get(start, stop, rows)
        for signal, wave in zip(planted, waves, strict=True):
            low, high = max(start, signal.sample), min(stop, signal.sample + len(wave))
            if low < high:
                part = wave[low - signal.sample : high - signal.sample]
                samples[:, low - start : high - start] += np.outer(signal.field[rows], part)
        return samples

    return recording.replace(read=read)


class _Fields:
    def __init__(self, recording: Recording) -> None:
        channels, length = recording.channels, min(recording.n_samples, max(2, round(recording.rate)))
        rows = [row for row, channel in enumerate(channels) if channel.type in BRAIN_TYPES]
        starts = np.linspace(0, recording.n_samples - length, 16).astype(int).tolist()
        glimpses = [np.diff(recording.get(start, start + length, rows)) for start in starts]
        slopes = np.nan_to_num(np.hstack(glimpses), posinf=0, neginf=0)
        live = (np.ptp(slopes, axis=1) > FLAT_MICROVOLTS) & np.array([not channels[row].bad for row in rows], bool)
        if not live.any():
            raise EegkitError(
                "there is no good eeg, seeg or ecog channel to plant signals in. Check the channel types."
            )
        self._size, self.rows, slopes = len(channels), np.array(rows)[live], slopes[live]
        self._is_average_referenced = len(slopes) > 2 and slopes.mean(axis=0).std() < 1e-3 * slopes.std()
        labels = electrode_labels([c.name for c in channels], [c.type == "eeg" for c in channels])
        sites = {row: [place] for row, place in scalp_positions(channels).items()}
        for row in self.rows.tolist():
            if is_derivation(labels[row]) and all(
                pair := [standard_site(p.strip()) for p in labels[row].split("-", 1)]
            ):
                sites[row] = [np.array(site) for site in pair]
        self.on_scalp = 2 * sum(row in sites for row in self.rows.tolist()) > len(self.rows)
        typed = any(channels[row].type != "eeg" for row in self.rows)
        self.intracranial = not self.on_scalp and (typed or show_shafts([labels[row] for row in self.rows]))
        if self.on_scalp:
            self.rows = np.array([row for row in self.rows.tolist() if row in sites])
            self._sites = [np.array(sites[row]) for row in self.rows.tolist()]
        else:
            self._local = slopes - np.median(slopes, axis=0) if len(slopes) > 4 else slopes

    def of(self, name: str, seed: int, random: np.random.Generator) -> Doubles:
        """Largest at or near the channel `rows[seed]`, and there 1."""
        eccentricity = KINDS[name].eccentricity
        if self.on_scalp:
            under = self._sites[seed][0]
            if name == "blink":
                potentials = [sum(_dipole(at, eye, np.array([0, 0.5, 1])) for eye in _EYES) for at in self._sites]
            elif eccentricity is None:
                potentials = [(at == under).all(axis=1) * 1.0 for at in self._sites]
            else:
                place, moment = eccentricity * under + random.normal(0, 0.06, 3), under + random.normal(0, 0.3, 3)
                potentials = [_dipole(at, place, moment) for at in self._sites]
            values = np.array([np.subtract.reduce(own) for own in potentials])
        else:
            sizes = np.linalg.norm(self._local, axis=1) + 1e-20
            correlations = self._local @ self._local[seed] / sizes / sizes[seed]
            values = correlations**3 * (eccentricity is not None)
            if self.intracranial:
                values[np.argsort(-abs(values))[_CONTACTS_REACHED:]] = 0
                values /= 2
            values[seed] = 1
        values = values - values.mean() * self._is_average_referenced
        field = np.zeros(self._size)
        field[self.rows] = values / (abs(values).max() + 1e-20)
        return field


def _dipole(electrodes: Doubles, place: Doubles, moment: Doubles) -> Doubles:
    away = electrodes - place
    return np.asarray(away @ moment / np.linalg.norm(away, axis=1) ** 3)
