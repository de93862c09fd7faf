"""Whether a scalp map is that of the eyes.

Each eye is a dipole outside the skull. A blink or a vertical movement adds a moment that points up, and a horizontal
movement one that points sideways. Their potential, m . r / |r|^3, falls steeply with the distance from the eyes. The
skull blurs the brain's fields, so even a frontal one is broad. A map is fitted by both kinds of field at once, and is
ocular if the fit is good and the eyes supply most of it.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from eegkit import Channel
from eegkit.dsp.arrays import Doubles, Floats
from eegkit.dsp.electrodes import electrode_labels, is_derivation, standard_site
from eegkit.plugin import scalp_positions

VERTICAL, HORIZONTAL = 0, 1
FEWEST_CHANNELS = 6
# In head radii, with Fpz at (0, 1, 0).
_EYES = np.array([[-0.37, 0.85, -0.45], [0.37, 0.85, -0.45]])
_FRONTAL_POLE = np.array([0, 0.87, 0.5])
# Blinks have 0.7 to 1.2 of their frontopolar size from the eyes' field; frontal delta and discharges have up to 0.6.
_MIN_EYE_SHARE = (0.68, 0.45)
_MIN_R2 = (0.85, 0.75)
# A channel that is so many times the median one's size counts less, so that it cannot decide alone.
_NOISY = 3.0


class EyeFields(Protocol):
    probes: Doubles
    """(sources, channels): weights that give each source roughly, in microvolts next to the eyes."""

    def is_ocular(self, scalp_map: Floats, source: int) -> bool:
        """NaN marks a channel that is missing."""

    def broad_share(self, scalp_map: Floats, pattern: Floats) -> float:
        """How much of a frontal wave is a broad field of the brain's, and not the blinks' own `pattern`."""


def channel_fields(channels: Sequence[Channel]) -> Doubles:
    """What each channel records of the eyes' two fields, the brain's two, the reference, and both temples alike.

    A row is NaN where the position is unknown.
    """
    labels = electrode_labels([c.name for c in channels], [c.type == "eeg" for c in channels])
    places, fields = scalp_positions(channels), np.full((len(channels), 6), np.nan)
    for row, label in enumerate(labels):
        if is_derivation(label):
            first, second = (standard_site(part.strip()) for part in label.split("-", 1))
            if first and second:
                fields[row] = _fields(np.array(first)) - _fields(np.array(second))
        # On the face, the field depends too much on just where the eye is.
        elif row in places and not (places[row][1] > 0.3 and places[row][2] < -0.15):
            fields[row] = _fields(places[row])
    fp1, o1, f8 = (_fields(np.array(standard_site(name))) for name in ("Fp1", "O1", "F8"))
    fields /= [(fp1 - o1)[0], f8[1], (fp1 - o1)[2], f8[3], 1, f8[5]]
    return fields


def _fields(place: Doubles) -> Doubles:
    away = place - _EYES
    sideways, _, up = (away / np.linalg.norm(away, axis=1, keepdims=True) ** 3).sum(0)
    return np.array(
        [up, sideways, ((1 + place @ _FRONTAL_POLE) / 2) ** 3, place[0] * (1 + place[1] / 2), 1, abs(sideways)]
    )


class KnownSites:
    def __init__(self, fields: Doubles, channel_rms: Floats) -> None:
        known = np.isfinite(fields).all(1)
        limit = _NOISY * np.median(channel_rms[known]) * np.maximum(1, abs(np.nan_to_num(fields[:, 0])) * 2)
        self._weights: Doubles = np.where(known, np.minimum(1, (limit + 1e-9) / (channel_rms + 1e-9)), 0)
        self._design = np.nan_to_num(fields) * self._weights[:, None]
        # Without electrodes near the temples, such as F7 and F8, a saccade is too like a temporal wave.
        sides = np.nan_to_num(fields[:, HORIZONTAL])
        sources = 2 if min(sides.max(), -sides.min()) > 0.5 else 1
        self.probes: Doubles = np.linalg.pinv(self._design[:, [VERTICAL, HORIZONTAL, 4]])[:sources] * self._weights

    def is_ocular(self, scalp_map: Floats, source: int) -> bool:
        used = np.isfinite(scalp_map) & (self._weights > 0)
        if used.sum() < FEWEST_CHANNELS:
            return False
        design, values = self._design[used, : 5 + source], (scalp_map * self._weights)[used]
        sizes = np.linalg.lstsq(design, values)[0]
        beyond_reference = values - design[:, 4:5] @ np.linalg.lstsq(design[:, 4:5], values)[0]
        r2 = 1 - np.sum((values - design @ sizes) ** 2) / (beyond_reference @ beyond_reference + 1e-20)
        total = sizes[source] + sizes[source + 2]
        # Both eyes move together. A wave on one side alone has as much of the opposite symmetry.
        opposite = sizes[HORIZONTAL] + sizes[HORIZONTAL + 2] if source == VERTICAL else sizes[5]
        on_both_sides = abs(opposite) < 0.45 * abs(total)
        return bool(on_both_sides and r2 > _MIN_R2[source] and sizes[source] / total > _MIN_EYE_SHARE[source])

    def broad_share(self, scalp_map: Floats, pattern: Floats) -> float:
        used = np.isfinite(scalp_map)
        design = np.column_stack([pattern * self._weights, self._design[:, 1:5]])
        own, _, broad, *_ = np.linalg.lstsq(design[used], (scalp_map * self._weights)[used])[0]
        return float(broad / (own + broad + 1e-20))


class UnknownSites:
    """Without positions, blinks are sought on one channel. Their field is narrow, but reaches a second one."""

    def __init__(self, row: int, count: int) -> None:
        self.probes = (np.eye(count)[[row]] - 1 / count) * count / (count - 1)

    def is_ocular(self, scalp_map: Floats, source: int) -> bool:
        values = scalp_map[np.isfinite(scalp_map)]
        if len(values) < FEWEST_CHANNELS:
            return False
        sizes = np.sort(abs(values - np.median(values)))
        return bool(sizes[-2] > 0.3 * sizes[-1] and np.mean(sizes > 0.55 * sizes[-1]) <= max(0.17, 2 / len(sizes)))

    def broad_share(self, scalp_map: Floats, pattern: Floats) -> float:
        return 0.0
