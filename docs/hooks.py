"""MkDocs hooks: the README as the home page, and the reference pages from what is installed."""

import html
import re
from importlib import import_module
from pathlib import Path

import typer
from mkdocs.structure.files import File

import eegkit
from eegkit._core.cli.app import build_app
from eegkit._core.components import own_doc, parameter_rows

DOCS = Path(__file__).resolve().parent
KINDS = {"method": "Steps", "reader": "Readers", "exporter": "Exporters"}
MODULES = (
    "eegkit",
    "eegkit.plugin",
    "eegkit.testing",
    "eegkit.sklearn",
    "eegkit_analysis",
    "eegkit_reference",
    "eegkit_transients",
)


def on_files(files, config):
    files.append(File.generated(config, "index.md", content=(DOCS.parent / "README.md").read_text(encoding="utf-8")))
    return files


def on_page_markdown(markdown, page, **_):
    folder = DOCS.parent if page.file.src_uri == "index.md" else DOCS
    markdown = re.sub(
        r"\[([^\]\n]*)\]\((?!https?:|#)([^)]+)\)", lambda link: _site_link(*link.groups(), folder), markdown
    )
    markdown = re.sub(r"`eegkit methods ([a-z-]+)`", r"[\g<0>](parameters.md#method-\1)", markdown)
    parts = {"parameters": _parameters, "api": _api}
    return re.sub(r"<!-- generated: (\w+) -->", lambda marker: "\n\n".join(parts[marker[1]]()), markdown)


def _site_link(text, target, folder):
    """The repository's other files are not on the site, so a link to one becomes plain text."""
    path = (folder / target).resolve()
    return f"[{text}]({path.relative_to(DOCS).as_posix()})" if path.is_relative_to(DOCS) else text


def _parameters():
    registry = eegkit.Registry()
    for kind, title in KINDS.items():
        yield f"## {title}"
        for name in registry.names(kind):
            component = registry.get(kind, name)
            yield f"### {name} {{#{kind}-{name}}}"
            yield html.escape(own_doc(component), quote=False)
            if suffixes := getattr(component, "suffixes", ()):
                yield "Suffixes: " + ", ".join(f"`{suffix}`" for suffix in suffixes)
            yield _table("parameter", parameter_rows(component))
    yield "## Commands"
    for name, command in sorted(typer.main.get_command(build_app()).commands.items()):
        yield f"### eegkit {name}"
        yield html.escape(command.help or "", quote=False)
        context = typer.Context(command)
        yield _table(
            "argument or option", [row for option in command.params if (row := option.get_help_record(context))]
        )


def _table(heading, rows):
    lines = [
        f"| `{name}`{{style=white-space:nowrap}} | {html.escape(text, quote=False).replace('|', '&#124;')} |"
        for name, text in rows
    ]
    return "\n".join([f"| {heading} | meaning |", "|---|---|", *lines]) if lines else "It has no parameters."


def _api():
    for name in MODULES:
        module = import_module(name)
        yield f"## {name}"
        yield module.__doc__
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == name]
        for member in getattr(module, "__all__", None) or [key for key in own if not key.startswith("_")]:
            yield f"::: {name}.{member}\n    options:\n      heading_level: 3"
