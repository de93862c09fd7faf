"""What the XML files say of the channels."""

import re
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit.plugin import microvolts_per
from eegkit_formats._fields import check_gain, count, number, some, whole
from eegkit_formats.mff.files import Blocks, Folder, text_of

_ELECTRODE, _REFERENCE = "0", "1"
_NASION, _LEFT_EAR, _RIGHT_EAR = "2002", "2011", "2010"


@dataclass(frozen=True)
class Sensor:
    """Row `row` of a stream. A type of None is told from the name."""

    row: int
    name: str
    unit: str = "uV"
    type: str | None = "eeg"
    position: tuple[float, float, float] | None = None
    reference: bool = False


def eeg_sensors(folder: Folder, n_channels: int, warnings: list[str]) -> list[Sensor]:
    sensors = [Sensor(row, f"E{row + 1}") for row in range(n_channels)]
    try:
        layout = _electrodes(folder.xml("sensorLayout.xml"), "sensorLayout.xml", n_channels)
        sensors = [
            Sensor(row, _electrode_name(entry, row), reference=text_of(entry, "type") == _REFERENCE)
            for row, entry in enumerate(layout)
        ]
    except EegkitError as error:
        warnings.append(f"the sensors are named by their order, and the reference is unknown: {error}")
    try:
        places = _positions(folder.xml("coordinates.xml"), n_channels)
        sensors = [replace(sensor, position=tuple(place)) for sensor, place in zip(sensors, places, strict=True)]
    except EegkitError as error:
        warnings.append(f"the sensors' positions are unknown: {error}")
    return sensors


def _electrodes(root: Element, file: str, n_channels: int) -> list[Element]:
    found = [entry for entry in root.iter("sensor") if text_of(entry, "type") in (_ELECTRODE, _REFERENCE)]
    if all(re.fullmatch(r"[0-9]{1,9}", text_of(entry, "number")) for entry in found):
        found.sort(key=lambda entry: int(text_of(entry, "number")))
    # A stream may lack the reference, which comes last.
    if len(found) == n_channels + 1 and text_of(found[-1], "type") == _REFERENCE:
        found.pop()
    if len(found) != n_channels:
        raise EegkitError(f"{file} lists {count(len(found), 'sensor')} for {count(n_channels, 'channel')}.")
    return found


def _electrode_name(entry: Element, row: int) -> str:
    name, label = text_of(entry, "name"), text_of(entry, "number")
    if name not in ("", "None"):  # mffpy writes a blank name as "None".
        return name
    return f"E{label if label and text_of(entry, 'type') == _ELECTRODE else row + 1}"


def _positions(root: Element, n_channels: int) -> NDArray[np.float64]:
    """In metres. With the three landmarks, x runs through the ears and y through the nasion."""

    def metres(entry: Element) -> NDArray[np.float64]:
        return np.array([number(text_of(entry, axis), "a coordinate in coordinates.xml") / 100 for axis in "xyz"])

    places: NDArray[np.float64] = np.array(
        [metres(entry) for entry in _electrodes(root, "coordinates.xml", n_channels)]
    )
    # Older files have no identifier, and put it in the number.
    marks = {text_of(entry, "identifier") or text_of(entry, "number"): entry for entry in root.iter("sensor")}
    if not marks.keys() >= {_NASION, _LEFT_EAR, _RIGHT_EAR}:
        return places
    nasion, left, right = (metres(marks[key]) for key in (_NASION, _LEFT_EAR, _RIGHT_EAR))
    across, up = right - left, np.cross(right - left, nasion - left)
    if np.linalg.norm(up) < 1e-9:
        return places
    axes = np.array([axis / np.linalg.norm(axis) for axis in (across, np.cross(up, across), up)])
    origin = left + axes[0] * (axes[0] @ (nasion - left))
    return np.asarray((places - origin) @ axes.T)


def pns_sensors(folder: Folder, blocks: Blocks, warnings: list[str]) -> list[Sensor]:
    """The physiological channels. The stream may end in a blank one that pnsSet.xml does not list."""
    n_channels = blocks.n_channels
    try:
        listed = list(folder.xml("pnsSet.xml").iter("sensor"))
    except EegkitError as error:
        warnings.append(f"the PNS channels' names and units are unknown: {error}")
        listed = []
    else:
        if listed and len(listed) == n_channels - 1 and blocks.is_blank(n_channels - 1):
            n_channels -= 1
        if len(listed) != n_channels:
            warnings.append(
                f"pnsSet.xml lists {count(len(listed), 'sensor')} for {count(n_channels, 'PNS channel')}. "
                "They are matched in order: check the names."
            )
    numbers = [text_of(entry, "number") for entry in listed]
    if sorted(numbers) == sorted(map(str, range(len(listed)))):
        listed.sort(key=lambda entry: int(text_of(entry, "number")))
    sensors = [
        Sensor(row, text_of(entry, "name") or f"PNS{row + 1}", text_of(entry, "unit"), None)
        for row, entry in enumerate(listed[:n_channels])
    ]
    return sensors + [Sensor(row, f"PNS{row + 1}", "", "misc") for row in range(len(sensors), n_channels)]


def gains(info: Element, sensors: list[Sensor], warnings: list[str]) -> list[float]:
    """For each sensor the factor from stored values to its unit: the amplifier's gain calibration, if there is one."""
    tables = [
        {
            whole(entry.get("n", "").strip(), "the channel of a gain") - 1: number(entry.text or "", "a gain (GCAL)")
            for entry in calibration.iter("ch")
        }
        for calibration in info.iter("calibration")
        if text_of(calibration, "type").upper() == "GCAL"
    ]
    if any(table != tables[0] for table in tables):
        warnings.append(f"it holds {len(tables)} gain calibrations; the first is applied throughout.")
    table = tables[0] if tables else {}
    # A flat reference needs no gain, and may have none.
    factors = [table.get(sensor.row) or 1.0 for sensor in sensors]
    if table and (lacking := [s.name for s in sensors if not table.get(s.row) and not s.reference]):
        warnings.append(f"the gain calibration lacks {some(lacking)}; the stored values are read as they stand.")
    return [check_gain(f * (microvolts_per(s.unit) or 1), s.name) for f, s in zip(factors, sensors, strict=True)]
