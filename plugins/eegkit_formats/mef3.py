"""MEF 3.0 sessions, through mef3io: it checks sizes and CRCs, where pymef may crash on a cut-off file."""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, SecretStr

from eegkit import Channel, EegkitError, Event, Recording
from eegkit.plugin import Samples, make_channels
from eegkit_formats._clock import Clock, Mark
from eegkit_formats._fields import check_rate, some
from eegkit_formats._library import as_damage, import_library, quietly
from eegkit_formats._options import unit_gains
from eegkit_formats._rates import at_higher_rate
from eegkit_formats.bids import SidecarReader

_MICROSECONDS = 10**6
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# In samples. mef3io rounds a block's time to a sample, so a run of blocks ends well before it drifts by half.
_GRID_TOLERANCE = 0.15
# In samples. A smaller step between two runs is the clock's drift.
_SHORTEST_GAP = 2
# A system log may name the patient, and a line-noise template is no event.
_NO_EVENTS = ("SyLg", "LNTP")


class Mef3Reader(SidecarReader):
    """MEF 3.0 (Multiscale Electrophysiology Format): a .mefd folder. Needs the extra `formats`."""

    name = "mef3"
    suffixes = (".mefd",)

    password: SecretStr | None = Field(None, description="Of an encrypted session; that of level 1 is enough.")

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return path.is_dir() and any(path.glob("*.timd"))

    def open(self, path: Path) -> Recording:
        mef3io = import_library("mef3io")
        if not self.detect(path, b""):
            raise EegkitError(
                "it is no folder with channels (*.timd), so it is no MEF 3 session. Copy all of it again."
            )
        if path.suffix.lower() != ".mefd":
            raise EegkitError("a MEF 3 session's name must end in .mefd. Rename the folder.")
        with as_damage("mef3io"), quietly():
            try:
                # The host owns the threads.
                session = mef3io.Reader(
                    str(path), self.password.get_secret_value() if self.password else "", n_threads=1
                )
            except mef3io.PasswordError:
                cause = "the password is wrong" if self.password else "it is encrypted"
                raise EegkitError(f"{cause}. Give its password with --option password=... (password=).") from None
            return _recording(session, path)


def _recording(session: Any, path: Path) -> Recording:
    warnings: list[str] = []
    infos = sorted((info for name in session.channels if (info := session.info(name))["number_of_samples"]), key=_order)
    if not infos:
        raise EegkitError("none of its channels holds samples. Copy or export it again.")
    names, rates = [info["name"] for info in infos], [info["sampling_frequency"] for info in infos]
    if empty := sorted({folder.stem for folder in path.glob("*.timd")} - set(names)):
        warnings.append(f"left out the channels without samples: {some(empty)}.")
    for own in rates:
        check_rate(own)
    rate = max(rates)
    spans = {info["name"]: _runs(session, info) for info in infos}
    runs = _merged({run for name, own in zip(names, rates, strict=True) if own == rate for run in spans[name]}, rate)
    times = [begin for begin, _ in runs]
    bounds = [0, *accumulate(round((end - begin) * rate / _MICROSECONDS) for begin, end in runs)]
    clock = _clock(runs, bounds, rate)

    # Without a conversion factor, mef3io gives the stored counts.
    units = ["" if info["units_conversion_factor"] == 0 else info["units_description"] or "uV" for info in infos]
    channels = make_channels(names, units)
    remarks: dict[str, list[Any]] = {
        "channels without a conversion factor keep their counts, and have no unit": [not unit for unit in units],
        "channels that name no unit are read as microvolts": [
            unit and not info["units_description"] for unit, info in zip(units, infos, strict=True)
        ],
        "where blocks overlap in time, the later one replaces samples of the earlier": [
            any((end - begin) * own > _MICROSECONDS / 2 for (_, end), (begin, _) in pairwise(spans[name]))
            for name, own in zip(names, rates, strict=True)
        ],
        f"slower channels are raised to {rate:g} Hz": [own < rate for own in rates],
        "some channels lack samples that others have, and hold NaN there": [
            info["number_of_samples"] < math.floor(bounds[-1] * own / rate) - len(runs) * (own < rate)
            for info, own in zip(infos, rates, strict=True)
        ],
    }
    for remark, applies in remarks.items():
        if any(applies):
            warnings.append(f"{remark}: {some(name for name, it in zip(names, applies, strict=True) if it)}.")
    return Recording(
        rate=rate,
        n_samples=bounds[-1],
        channels=channels,
        read=_Signals(session, names, rates, channels, unit_gains(units).astype(np.float32), times, bounds).read,
        events=list(_events(session, clock, times[0], names, warnings)),
        segments=clock.segments,
        start_time=_start_time(times[0], infos[0]),
        warnings=warnings,
        files=[path],
        on_close=[session.close],
    )


def _order(info: dict[str, Any]) -> tuple[int, str]:
    """By the amplifier's numbers, and then by name, with A2 before A10."""
    return info["acquisition_channel_number"], re.sub(r"\d+", lambda digits: digits[0].zfill(9), info["name"])


