"""Where scalp electrodes lie on a sphere: as the file says, or as their names in the 10-20 system imply."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eegkit._core.channels import Channel

# A tenth of the arc from nasion to inion, in degrees, with Fpz, T7, Oz and T8 on the equator.
_STEP = 22.5
# The rows from front to back, a twentieth of that arc apart. From number 7 outwards, T stands for C.
_ROWS = "Fp AFp AF AFF F FFC FC FCC C CCP CP CPP P PPO PO POO O"
_OUTER_ROWS = {"FFC": "FFT", "FC": "FT", "FCC": "FTT", "C": "T", "CCP": "TTP", "CP": "TP", "CPP": "TPP"}
_OTHER_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10", "O9": "I1", "O10": "I2"}
_EARS = ("a1", "a2", "m1", "m2")
_REFERENCE_WORDS = ("ref", "le", "re", "ar", "av", "avg", "car", "a12", *_EARS)
_FEWEST_FOR_A_FIT = 6


def scalp_positions(channels: Sequence[Channel]) -> dict[int, NDArray[np.float64]]:
    """Unit vectors (x to the right ear, y to the nose, z up) by row, for the eeg channels whose place is known.

    Positions from the file are seen from the centre of the sphere that fits them. Other channels are placed by their
    10-20, 10-10 or 10-5 names, provided that this places over half of all: depth contacts also bear names like F3.
    """
    scalp = {row: channel for row, channel in enumerate(channels) if channel.type == "eeg"}
    # Files fill in one and the same position, often the origin, where they know none.
    uses = Counter(channel.position for channel in scalp.values())
    given = {row: c.position for row, c in scalp.items() if c.position and any(c.position) and uses[c.position] < 3}
    measured = dict(zip(given, _on_sphere(np.array(list(given.values()))), strict=True)) if given else {}
    names = zip(scalp, _electrodes([channel.name for channel in scalp.values()]), strict=True)
    placed = {row: _standard()[name].copy() for row, name in names if name in _standard()} | measured
    return dict(sorted(placed.items())) if 2 * len(placed) > len(scalp) else measured


def _on_sphere(points: NDArray[np.float64]) -> NDArray[np.float64]:
    spread = np.linalg.svd(points - points.mean(0), compute_uv=False)
    # A few points, or points near one plane, say nothing of the centre.
    if len(points) >= _FEWEST_FOR_A_FIT and spread[2] > 0.1 * spread[0]:
        design = np.column_stack([2 * points, np.ones(len(points))])
        points = points - np.linalg.lstsq(design, (points**2).sum(1))[0][:3]
    directions: NDArray[np.float64] = points / np.linalg.norm(points, axis=1, keepdims=True)
    return directions


def _electrodes(names: list[str]) -> list[str]:
    """'EEG Fp1-Ref' is fp1. A pair such as Fp1-F7 stays whole, unless most channels have that second electrode."""
    labels = [re.sub(r"^(?:eeg|pol)[ _:-]*", "", name.casefold()).rstrip(". ") for name in names]
    parts = [[part.strip() for part in re.split("[-:_]", label, maxsplit=1)] for label in labels]
    shared = [end for end, count in Counter(p[-1] for p in parts).items() if count > max(2, len(names) / 2)]
    return [
        p[0] if p[-1] in shared or (p[-1] in _REFERENCE_WORDS and not {p[0], p[-1]} <= set(_EARS)) else label
        for p, label in zip(parts, labels, strict=True)
    ]


@cache
def _standard() -> dict[str, NDArray[np.float64]]:
    """The system's own construction: each row is an arc from the equator over the midline, cut into equal parts."""
    places = {"Fpz": _point(90, 0), "Oz": _point(90, 180), "Nz": _point(90 + _STEP, 0), "Iz": _point(90 + _STEP, 180)}
    places["OIz"] = _point(90 + _STEP / 2, 180)
    left = {("Fp", 1, ""): _point(90, 18), ("O", 1, ""): _point(90, 162), ("I", 1, ""): _point(90 + _STEP, 162)}
    left |= {("OI", 1, ""): _point(90 + _STEP / 2, 162), ("OI", 1, "h"): _point(90 + _STEP / 2, 171)}
    # The system leaves ear lobes and mastoids to anatomy: about half a step below T9 and TP9.
    left |= {("A", 1, ""): _point(90 + 1.5 * _STEP, 90), ("M", 1, ""): _point(90 + 1.5 * _STEP, 108)}
    for index, row in list(enumerate(_ROWS.split()))[1:-1]:
        azimuth = 18 + 9 * index
        middle = places[f"{row}z"] = _point(90 - index * _STEP / 2, 0)
        for eighths in range(1, 11):
            number, half = (eighths, "h") if eighths % 2 else (eighths - 1, "")
            left[_OUTER_ROWS.get(row, row) if number >= 7 else row, number, half] = (
                _along(middle, _point(90, azimuth), eighths / 8)
                if eighths <= 8
                else _point(90 + (eighths - 8) * _STEP / 2, azimuth)
            )
    for (row, number, half), place in left.items():
        places |= {f"{row}{number}{half}": place, f"{row}{number + 1}{half}": place * [-1, 1, 1]}
    places |= {other: places[name] for other, name in _OTHER_NAMES.items()}
    return {name.casefold(): place for name, place in places.items()}


def _point(from_top: float, from_nose: float) -> NDArray[np.float64]:
    """In degrees; the second angle turns to the left."""
    polar, azimuth = math.radians(from_top), math.radians(from_nose)
    return np.array([-math.sin(polar) * math.sin(azimuth), math.sin(polar) * math.cos(azimuth), math.cos(polar)])


def _along(middle: NDArray[np.float64], end: NDArray[np.float64], share: float) -> NDArray[np.float64]:
    """On the circle through `middle`, `end` and the mirror image of `end`, that share of the way to `end`."""
    normal = np.cross(middle - end, [1, 0, 0])
    centre = normal * (normal @ middle) / (normal @ normal)
    up = middle - centre
    side = np.array([-np.linalg.norm(up), 0, 0])
    angle = share * math.atan2((end - centre) @ side, (end - centre) @ up)
    place: NDArray[np.float64] = centre + math.cos(angle) * up + math.sin(angle) * side
    return place
