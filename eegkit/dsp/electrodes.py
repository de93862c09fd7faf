"""Electrodes: what their labels say, where they lie on a sphere, and spherical splines through them.

Standard sites follow the construction of the 10-5 system (Oostenveld and Praamstra 2001) on a sphere with Fpz, T7, Oz
and T8 on its equator. Vectors have x to the right ear, y to the nose and z up.

The spline (Perrin, Pernier, Bertrand and Echallier 1989) is a constant plus a sum of g(cos of the angle to each
electrode), where g(x) is the sum over n of (2 n + 1) P_n(x) / (4 pi (n (n + 1))^order), with Legendre's P_n.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from eegkit.dsp.arrays import Doubles

TYPED_BY_THE_USER = "you set it"
"""The `type_reason` of such a channel."""

_KIND = r"(?:[si]?eeg|ecog|pol)"
_PREFIX = re.compile(rf"^{_KIND}[ _:.-]+(?=\S)", re.IGNORECASE)
_SEPARATOR = r"(?<=\S) *[-:_] *"
_REFERENCE = re.compile(rf"{_SEPARATOR}(?:ref|le|re|ar|av|avg|car)$", re.IGNORECASE)
_ENDING = re.compile(rf"{_SEPARATOR}(?=(.+))")
# T3-A1 lies at T3, but A2-A1 is a derivation.
_SITE = re.compile(rf"{_KIND}?(?:([am][12])|(?![am][12][ _:-])(.+?)(?:{_SEPARATOR}(?:[am][12]|a12))?)")
_CONTACT = re.compile(r"(.*?)[ _.#-]*([0-9]{1,9})", re.DOTALL)
# Names built like those of the 10-5 system, and sphenoidal, zygomatic, cerebellar, mastoid and reference electrodes.
_ELECTRODE = re.compile(
    r"(?:(?:(?!io)[afnctpoi]{1,3}(?:z|\d{1,2}[hp]?)|m[12]|(?:sp|zy|cb)[12])(?:[am][12])?"
    r"|[lr](?:m|pa|e)|v?r[eé]f|.*mastoid|(?:left|right|[lr])[ _]?ear|vertex)(?![a-z\d])",
    re.IGNORECASE,
)
_SOCKETS = ("", "x", "e", "in", "input", "ch", "chan", "channel", "eeg")
_CAP_ROW = re.compile(r"Z|[LR][LRA-E]?", re.IGNORECASE)
_PRIMES = str.maketrans(dict.fromkeys("\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}\N{ACUTE ACCENT}`", "'"))

# A tenth of the arc from nasion to inion, in degrees, with Fpz, T7, Oz and T8 on the equator.
_STEP = 22.5
# The rows from front to back, a twentieth of that arc apart. From number 7 outwards, T stands for C.
_ROWS = "Fp AFp AF AFF F FFC FC FCC C CCP CP CPP P PPO PO POO O"
_OUTER_ROWS = {"FFC": "FFT", "FC": "FT", "FCC": "FTT", "C": "T", "CCP": "TTP", "CP": "TP", "CPP": "TPP"}
_OTHER_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10", "O9": "I1", "O10": "I2"}
_FEWEST_FOR_A_FIT = 6

# Of the spline's series, as in MNE. At order 3, those left out add up to 1e-6 of g(1).
_LEGENDRE_TERMS = 50
_CACHED_VALUES = 1 << 14


def electrode_labels(names: Sequence[str], on_scalp: Sequence[bool]) -> list[str]:
    """The names without what the recording system added: 'EEG Fp1-Ref' is Fp1.

    So is 'Fp1_G2', if most channels or most of those `on_scalp` end so. Else a pair such as Fp1-F7 stays whole.
    """
    labels = [_REFERENCE.sub("", _PREFIX.sub("", name).rstrip(". ")).translate(_PRIMES) or name for name in names]
    stems = [_stems_by_ending(label) for label in labels]
    shared: set[str] = set()
    for group in (stems, [own for own, chosen in zip(stems, on_scalp, strict=True) if chosen]):
        counts = Counter(ending for own in group for ending in own)
        shared |= {ending for ending, count in counts.items() if count > max(2, len(group) / 2)}
    return [
        next((stem for ending, stem in own.items() if ending in shared), label)
        for label, own in zip(labels, stems, strict=True)
    ]


def _stems_by_ending(label: str) -> dict[str, str]:
    """The ways to cut a second electrode off, the longest first. The number in A_1 is the contact's own."""
    cuts = ((found[1].casefold(), label[: found.start()]) for found in _ENDING.finditer(label))
    return {ending: stem for ending, stem in cuts if ending[0].isalpha() or standard_site(stem)}


