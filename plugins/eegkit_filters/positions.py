"""`positions`: the electrodes' positions, from a file or a standard cap."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.electrodes import directions_on_sphere, electrode_labels, standard_site
from eegkit.plugin import BRAIN_TYPES, Context, Step, abridge, decode_text, suggest, warnings_aside

_HEAD_RADIUS = 0.095
_OWN_CAPS = ("10-20", "10-10", "10-5", "10-05")
_TABLES = (".tsv", ".csv", ".txt", ".sfp")
_LARGEST_FILE = 10_000_000
# By the median distance from the origin: the factor to metres. Near 1 it is a unit sphere.
_UNITS = ((0.3, 1.0), (2, _HEAD_RADIUS), (20, 0.01), (np.inf, 0.001))


class Positions(Step):
    """Set the electrodes' positions from a file or a standard cap. No sample changes.

    Maps, `interpolate`, `laplacian` and `blinks` need them, unless the channels have 10-20 names.
    """

    name: ClassVar[str] = "positions"
    is_filter: ClassVar[bool] = True

    file: str | None = Field(
        default=None,
        description="A table of name, x, y and z (x to the right ear, y to the nose), such as BIDS's electrodes.tsv or "
        "an .sfp file. With the extra `mne` also .elc, .loc, .bvef and MNE's other formats.",
    )
    cap: str | None = Field(
        default=None, description='"10-20" for 10-20, 10-10 and 10-5 names; or one of MNE\'s, such as "biosemi128".'
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) == (self.cap is None):
            raise ValueError("the positions need exactly one source. Give either `file` or `cap`")
        return self

    def run(self, recording: Recording, context: Context) -> Recording:
        labels = electrode_labels(recording.channel_names, [c.type == "eeg" for c in recording.channels])
        path = Path(self.file).expanduser() if self.file else None
        if path and path.suffix.lower() in _TABLES:
            known = _read_table(path)
        elif path or self.cap not in _OWN_CAPS:
            known = _through_mne(path, self.cap or "")
        else:
            known = {label: _HEAD_RADIUS * np.array(site) for label in labels if (site := standard_site(label))}
        folded = {name.casefold(): place for name, place in known.items()}
        found = {
            row: place
            for row, (channel, label) in enumerate(zip(recording.channels, labels, strict=True))
            if (place := folded.get(channel.name.casefold(), folded.get(label.casefold()))) is not None
        }
        if not found:
            raise EegkitError(
                f"{self.file or self.cap} names none of the channels: it has {abridge(known, 4) or 'no electrode'}, "
                f"and the recording {abridge(labels, 4)}. Choose another, or correct its names."
            )
        brain = [row for row, channel in enumerate(recording.channels) if channel.type in BRAIN_TYPES]
        if absent := [recording.channels[row].name for row in brain if row not in found]:
            context.warn(
                f"{self.file or self.cap} has no position for {abridge(absent)}. These channels are not changed."
            )
        _check_axes(
            {labels[row]: place for row, place in found.items() if recording.channels[row].type == "eeg"}, context
        )
        context.note(placed=len(found))
        channels = [
            replace(c, position=tuple(found[row])) if row in found else c for row, c in enumerate(recording.channels)
        ]
        return recording.replace(channels=channels, files=[*recording.files, *([path.absolute()] if path else [])])

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return f"Electrode positions were taken from {f'the standard layout {self.cap}' if self.cap else 'a file'}."


def _read_table(path: Path) -> dict[str, Doubles]:
    if path.stat().st_size > _LARGEST_FILE:
        raise EegkitError(f"{path}: this is too large for a table of positions. Name another file.")
    known, columns = dict[str, Doubles](), [0, 1, 2, 3]
    lines = decode_text(path.read_bytes()).splitlines()
    for number, line in enumerate(lines, 1):
        cells = _cells(line)
        heads = [cell.casefold() for cell in cells]
        if not any(cells) or cells[0].startswith("#"):
            continue
        if {"x", "y", "z"} <= set(heads):
            columns = [
                next((heads.index(key) for key in ("name", "label") if key in heads), 0),
                *map(heads.index, "xyz"),
            ]
            continue
        try:
            name, *numbers = (cells[column] for column in columns)
            place = np.array([_number(cell) for cell in numbers])
        except (IndexError, ValueError):
            if not known and not re.search(r"\d[.,]\d", line):
                continue  # A title.
            raise EegkitError(f"{path}: line {number} is not a name and three numbers. Correct it.") from None
        if name in known:
            raise EegkitError(f"{path}: line {number} names '{name}' again. Give each electrode once.")
        if np.isfinite(place).all():
            known[name] = place
    radius = np.median([np.linalg.norm(place) for place in known.values()] or 0)
    factor = next(factor for limit, factor in _UNITS if radius < limit)
    return {name: factor * place for name, place in known.items()}


def _cells(line: str) -> list[str]:
    """By the first separator that gives four cells, so that a decimal comma is none."""
    splits = (re.split(separator, line.strip()) for separator in (" *\t", ";", r"(?<!,)\s+", ","))
    return [cell.strip().strip('"').strip() for cell in next((cells for cells in splits if len(cells) >= 4), [line])]


def _number(cell: str) -> float:
    return np.nan if cell.casefold() in ("", "n/a") else float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def _through_mne(path: Path | None, cap: str) -> dict[str, Doubles]:
    try:
        import mne
    except ImportError:
        raise EegkitError(f"{path or cap} needs MNE-Python. Install the extra: pip install 'eegkit[mne]'.") from None
    caps = {name.casefold(): name for name in mne.channels.get_builtin_montages()}
    if not path and cap.casefold() not in caps:
        raise EegkitError(f"there is no cap '{cap}'. {suggest(cap, [*_OWN_CAPS, *caps.values()])}")
    try:
        with mne.use_log_level("error"), warnings_aside(Warning):
            montage = (
                mne.channels.read_custom_montage(path)
                if path
                else mne.channels.make_standard_montage(caps[cap.casefold()])
            )
            # This brings them into the head's own axes.
            info = mne.create_info(montage.ch_names, 1, "eeg").set_montage(montage)
    except Exception as error:
        raise EegkitError(f"{path or cap}: MNE cannot read it ({error}). Give a table of name, x, y and z.") from error
    return {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}


def _check_axes(places: dict[str, Doubles], context: Context) -> None:
    """Where the names tell, as EEGLAB's x points to the nose."""
    sites = {label: site for label in places if (site := standard_site(label)) and places[label].any()}
    if len(sites) >= max(6, len(places) / 2):
        given = directions_on_sphere(np.array([places[label] for label in sites]))
        if np.median(np.vecdot(given, np.array(list(sites.values())))) < 0.8:
            context.warn(
                "these positions are far from the standard positions of these electrode names. Check the file's "
                "axes: x must point to the right ear, y to the nose, and z up."
            )
