"""What plugins subclass. A class's fields are its parameters, its config schema, its help and its history entry."""

from __future__ import annotations

import inspect
import re
import textwrap
import types
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TypeAlias, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import to_jsonable_python

from eegkit._core.config import format_value
from eegkit._core.errors import EegkitError, suggest

if TYPE_CHECKING:
    from eegkit._core.context import Context
    from eegkit._core.recording import Recording


Names: TypeAlias = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
"""A parameter that takes one name or a list of them."""

_PARAMETERS = "\n\nParameters, in a config or for eegkit.apply:"
_TYPE_WORDS = {int: "integer", float: "number", str: "text", bool: "true or false"}


class Component(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    name: ClassVar[str]


class Step(Component):
    """A method: it takes a recording and returns a new one."""

    rehearse: ClassVar[bool] = False
    """Let a pipeline call `run` without samples first, so that a misfit with the recording shows before any work.

    Set it if `run` has no side effects, and either reads no samples, or else keeps the rate, length and channels and
    adds no event that a later step may need.
    """

    is_filter: ClassVar[bool] = False
    """It does the same to any signal, as its parameters ask: a filter, a montage, a fixed reference, a selection.

    The audit shows what such a step takes apart from harm.
    """

    removal_labels: ClassVar[tuple[str, ...]] = ()
    """The labels of its events that each stand for one removal. A review may undo these: see `context.review`."""

    methods_citations: ClassVar[Mapping[str, str]] = {}
    """References by their short form, such as "Perrin et al., 1989". Those that `methods_sentence` names are listed."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """So that `help` shows the parameters."""
        if cls.__doc__ and cls.model_fields:
            lines = (f"{name}: {text}" for name, text in parameter_rows(cls))
            listed = (textwrap.fill(line, 100, initial_indent="    ", subsequent_indent=" " * 8) for line in lines)
            cls.__doc__ = "\n".join([own_doc(cls) + _PARAMETERS, *listed])

    @abstractmethod
    def run(self, recording: Recording, context: Context) -> Recording: ...

    @property
    def only_for_one_recording(self) -> str:
        """If its parameters make sense for a single recording only: why, and what to do. A batch then refuses it."""
        return ""

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        """What it did, for a paper's methods: in the past tense, or empty if it did nothing."""
        return generic_sentence(self.name, self.model_dump(mode="json", exclude_defaults=True))


class Reader(Component):
    """A file format to read. Its fields are the options of `eegkit.read`."""

    suffixes: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        """Whether the content is of this format. `head` is the file's first 4 kB, or empty for a folder.

        Where no reader knows the content, the suffix decides.
        """
        return False

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        """Whether a search of a folder takes this file, which fits the reader by its content or suffix.

        Say no to a recording's companions and to notes, but yes to a damaged recording, so that it is reported.
        """
        return True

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
_HOST_KEYWORDS: dict[type[Component], tuple[str, ...]] = {
    Step: ("method", "registry", "runtime"),
    Reader: ("path", "format", "types", "registry"),
    Exporter: ("recording", "path", "format", "overwrite", "registry", "runtime"),
}


def configure(cls: type[_C], parameters: Mapping[str, Any]) -> _C:
    """Validate the parameters, and word every fault for a user."""
    by_folded = {field.casefold(): field for field in cls.model_fields}
    given = {by_folded.get(str(key).casefold(), key): value for key, value in parameters.items()}
    if len(given) < len(parameters):
        raise EegkitError("a parameter is given twice, in different letter case. Remove one.")
    for key in given.keys() & cls.model_fields.keys():
        if isinstance(given[key], str):
            given[key] = _choices(cls.model_fields[key].annotation).get(given[key].casefold(), given[key])
    try:
        component = cls.model_validate(given)
    except ValidationError as error:
        faults: dict[str, list[Mapping[str, Any]]] = {}
        for fault in error.errors():
            faults.setdefault(str(fault["loc"][0]) if fault["loc"] else "", []).append(fault)
        raise EegkitError(" ".join(_explain(cls, key, given, found) for key, found in faults.items())) from None
    for key, value in given.items():
        if _became_number(value, getattr(component, key, None)):
            raise EegkitError(f"{key} = {value!r} is not valid: it should be a number, not true or false.")
    return component


def _choices(annotation: Any) -> dict[str, str]:
    """The words that a parameter may be, by their folded spelling, where that is unambiguous."""
    if get_origin(annotation) is not Literal:
        return {folded: word for member in get_args(annotation) for folded, word in _choices(member).items()}
    words = [word for word in get_args(annotation) if isinstance(word, str)]
    by_folded = {word.casefold(): word for word in words}
    return by_folded if len(by_folded) == len(words) else {}


def _became_number(given: Any, validated: Any) -> bool:
    """pydantic takes true for 1, which would turn `lowpass = true` into a filter at 1 Hz."""
    if isinstance(given, list | tuple) and isinstance(validated, list | tuple):
        return any(map(_became_number, given, validated))
    if isinstance(given, Mapping) and isinstance(validated, Mapping | BaseModel):
        return any(_became_number(value, dict(validated).get(key)) for key, value in given.items())
    return isinstance(given, bool | np.bool_) and type(validated) in (int, float)


def check_class(cls: Any, base: type[Component]) -> None:
    """Refuse a class that a config could not name, set or repeat."""
    if not (isinstance(cls, type) and issubclass(cls, base) and isinstance(getattr(cls, "name", None), str)):
        raise TypeError(f"{cls!r} is not a subclass of eegkit.plugin.{base.__name__} with a `name`")
    if missing := sorted(cls.__abstractmethods__):
        raise TypeError(f"{cls.__name__} lacks the method `{missing[0]}`")
    if isinstance(getattr(cls, "suffixes", ()), str) or isinstance(getattr(cls, "companions", ()), str):
        raise TypeError(f'the suffixes of {cls.__name__} must be a tuple, as in (".abc",)')
    for key, field in cls.model_fields.items():
        if key in _HOST_KEYWORDS[base]:
            raise TypeError(f"{cls.__name__} has a parameter '{key}', a name that eegkit uses itself")
        if type(None) in get_args(field.annotation) and field.default is not None:
            raise TypeError(f"{cls.__name__}.{key} may be None, so it must default to None: TOML has no null")


def _explain(cls: type[Component], key: str, given: Mapping[str, Any], faults: list[Mapping[str, Any]]) -> str:
    if faults[0]["type"] == "extra_forbidden" and key not in cls.model_fields:
        remedy = suggest(key, cls.model_fields) if cls.model_fields else f"'{cls.name}' takes none."
        return f"there is no parameter '{key}'. {remedy}"
    if key and key not in given:
        field = next(own for name, own in cls.model_fields.items() if key in (name, own.alias, own.validation_alias))
        return f"the parameter '{key}' is required. {field.description or 'Give it a value.'}"
    # A union reports once for each of its members.
    reasons = dict.fromkeys(
        fault["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".") for fault in faults
    )
    reason = ", or ".join(reasons).replace(", or it should be", ", or")
    if key and re.fullmatch(r"-?\d+,\d+", str(given[key])):
        reason += ". Write decimals with a point"
    return f"{key} = {given[key]!r} is not valid: {reason}." if key else f"{reason}."


def generic_sentence(method: str, parameters: Mapping[str, Any]) -> str:
    given = ", ".join(f"{key} = {format_value(value)}" for key, value in parameters.items() if value is not None)
    return f"The step '{method}' was applied{f' ({given})' * bool(given)}."


def own_doc(cls: type[Component]) -> str:
    """The docstring as its author wrote it."""
    return inspect.cleandoc((cls.__doc__ or "").partition(_PARAMETERS)[0]).rstrip()


def parameter_rows(cls: type[Component]) -> list[tuple[str, str]]:
    rows = []
    for name, field in cls.model_fields.items():
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        usual = "optional" if default is None else f"default {format_value(to_jsonable_python(default, fallback=str))}"
        kind = _type_words(field.annotation)
        rows.append(
            (name, f"{field.description or ''} [{kind}; {'required' if field.is_required() else usual}]".lstrip())
        )
    return rows


def _type_words(annotation: Any) -> str:
    origin, members = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type_words(members[0])
    if origin is Literal:
        return " or ".join(map(format_value, members))
    if origin in (Union, types.UnionType):
        return " or ".join(_type_words(member) for member in members if member is not type(None))
    if origin in (list, tuple, Sequence) and members:
        return f"list of {_type_words(members[0])}"
    return _TYPE_WORDS.get(annotation) or str(getattr(annotation, "__name__", annotation))