def standard_site(label: str) -> tuple[float, ...] | None:
    """The unit vector of a 10-20, 10-10 or 10-5 label; the same for T3, t7 and T7-A1. None for other labels."""
    found = _SITE.fullmatch(label.casefold())
    return _standard_sites().get(found[1] or found[2]) if found else None


def is_derivation(label: str) -> bool:
    """Whether it names the difference of two electrodes, as Fpz-Cz and LA1-LA2 do. T3-A1 lies at T3, and is none."""
    first, _, second = (part.strip() for part in label.partition("-"))
    if not second or standard_site(label):
        return False
    contacts = shaft_and_contact(first), shaft_and_contact(second)
    on_a_shaft = contacts[0] and contacts[1] and contacts[0][0] and contacts[0][0] == contacts[1][0]
    return bool(on_a_shaft or (standard_site(first) and standard_site(second)))


def shaft_and_contact(label: str) -> tuple[str, int] | None:
    """The contact's number is the trailing digits, and the shaft is all before them: F3C1 is contact 1 of F3C."""
    found = _CONTACT.fullmatch(label)
    return (found[1], int(found[2])) if found else None


def is_by_the_eyes(label: str, place: Doubles | None) -> bool:
    """Fp1, AF7, F7 and their like. A derivation counts by its first electrode."""
    site = standard_site(label.partition("-")[0]) if place is None else place.tolist()
    return site is not None and site[1] > 0.55 and site[2] < 0.4


def show_shafts(labels: Sequence[str]) -> bool:
    """A quick guess: most labels are no scalp sites, and fall into several numbered series as long as shafts."""
    stems = Counter(found[0] for label in labels if not standard_site(label) and (found := shaft_and_contact(label)))
    sizes = [size for size in stems.values() if 3 <= size <= 24]
    return len(sizes) > 1 and 2 * sum(sizes) > len(labels) and not are_cap_rows(stems)


def unknown_labels(labels: Sequence[str], *, series_too: bool) -> list[int]:
    """Among 10-20 names or many numbered ones: the indices of the labels that name no electrode.

    A numbered series may be a depth electrode or more sensors, unless it merely numbers a few sockets, as X1 to X7 do.
    """
    firsts = [re.split(_SEPARATOR + "(?![0-9]+$)", label)[0] for label in labels]
    others = [index for index, label in enumerate(labels) if not is_electrode(label)]
    sites = [first for first in firsts if standard_site(first)]
    # Caps that number their sensors have an A1 or a C3 by chance, but no midline.
    if series_too and sum(site[-1] in "zZ" for site in sites) > 1:
        return others
    stems = {index: found[0] for index in others if (found := shaft_and_contact(firsts[index]))}
    sizes, are_few = Counter(stems.values()), len(others) < len(sites)
    series = {stem for stem, size in sizes.items() if size >= 3 and not (are_few and stem.casefold() in _SOCKETS)}
    lone = [index for index in others if stems.get(index) not in series]
    if len(sites) >= 2 and len(lone) <= 2 * len(sites):
        return lone
    wordy = [index for index in lone if index not in stems]
    return wordy if 8 * len(wordy) <= len(labels) else []


def is_electrode(label: str) -> bool:
    return bool(_ELECTRODE.match(label))


def are_cap_rows(stems: Collection[str]) -> bool:
    """An equidistant cap numbers its midline Z, and rows to the left and right of it."""
    return {"Z", "L", "R"} <= {stem.upper() for stem in stems} and all(map(_CAP_ROW.fullmatch, stems))


