"""Pipelines as TOML: `[[step]]` tables, and an optional `[read]` table of the options of `eegkit.read`.

Valid TOML is taken as it stands. Other text is mended with a warning for each line, or else explained.
"""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from eegkit._core.errors import EegkitError, emit, suggest

_TABLES = ("step", "read")

_DOUBLE = "\u201c\u201d\u201e\u00ab\u00bb"
_SINGLE = "\u2018\u2019\u201a"
# Text and comments come first, so that nothing within them is touched.
_TOKENS = re.compile(
    r'''(?P<kept>"""(?s:\\.|.)*?"{3,5}|\'\'\'(?s:.*?)'{3,5}|"(?:\\.|[^"\\\n])*"(?!\w)|'[^'\n]*'(?!\w)|\#.*)'''
    rf'''|["{_DOUBLE}](?P<double>[^"{_DOUBLE}\n]*)["{_DOUBLE}]|['{_SINGLE}](?P<single>[^'{_SINGLE}\n]*)['{_SINGLE}]'''
    r"|(?P<invisible>[\u200b-\u200f\u2060\ufeff\u00ad\x1a])|(?P<space>[^\S\n])|(?P<minus>[\u2212\u2013])"
    r"|(?P<truth>\b(?i:true|false)\b(?![^\S\n]*=))|(?P<point>(?<![\w.])\.(?=\d))"
)
_TITLE = re.compile(r"\A(?:(?:[^=\[\n]*|[ \t]*#.*)\n)+")
_UNCOMMENTED = re.compile(r"(?m)^[ \t]*[^#\s].*")
_DECIMAL_COMMA = re.compile(r"(?m)^([ \t]*[\w-]+ *= *)(-?\d+),(\d+)(?= *(?:#.*)?$)")
_CAUSES = {
    r"^\s*(?:;|//|%)": "A comment begins with #.",
    r'"[^"]*\\': "In double quotes a backslash is an escape. Put a Windows path in single quotes.",
    r"=\s*-?[1-9]\d{0,2},\d{3}\s*(?:#|$)": "That comma may mark decimals or thousands. Write 1.5 or 1500.",
    r"\d, *\d|\d\s*;": "Write decimals with a point, and lists in brackets with commas: [0.5, 40].",
    r"=\s*-?[\d.]+\s*[^\W\d_e]": "Write the number without its unit.",
    r"=[\s\[]*[^\W\d]": 'Put text in quotes, as in method = "highpass".',
    r"^[^=\[]*$": "Write key = value, or begin a comment with #.",
}


def parse_config(text: str) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The steps and the read options."""
    folded = fold_keys(parse_toml(text))
    for key in folded:
        if key in ("plugin", "plugins"):
            raise EegkitError("a config cannot load code. Install the plugin, or name its file with --plugin.")
        if key not in _TABLES:
            raise EegkitError(f"a pipeline holds [[step]] and [read] tables, and no '{key}'. {suggest(key, _TABLES)}")
    steps, options = folded.get("step", []), folded.get("read", {})
    if "step" not in folded or not isinstance(steps, list) or not all(isinstance(step, dict) for step in steps):
        raise EegkitError('it has no steps. Begin each with [[step]], in double brackets, and then method = "...".')
    if not isinstance(options, dict):
        raise EegkitError("the read options must stand in one [read] table, in single brackets.")
    return steps, fold_keys(options)


def fold_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    folded = {key.lower(): value for key, value in table.items()}
    if len(folded) < len(table):
        raise EegkitError("a key is given twice, in different letter case. Spell it one way.")
    return folded


def format_config(steps: Iterable[Mapping[str, Any]], options: Mapping[str, Any]) -> str:
    parts = ["[[step]]\n" + format_table(step) for step in steps]
    head = ([] if parts else ["step = []\n"]) + (["[read]\n" + format_table(options)] if options else [])
    return "\n".join(head + parts)


def format_table(table: Mapping[str, Any]) -> str:
    # TOML has no null; None stands for "not given".
    return "".join(f"{_format_pair(key, value)}\n" for key, value in table.items() if value is not None)


def _format_pair(key: str, value: Any) -> str:
    return f"{tomli_w.dumps({key: 0}).removesuffix(' = 0' + chr(10))} = {format_value(value)}"


def format_value(value: Any) -> str:
    """A value on one line, where tomli-w would open a new table."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_format_pair(key, item) for key, item in value.items() if item is not None) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(format_value, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        if text.startswith("{\\rtf"):
            raise EegkitError("this is rich text (RTF). Save it as plain text.") from None
    mended = _TOKENS.sub(_mend, text)
    # Title lines become blank ones, so that the others keep their numbers.
    mended = _TITLE.sub(lambda title: _UNCOMMENTED.sub("", title[0]), mended)
    mended = _DECIMAL_COMMA.sub(_with_point, mended)
    try:
        tables = tomllib.loads(mended)
    except tomllib.TOMLDecodeError as error:
        raise EegkitError(f"this is not valid TOML: {error}.{_cause(mended, str(error))}") from error
    emit(
        f"line {number} of the config, `{_visible(given)}`, is not valid TOML. "
        + (f"It was read as `{taken.strip()}`. Correct it" if taken.strip() else "It was ignored. Make it a comment")
        + ("; two values need two steps." if _DECIMAL_COMMA.match(given) else "." if taken.strip() else " with #.")
        for number, (given, taken) in enumerate(zip(text.split("\n"), mended.split("\n"), strict=True), 1)
        if given != taken
    )
    return tables


def _with_point(match: re.Match[str]) -> str:
    """As a key's whole value, a comma can be nothing but a slip. 1,500 stays an error: it may mean either number."""
    return match[0] if len(match[3]) == 3 and int(match[2]) else f"{match[1]}{float(f'{match[2]}.{match[3]}')}"


def _visible(line: str) -> str:
    return "".join(c if c.isprintable() or c == "\t" else f"<U+{ord(c):04X}>" for c in line.strip(" \t")[:200])


def _mend(token: re.Match[str]) -> str:
    if token.lastgroup in ("double", "single"):
        quote = '"' if token.lastgroup == "double" else "'"
        return quote + token[token.lastgroup] + quote
    mended = {"invisible": "", "space": " ", "minus": "-", "truth": token[0].lower(), "point": "0."}
    return mended.get(token.lastgroup or "", token[0])


def _cause(text: str, complaint: str) -> str:
    number = re.search(r"line (\d+)", complaint)
    line = text.rstrip().split("\n")[-1] if number is None else text.split("\n")[int(number[1]) - 1]
    line = line.strip()[:200]
    if "overwrite" in complaint:
        return f" `{line}` comes twice. Remove one, or begin the next step with [[step]]."
    causes = [cause for pattern, cause in _CAUSES.items() if re.search(pattern, line)]
    return f" The line is `{line}`. {causes[0] if causes else '`eegkit preset` shows examples.'}"
