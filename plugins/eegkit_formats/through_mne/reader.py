"""The reader: MNE's function and arguments for each format, and what must be mended in its result."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import eegkit
from eegkit import Channel, EegkitError, Recording
from eegkit.plugin import Samples, make_channels, microvolts_per
from eegkit_formats._files import DataFile, read_head
from eegkit_formats._library import import_library
from eegkit_formats._options import scaled
from eegkit_formats.bids import SidecarReader
from eegkit_formats.brainvision.reader import belongs_to_header
from eegkit_formats.through_mne.ant import is_ant, open_ant
from eegkit_formats.through_mne.calls import calling_mne, import_mne
from eegkit_formats.through_mne.neuroscan import open_neuroscan
from eegkit_formats.through_mne.search import companions, is_curry_7, layout_beside, starts_recording

# The first tag of a FIF file: its identifier, of 20 bytes.
_FIF_MARK = bytes.fromhex("00000064 0000001f 00000014")
_NSX = (".ns2", ".ns3", ".ns4", ".ns5", ".ns6")
# No amplifier has so many volts a count. MNE's readers of eXimia and EGI files give microvolts there.
_COARSEST_COUNT = 1e-4
_NEDF_FRAME = 5


class MneReader(SidecarReader):
    """FIF, GDF, Neuroscan, ANT, Curry, Nihon Kohden and the other formats of MNE-Python. Needs the extra `mne`."""

    name = "mne"
    suffixes = (
        *(".fif", ".fif.gz", ".gdf", ".cnt", ".cdt", ".eeg", ".lay", ".data", ".raw", ".nxe", ".nedf"),
        *(*_NSX, ".sqd", ".con", ".ds", ".snirf"),
    )

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return head.startswith(_FIF_MARK) or is_foreign_dat(path)

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        return starts_recording(path)

    def open(self, path: Path) -> Recording:
        path = layout_beside(path) or path
        head = read_head(path, 16)
        if path.suffix.lower() == ".cnt" and is_ant(head):
            return open_ant(path).replace(files=[path, *companions(path)])
        is_fif = head.startswith(_FIF_MARK) or path.name.lower().endswith((".fif", ".fif.gz"))
        suffix = ".fif" if is_fif else path.suffix.lower()
        clue = " If it is BrainVision data, put its .vhdr beside it, or open that." * (suffix == ".eeg")
        mne, remedy = import_mne(clue), clue.strip() or "It may be cut off or damaged. Copy or export it again."
        data = DataFile(path) if path.is_file() else None
        with calling_mne(remedy) as told:
            raw = _open_raw(mne, path, suffix)
            if not is_fif:
                _mend_units(mne, raw, suffix)
            opened = eegkit.from_mne(raw)
        if suffix in (".nxe", ".raw"):
            pairs = zip(opened.channels, raw.info["chs"], strict=True)
            opened = scaled(opened, [1e-6 if c.unit == "uV" and of["cal"] > _COARSEST_COUNT else 1 for c, of in pairs])

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            with data.open() if data else nullcontext(), calling_mne(remedy):
                return _read_range(opened, suffix, start, stop, rows)

        if not is_fif:  # MNE trusts the header's length, and would fail only when the end is read.
            with calling_mne("Its last sample cannot be read, so it is cut off. Copy it again."):
                _read_range(opened, suffix, opened.n_samples - 1, opened.n_samples, [0])
        is_ours = is_fif and (raw.info["description"] or "").startswith("eegkit: ")
        notes = [f"MNE says: {text}" for text in dict.fromkeys(told) if "naming conventions" not in text]
        return opened.replace(
            read=read,
            channels=opened.channels if is_ours else _typed(opened.channels, is_fif=is_fif),
            warnings=[*opened.warnings, *notes],
            files=list(dict.fromkeys([path, *opened.files, *companions(path)])),
        )


def is_foreign_dat(path: Path) -> bool:
    """Whether it is a .dat file that the header beside it shows to be Curry's or Persyst's."""
    return (is_curry_7(path) or layout_beside(path) is not None) and not belongs_to_header(path)


def _open_raw(mne: Any, path: Path, suffix: str) -> Any:
    if suffix == ".cnt":
        return open_neuroscan(mne, path)
    if suffix == ".cdt" or is_curry_7(path):
        import_library("curryreader")
        return mne.io.read_raw_curry(path, verbose="warning")
    if suffix == ".data":
        if not companions(path):
            raise EegkitError(f"Nicolet's header {path.stem}.head is missing. Put it in the same folder.")
        return mne.io.read_raw_nicolet(path, ch_type="eeg", verbose="warning")
    openers = {".fif": mne.io.read_raw_fif, ".raw": mne.io.read_raw_egi} | dict.fromkeys(_NSX, mne.io.read_raw_nsx)
    return openers.get(suffix, mne.io.read_raw)(path, verbose="warning")


def _mend_units(mne: Any, raw: Any, suffix: str) -> None:
    """MNE scales voltages to volts, but drops the unit of those that it calls misc."""
    stated, fiff = getattr(raw, "_orig_units", None) or {}, mne.io.constants.FIFF
    for described, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        if suffix == ".eeg" and kind != "stim":  # Nihon Kohden's types are guessed from letters: CZ is misc for its Z.
            described["kind"], described["unit"] = fiff.FIFFV_EEG_CH, fiff.FIFF_UNIT_V
        elif kind == "misc" and microvolts_per(stated.get(described["ch_name"], "")) == 1:
            described["unit"] = fiff.FIFF_UNIT_V


def _read_range(opened: Recording, suffix: str, start: int, stop: int, rows: list[int]) -> Samples:
    if suffix == ".nedf":  # MNE reads rightly only from the start of a frame.
        return opened.read(start - start % _NEDF_FRAME, stop, rows)[:, start % _NEDF_FRAME :]
    if suffix == ".eeg":  # And Nihon Kohden's only within one block.
        bounds = [start, *(segment.start for segment in opened.segments if start < segment.start < stop), stop]
        return np.hstack([opened.read(first, last, rows) for first, last in pairwise(bounds)])
    return opened.read(start, stop, rows)


def _typed(channels: Sequence[Channel], *, is_fif: bool) -> list[Channel]:
    """MNE's readers call eeg whatever they know nothing of. A type that is stated yields only to a name that tells."""
    doubted = ("eeg",) if is_fif else ("seeg", "misc")
    kinds: list[str | None] = []
    for channel in channels:
        tells = channel.type in doubted and make_channels([channel.name])[0].type != "eeg"
        kinds.append(None if tells or (channel.type == "eeg" and not is_fif) else channel.type)
    named = make_channels([c.name for c in channels], [c.unit for c in channels], kinds)
    return [
        replace(new, name=old.name, position=old.position, bad=old.bad, reference=old.reference)
        for old, new in zip(channels, named, strict=True)
    ]
