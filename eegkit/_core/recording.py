"""The Recording: metadata plus one range read."""

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegkit._core import mne_bridge, notebook
from eegkit._core.channels import Channel, make_channels, retype, rows_with_repeats, select_channels
from eegkit._core.errors import EegkitError, abridge, blame, counted
from eegkit._core.timeline import Event, Segment

Samples: TypeAlias = NDArray[np.floating[Any]]
Read: TypeAlias = Callable[[int, int, list[int]], Samples]


@dataclass(frozen=True)
class HistoryEntry:
    """One step that was applied: what it was given, what it found, and the eegkit version that ran it."""

    method: str
    parameters: Mapping[str, Any]
    findings: Mapping[str, Any]
    version: str

    @property
    def shown_findings(self) -> dict[str, Any]:
        """Without those that are kept for programs, whose names begin with _."""
        return {key: value for key, value in self.findings.items() if not key.startswith("_")}


@dataclass(frozen=True)
class Origin:
    """The file that the history starts from, and the options that it was read with."""

    file: str
    format: str
    options: Mapping[str, Any]
    fingerprint: str = field(default="", compare=False)
    """Of a few of its samples, where a command made the result. A review knows its recording by it."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recording:
    """An immutable recording whose samples are read on demand, with `get`.

    `read(start, stop, rows)` is all that a reader or step supplies. It returns a new array of shape
    (len(rows), stop - start). It is never asked for an empty range or one out of bounds, and it may be called from
    several threads at once.
    """

    rate: float
    n_samples: int
    channels: Sequence[Channel]
    read: Read
    dtype: type[np.floating[Any]] = np.float32
    events: Sequence[Event] = ()
    segments: Sequence[Segment] = ()
    start_time: datetime | None = None
    warnings: Sequence[str] = ()
    history: Sequence[HistoryEntry] = ()
    origin: Origin | None = None
    files: Sequence[Path] = field(default=())
    """What the samples are read from; `write` never replaces these."""
    on_close: Sequence[Callable[[], None]] = ()
    """What `close` calls. A reader that holds a file open between reads lets go of it here."""

    def __post_init__(self) -> None:
        if isinstance(self.rate, bool) or not (isinstance(self.rate, Real) and 0 < float(self.rate) < math.inf):
            raise EegkitError(f"the sampling rate is {self.rate!r}. It must be a positive number of samples a second.")
        if np.dtype(self.dtype).name not in ("float32", "float64"):
            raise EegkitError(f"the dtype is {np.dtype(self.dtype)}. Give float32 or float64.")
        if self.n_samples < 1 or not self.channels:
            raise EegkitError("the recording holds no samples. It needs at least one sample of one channel.")
        if repeated := [name for name, count in Counter(c.name for c in self.channels).items() if count > 1]:
            raise EegkitError(f"channel names repeat: {abridge(repeated)}. Give each channel its own name.")
        segments = tuple(self.segments) or (Segment(0, self.n_samples),)
        if [0, *(s.stop for s in segments)] != [*(s.start for s in segments), self.n_samples] or any(
            s.stop <= s.start for s in segments
        ):
            raise EegkitError(f"the segments must cover samples 0 to {self.n_samples} in order, without gaps.")
        events = tuple(sorted(self.events, key=operator.attrgetter("sample")))
        if events and events[-1].sample > self.n_samples:
            raise EegkitError(
                f"event '{events[-1].label}' at sample {events[-1].sample} lies beyond the {self.n_samples} samples. "
                "Count events in samples from 0."
            )
        settled = {
            name: tuple(getattr(self, name)) for name in ("channels", "warnings", "history", "files", "on_close")
        }
        numbers = {"rate": float(self.rate), "n_samples": int(self.n_samples), "dtype": np.dtype(self.dtype).type}
        for name, value in {**settled, **numbers, "segments": segments, "events": events}.items():
            object.__setattr__(self, name, value)

    def get(
        self, start: int = 0, stop: int | None = None, channels: str | int | Iterable[str | int] | None = None
    ) -> Samples:
        """Samples `start` to `stop` as a new (channels, samples) array; voltages are in microvolts.

        `channels` holds names, types or indices. A name or index gives a row each time that it stands there.
        """
        stop = self.n_samples if stop is None else stop
        whole = isinstance(start, int | np.integer) and isinstance(stop, int | np.integer)
        if not (whole and 0 <= start <= stop <= self.n_samples):
            raise EegkitError(
                f"samples {start!r} to {stop!r} were asked for. Give whole numbers from 0 to {self.n_samples}."
            )
        rows, lines = rows_with_repeats(self.channels, channels)
        shape = (len(rows), int(stop - start))
        samples = np.empty(shape, self.dtype) if 0 in shape else self.read(int(start), int(stop), rows)
        samples = _shaped(np.require(samples, self.dtype, ["C", "W", "E"]), shape)
        return samples if lines is None else samples[lines]

    @property
    def duration(self) -> float:
        """In seconds, without the gaps."""
        return self.n_samples / self.rate

    @property
    def channel_names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    def plot(
        self,
        start: float = 0,
        seconds: float = 10,
        channels: str | int | Iterable[str | int] | None = None,
        scale: float | None = None,
    ) -> Any:
        """Draw so many seconds from `start` on with pyplot, and return the figure. `scale` is microvolts per row."""
        first, rows = round(start * self.rate), select_channels(self.channels, channels)
        if not (0 <= first < self.n_samples and seconds > 0 and rows and (scale is None or scale > 0)):
            raise EegkitError(
                f"there is nothing to plot. Give a `start` from 0 to {self.duration:g} s, `seconds` and `scale` above "
                "0, and channels that exist."
            )
        span = range(first, min(self.n_samples, first + math.ceil(min(seconds, self.duration) * self.rate)))
        shown = [self.channels[row] for row in rows]
        return notebook.plot_traces(lambda a, b: self.get(a, b, rows), span, self.rate, shown, self.events, scale)

    def _repr_html_(self) -> str:
        facts = {
            "Duration": f"{self.duration:g} s at {self.rate:g} Hz",
            "Gaps": str(len(self.segments) - 1 or ""),
            "Start": self.start_time.isoformat(" ", "seconds") if self.start_time else "",
            "File": self.origin.file if self.origin else "",
            "Steps": ", ".join(entry.method for entry in self.history),
            "Warnings": " ".join(self.warnings),
        }
        return notebook.facts_table(facts, self.channels, self.events)

    def replace(self, **changes: Any) -> Self:
        """A recording like this one, with the given fields changed."""
        return replace(self, **changes)

    def close(self) -> None:
        """Let go of the files, as leaving a `with` block does. Do not read it, or a result of it, afterwards."""
        for release in self.on_close:
            release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def to_mne(self) -> Any:
        """The whole recording as an `mne.io.RawArray`. Needs the extra `mne`."""
        raw = mne_bridge.to_raw(self.get, self.rate, self.channels, self.events, self.segments, self.start_time)
        return mne_bridge.with_history(raw, self.channels, self.history)

    def __repr__(self) -> str:
        return (
            f"<Recording: {len(self.channels)} channels x {self.n_samples} samples at {self.rate:g} Hz, "
            f"{counted(len(self.events), 'event')}>"
        )


def outline(recording: Recording) -> str:
    count = len(recording.channels)
    return f"{count} channel{'s' * (count != 1)}, {recording.n_samples / recording.rate:g} s at {recording.rate:g} Hz"


def _shaped(samples: Samples, shape: tuple[int, int]) -> Samples:
    if np.shape(samples) != shape:
        raise EegkitError(
            f"a plugin's read gave the shape {np.shape(samples)} where {shape} was due. Report this to its author."
        )
    return samples


def blamed_read(subject: object, read: Read) -> Read:
    """The read, with errors that name the file or step that it belongs to, whoever calls it later."""

    def blamed(start: int, stop: int, rows: list[int]) -> Samples:
        with blame(subject, alone=True):
            return _shaped(read(start, stop, rows), (len(rows), stop - start))

    return blamed


def from_array(
    data: ArrayLike,
    rate: float,
    names: Sequence[str],
    types: str | Sequence[str] | Mapping[str, str] | None = None,
    events: Iterable[Event] = (),
) -> Recording:
    """A recording of a copy of `data`, (channels, samples) in microvolts. float64 data stays float64.

    `types` is one type for all channels, a type for each, or a mapping from names; otherwise the names tell.
    """
    names = [names] if isinstance(names, str) else list(names)
    if np.ma.is_masked(data):
        raise EegkitError("from_array: some samples are masked. Fill them first, as with data.filled(np.nan).")
    try:
        given = np.atleast_2d(np.asarray(data))
    except ValueError as error:
        raise EegkitError("from_array: the rows of the data differ in length. Give (channels, samples).") from error
    if given.dtype.kind not in "fiu":
        raise EegkitError(f"from_array: the data is of type {given.dtype}. Give real numbers.")
    if given.ndim != 2 or len(given) != len(names):
        raise EegkitError(
            f"from_array: the data has the shape {given.shape}, but there are {len(names)} names. "
            "Give (channels, samples), and a name for each channel."
        )
    listed = [types] * len(names) if isinstance(types, str) else None if isinstance(types, Mapping) else types
    if listed is not None and len(listed) != len(names):
        raise EegkitError(f"from_array: there are {len(listed)} types for {len(names)} channels. Give one for each.")
    channels = make_channels([str(name) for name in names], types=None if listed is None else list(listed))
    dtype = np.float32 if np.can_cast(given.dtype, np.float32) else np.float64
    samples: Samples = np.array(given, dtype, order="C")
    return Recording(
        rate=rate,
        n_samples=samples.shape[1],
        channels=retype(channels, types) if isinstance(types, Mapping) else channels,
        read=lambda start, stop, rows: samples[rows, start:stop],
        dtype=dtype,
        events=[_as_event(event) for event in events],
    )


def from_mne(raw: Any) -> Recording:
    """A recording of a copy of an `mne.io.Raw`, lazy if that is. Its boundaries become segments."""
    return Recording(**mne_bridge.recording_fields(raw))


def _as_event(given: object) -> Event:
    if isinstance(given, Event):
        return given
    # The label must be text, or a row of MNE's events, (sample, 0, code), would pass with its code as the duration.
    if isinstance(given, tuple | list) and 2 <= len(given) <= 4 and isinstance(given[1], str):
        return Event(*given)
    raise EegkitError(f"from_array: {given!r} is no event. Give eegkit.Event(sample, label).")
