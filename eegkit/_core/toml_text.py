"""TOML as people save it. Valid TOML is taken as it stands; only text that is not is mended, or else explained."""

import re
import tomllib
from typing import Any

from eegkit._core.errors import EegkitError, emit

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


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        if text.startswith("{\\rtf"):
            raise EegkitError("this is rich text (RTF). Save it as plain text.") from None
    mended = _TOKENS.sub(_mend, text)
    # Title lines become blank ones, so that the others keep their numbers.
    mended = _TITLE.sub(lambda title: "\n" * title[0].count("\n"), mended)
    # Only here, as a key's whole value, can a comma be nothing but a slip; still, 50,60 may have meant two numbers.
    commas = [match for match in _DECIMAL_COMMA.finditer(mended) if len(match[3]) != 3 or not int(match[2])]
    for match in commas:
        mended = f"{mended[: match.end(2)]}.{mended[match.start(3) :]}"
    try:
        tables = tomllib.loads(mended)
    except tomllib.TOMLDecodeError as error:
        raise EegkitError(f"this is not valid TOML: {error}.{_cause(mended, str(error))}") from error
    emit(
        f"the config's '{match[0].strip()}' was read as {match[2]}.{match[3]}. Write a point, or brackets for a list."
        for match in commas
        if int(match[2])
    )
    return tables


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
