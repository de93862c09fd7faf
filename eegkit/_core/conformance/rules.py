"""What readers, steps and exporters have to keep alike."""

import io
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stdout

import numpy as np

from eegkit._core.channels import microvolts_per
from eegkit._core.components import Component
from eegkit._core.errors import EegkitError, EegkitWarning, abridge
from eegkit._core.recording import Recording, Samples

_RANGES = 12
_METADATA = ("rate", "n_samples", "channels", "events", "segments", "start_time", "history")


def require(holds: object, remedy: str) -> None:
    if not holds:
        raise AssertionError(remedy)


@contextmanager
def checking(kind: str, cls: type[Component]) -> Iterator[None]:
    """Check the help texts, and what the block prints; put the plugin's name in front of a failure."""
    try:
        require(cls.__doc__, "it has no docstring. Write one: `eegkit methods` shows it.")
        for name, field in cls.model_fields.items():
            require(field.description, f"'{name}' has no help text. Give it Field(description=...).")
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()) as printed:
            warnings.simplefilter("ignore", EegkitWarning)
            yield
        require(not printed.getvalue(), f"it prints {printed.getvalue()[:40]!r}. Use findings and warnings instead.")
    except AssertionError as error:
        error.args = (f"{kind} '{cls.name}': {error}",)
        raise


@contextmanager
def may_refuse(given: str) -> Iterator[None]:
    """The block may end in an EegkitError, and in no other."""
    remedy = "Test for this, and raise eegkit.EegkitError with the cause and the remedy."
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except EegkitError as error:
        # The host's own complaints about a plugin are no refusal.
        require("to its author" not in str(error), f"given {given}: {error} {remedy}")
    except AssertionError as error:
        raise AssertionError(f"given {given}: {error or 'an assert failed. ' + remedy}") from error
    except Exception as error:
        raise AssertionError(f"given {given}, it raises {type(error).__name__}: {error}. {remedy}") from error


def same(one: Samples, other: Samples, tolerance: float | Samples = 0.0) -> bool:
    return one.shape == other.shape and bool(np.isclose(one, other, 0, tolerance, equal_nan=True).all())


def differences(one: Recording, other: Recording) -> str:
    """The parts in which two recordings differ, in words."""
    parts = [part for part in _METADATA if getattr(one, part) != getattr(other, part)]
    return ", ".join(parts) or ("" if same(one.get(), other.get()) else "samples")


def check_range_read(recording: Recording, tolerance: float = 0.0) -> None:
    for channel in recording.channels:
        require(
            channel.unit == "uV" or not microvolts_per(channel.unit),
            f"channel '{channel.name}' has the unit '{channel.unit}'. Scale voltages to microvolts, named 'uV'.",
        )
    length, everyone = recording.n_samples, list(range(len(recording.channels)))
    whole = _read(recording, 0, length, everyone).copy()
    require(same(recording.get(), whole), "a second read gives other samples. Keep no state between reads.")
    for rows in (everyone, everyone[:1]):
        _read(recording, 0, length, rows)[:] = np.e
        require(same(recording.get(), whole), "`read` hands out its own storage, which callers change. Return a copy.")

    def check(start: int, stop: int, rows: list[int], *, remedy: str) -> None:
        require(
            same(_read(recording, start, stop, rows), whole[rows, start:stop], tolerance),
            f"{_call(start, stop, rows)} differs from that part of a whole read. {remedy}",
        )

    for rows in (everyone[::-1], everyone[-1:], everyone[:1]):
        check(0, length, rows, remedy="Give the rows asked for, in that order, whichever others are asked for.")
    rng = np.random.default_rng(0)
    spans = [(0, 1), (length - 1, length), *((s.start - 1, s.start + 1) for s in recording.segments[1:4])]
    spans += [(int(ends.min()), int(ends.max()) + 1) for ends in rng.integers(0, length, (_RANGES, 2))]
    asked: list[tuple[int, int, list[int]]]
    asked = [(start, stop, rng.permutation(everyone)[: rng.integers(1, 5)].tolist()) for start, stop in spans]
    for request in asked:
        check(*request, remedy="Check the offsets; a filter needs a margin, which `with_margin` gives.")
    shared = "It does so only while other threads read: share no file position or buffer between calls."
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda request: check(*request, remedy=shared), asked * 2))


def _read(recording: Recording, start: int, stop: int, rows: list[int]) -> Samples:
    try:
        return recording.get(start, stop, rows)
    except Exception as error:
        raise AssertionError(
            f"{_call(start, stop, rows)} fails ({type(error).__name__}: {error}). It must give an array of the "
            "shape (len(rows), stop - start) for any range and rows, also on several threads at once."
        ) from error


def _call(start: int, stop: int, rows: list[int]) -> str:
    return f"read({start}, {stop}, [{abridge(map(str, rows), 4)}])"
