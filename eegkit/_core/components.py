"""What plugins subclass. A class's fields are its parameters, its config schema, its help and its history entry."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from eegkit._core.errors import EegkitError, suggest

if TYPE_CHECKING:
    from eegkit._core.context import Context
    from eegkit._core.recording import Recording


class Component(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    name: ClassVar[str]


class Step(Component):
    """A method: it takes a recording and returns a new one."""

    rehearse: ClassVar[bool] = False
    """Let a pipeline call `run` without samples first, so that a misfit with the recording shows before any work.

    Set it if `run` has no side effects, and either reads no samples or keeps the rate, length and channels.
    """

    @abstractmethod
    def run(self, recording: Recording, context: Context) -> Recording: ...


class Reader(Component):
    """A file format to read. Its fields are the options of `eegkit.read`."""

    suffixes: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        """Whether the content is of this format. `head` is the file's first 4 kB, or empty for a folder.

        Where no reader knows the content, the suffix decides.
        """
        return False

    @abstractmethod
    def read(self, path: Path) -> Recording: ...


class Exporter(Component):
    """A file format to write. Its fields are the options of `eegkit.write`."""

    suffixes: ClassVar[tuple[str, ...]] = ()
    companions: ClassVar[tuple[str, ...]] = ()
    """The suffixes of the other files that it writes beside the one named."""

    @abstractmethod
    def write(self, recording: Recording, path: Path, context: Context) -> None:
        """Write to `path`, which lies in an empty folder; the host moves the files into place once all are whole."""


_C = TypeVar("_C", bound=Component)


def configure(cls: type[_C], parameters: Mapping[str, Any]) -> _C:
    """Validate the parameters, and word every fault for a user."""
    by_folded = {field.casefold(): field for field in cls.model_fields}
    given = {by_folded.get(str(key).casefold(), key): value for key, value in parameters.items()}
    if len(given) < len(parameters):
        raise EegkitError("a parameter is given twice, in different letter case. Remove one.")
    try:
        return cls.model_validate(given)
    except ValidationError as error:
        faults: dict[str, list[Mapping[str, Any]]] = {}
        for fault in error.errors():
            faults.setdefault(str(fault["loc"][0]) if fault["loc"] else "", []).append(fault)
        raise EegkitError(" ".join(_explain(cls, key, given, found) for key, found in faults.items())) from None


def _explain(cls: type[Component], key: str, given: Mapping[str, Any], faults: list[Mapping[str, Any]]) -> str:
    if faults[0]["type"] == "extra_forbidden" and key not in cls.model_fields:
        remedy = suggest(key, cls.model_fields) if cls.model_fields else f"'{cls.name}' takes none."
        return f"there is no parameter '{key}'. {remedy}"
    if key and key not in given:
        return f"the parameter '{key}' is required. {cls.model_fields[key].description or 'Give it a value.'}"
    # A union reports once for each of its members.
    reasons = dict.fromkeys(
        fault["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".") for fault in faults
    )
    reason = ", or ".join(reasons).replace(", or it should be", ", or")
    return f"{key} = {given[key]!r} is not valid: {reason}." if key else f"{reason}."