def directions_on_sphere(points: Doubles) -> Doubles:
    """Unit vectors from the centre c of the sphere that fits: least squares on |p|^2 = 2 p.c + constant."""
    spread = np.linalg.svd(points - points.mean(0), compute_uv=False)
    # A few points, or points near one plane, say nothing of the centre.
    if len(points) >= _FEWEST_FOR_A_FIT and spread[2] > 0.1 * spread[0]:
        design = np.column_stack([2 * points, np.ones(len(points))])
        points = points - np.linalg.lstsq(design, (points**2).sum(1))[0][:3]
    directions: Doubles = points / np.linalg.norm(points, axis=1, keepdims=True)
    return directions


@cache
def _standard_sites() -> dict[str, tuple[float, ...]]:
    """The system's own construction: each row is an arc from the equator over the midline, cut into equal parts."""
    places = {"Fpz": _point(90, 0), "Oz": _point(90, 180), "Nz": _point(90 + _STEP, 0), "Iz": _point(90 + _STEP, 180)}
    places["OIz"] = _point(90 + _STEP / 2, 180)
    left = {("Fp", 1, ""): _point(90, 18), ("O", 1, ""): _point(90, 162), ("I", 1, ""): _point(90 + _STEP, 162)}
    left |= {("OI", 1, ""): _point(90 + _STEP / 2, 162), ("OI", 1, "h"): _point(90 + _STEP / 2, 171)}
    # The system leaves ear lobes and mastoids to anatomy: about half a step below T9 and TP9.
    left |= {("A", 1, ""): _point(90 + 1.5 * _STEP, 90), ("M", 1, ""): _point(90 + 1.5 * _STEP, 108)}
    for index, row in list(enumerate(_ROWS.split()))[1:-1]:
        azimuth = 18 + 9 * index
        midline = places[f"{row}z"] = _point(90 - index * _STEP / 2, 0)
        for eighths in range(1, 11):
            number, half = (eighths, "h") if eighths % 2 else (eighths - 1, "")
            left[_OUTER_ROWS.get(row, row) if number >= 7 else row, number, half] = (
                _along(midline, _point(90, azimuth), eighths / 8)
                if eighths <= 8
                else _point(90 + (eighths - 8) * _STEP / 2, azimuth)
            )
    for (row, number, half), place in left.items():
        places |= {f"{row}{number}{half}": place, f"{row}{number + 1}{half}": place * [-1, 1, 1]}
    places |= {other: places[name] for other, name in _OTHER_NAMES.items()}
    return {name.casefold(): tuple(place.tolist()) for name, place in places.items()}


def _point(from_top: float, from_nose: float) -> Doubles:
    """In degrees; the second angle turns to the left."""
    polar, azimuth = math.radians(from_top), math.radians(from_nose)
    return np.array([-math.sin(polar) * math.sin(azimuth), math.sin(polar) * math.cos(azimuth), math.cos(polar)])


def _along(midline: Doubles, end: Doubles, share: float) -> Doubles:
    """On the circle through `midline`, `end` and the mirror image of `end`, that share of the way to `end`."""
    normal = np.array([0, midline[2] - end[2], end[1] - midline[1]])
    centre = normal * (normal @ midline) / (normal @ normal)
    up = midline - centre
    side = np.array([-math.hypot(*up), 0, 0])
    angle = share * math.atan2((end - centre) @ side, (end - centre) @ up)
    place: Doubles = centre + math.cos(angle) * up + math.sin(angle) * side
    return place


def spline_matrix(known: Doubles, wanted: Doubles, order: int, smoothing: float) -> Doubles:
    """(wanted, known), for unit vectors. `smoothing` is added to the diagonal of the known places' g."""
    degrees = np.arange(1.0, _LEGENDRE_TERMS + 1)
    series = np.concatenate([[0], (2 * degrees + 1) / (degrees * (degrees + 1)) ** order / (4 * np.pi)])

    def basis(places: Doubles) -> Doubles:
        parts = np.array_split(places @ known.T, -(-len(places) * len(known) // _CACHED_VALUES))
        g = np.vstack([np.polynomial.legendre.legval(cosines, series) for cosines in parts])
        return np.column_stack([g, np.ones(len(places))])

    system = np.vstack([basis(known), np.append(np.ones(len(known)), 0)])
    system[:-1, :-1] += smoothing * np.eye(len(known))
    # The pseudo-inverse also serves two electrodes in one place.
    matrix: Doubles = basis(wanted) @ np.linalg.pinv(system, hermitian=True)[:, :-1]
    return matrix