def _runs(session: Any, info: dict[str, Any]) -> list[tuple[int, int]]:
    """From when to when, in microseconds, a channel's blocks lie on one grid of samples."""
    name, period = info["name"], _MICROSECONDS / info["sampling_frequency"]
    blocks = session.block_envelope(name)
    begins, ends = blocks["start_uutc"], blocks["end_uutc"]
    before = np.concatenate([[0], np.cumsum(np.rint((ends - begins) / period))])
    if before[-1] != info["number_of_samples"] or (np.diff(begins) <= 0).any():
        raise EegkitError(f"the index of channel '{name}' is damaged or cut off. Copy or export it again.")
    # Decoding each file's last block shows now whether it is cut off.
    for last in np.cumsum([segment["number_of_blocks"] for segment in session.segments(name)]) - 1:
        session.read(name, int(begins[last]), int(ends[last]))
    drift = np.rint(((begins - begins[0]) / period - before[:-1]) / _GRID_TOLERANCE)
    edges = [0, *(np.flatnonzero(np.diff(drift)) + 1), len(begins)]
    return [(int(begins[a]), int(begins[a]) + round((before[b] - before[a]) * period)) for a, b in pairwise(edges)]


def _merged(runs: Iterable[tuple[int, int]], rate: float) -> list[tuple[int, int]]:
    """The times in which any channel has samples."""
    merged: list[tuple[int, int]] = []
    for begin, end in sorted(runs):
        if merged and (begin == merged[-1][0] or begin < merged[-1][1] - _SHORTEST_GAP * _MICROSECONDS / rate):
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((begin, end))
    return merged


def _clock(runs: list[tuple[int, int]], bounds: list[int], rate: float) -> Clock:
    """Its stamps are seconds since the first sample."""
    starts, stamps = [0], {}
    for index, (begin, _) in enumerate(runs):
        first, last = bounds[index], bounds[index + 1] - 1
        if index and round((begin - runs[index - 1][1]) * rate / _MICROSECONDS) >= _SHORTEST_GAP:
            starts.append(first)
        stamps[first] = (begin - runs[0][0]) / _MICROSECONDS
        stamps[last] = stamps[first] + (last - first) / rate
    return Clock(starts, list(stamps), list(stamps.values()), rate, 0)


@dataclass(frozen=True)
class _Signals:
    """Run i begins at `times[i]`, and holds the samples from `bounds[i]` to `bounds[i + 1]` at the highest rate."""

    session: Any
    names: list[str]
    rates: list[float]
    channels: Sequence[Channel]
    gains: Samples
    times: list[int]
    bounds: list[int]

    def read(self, start: int, stop: int, rows: list[int]) -> Samples:
        by_rate = defaultdict(list)
        for line, row in enumerate(rows):
            by_rate[self.rates[row]].append(line)
        runs = range(bisect_right(self.bounds, start) - 1, bisect_left(self.bounds, stop))
        if len(by_rate) == len(runs) == 1:
            return self._of_run(runs[0], start, stop, rows)
        out = np.empty((len(rows), stop - start), np.float32)
        for run in runs:
            low, high = max(start, self.bounds[run]), min(stop, self.bounds[run + 1])
            for lines in by_rate.values():
                out[lines, low - start : high - start] = self._of_run(run, low, high, [rows[line] for line in lines])
        return out

    def _of_run(self, run: int, start: int, stop: int, rows: list[int]) -> Samples:
        """Of channels of one rate."""
        first, rate, read = self.bounds[run], self.rates[rows[0]], partial(self._stored, self.times[run])
        if rate < max(self.rates):
            ratio = Fraction(max(self.rates) / rate).limit_denominator(10**6)
            length = math.ceil((self.bounds[run + 1] - first) / ratio)
            slow = Recording(rate=rate, n_samples=length, channels=self.channels, read=read)
            return at_higher_rate(slow, ratio).read(start - first, stop - first, rows)
        return read(start - first, stop - first, rows)

    def _stored(self, time: int, start: int, stop: int, rows: list[int]) -> Samples:
        period = _MICROSECONDS / self.rates[rows[0]]
        begin = time + round(start * period)
        with as_damage("mef3io"):
            out: Samples = self.session.read(
                [self.names[row] for row in rows], begin, begin + round((stop - start) * period), dtype="float32"
            )
        if (self.gains[rows] != 1).any():
            out *= self.gains[rows, None]
        return out


def _events(session: Any, clock: Clock, zero: int, names: list[str], warnings: list[str]) -> Iterator[Event]:
    try:
        records = session.records(level="all")
    except RuntimeError:
        warnings.append("its records are damaged or need the password of level 2, so it has no events.")
        return
    by_channel = defaultdict(list)
    for record in records:
        if record["type"] not in _NO_EVENTS:
            time = record.get("earliest_onset") or record["time"]
            label = (record.get("text") or record.get("annotation") or record.get("name") or "").strip()
            label = "/".join(filter(None, ["Seizure", label])) if record["type"] == "Seiz" else label or record["type"]
            duration = record.get("duration") or record.get("stimulus_duration") or 0
            by_channel[record["channel"]].append(Mark((time - zero) / _MICROSECONDS, duration / _MICROSECONDS, label))
    for name, marks in by_channel.items():
        yield from (replace(event, channels=(name,) if name in names else ()) for event in clock.place(marks, warnings))


def _start_time(microseconds: int, info: dict[str, Any]) -> datetime | None:
    """A session that hides its date counts from 1970."""
    with suppress(OverflowError):
        if (time := _EPOCH + timedelta(microseconds=microseconds)).year > _EPOCH.year:
            zone = info["gmt_offset"] or 0
            return time.astimezone(timezone(timedelta(seconds=zone))) if abs(zone) < 86400 else time
    return None
