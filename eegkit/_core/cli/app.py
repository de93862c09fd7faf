"""The `eegkit` command: its arguments and its signals, and nothing that would slow `--help`.

Ctrl-C and SIGTERM end it promptly, whatever a step is in the middle of.
"""

import io
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer

from eegkit._core.errors import EegkitError, EegkitWarning, blame
from eegkit._core.registry import default_registry, offers, register_file, report_problem
from eegkit._core.staging import abandon
from eegkit._core.tuning import tune_process
from eegkit._core.version import VERSION
from eegkit.arguments import Format, Options, Overwrite, Quiet, Types, pairs, read_options

_ExportOptions = Annotated[
    list[str] | None,
    typer.Option("--export-option", help="An option of the exporter. Repeatable.", metavar="KEY=VALUE"),
]
_PLUGIN_HELP = "--plugin FILE.py, anywhere on the line, adds a local file as a plugin. Repeatable."

_GRACE = 0.8
_REQUESTS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_SHOW_CURSOR = b"\x1b[?25h\n"


def run(
    pipeline: Annotated[str, typer.Argument(help="A preset, a TOML file, or a result (.parquet) to repeat.")],
    inputs: Annotated[list[Path], typer.Argument(help="Recordings, folders, BIDS trees or quoted patterns.")],
    output: Annotated[
        str, typer.Option("--output", "-o", help="A file (.parquet, .edf, ...), or a folder for the results.")
    ],
    overwrite: Overwrite = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
    export_options: _ExportOptions = None,
    suffix: Annotated[
        str | None, typer.Option(help="The format of the results in a folder.", show_default=".parquet", metavar=".EXT")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, help="Recordings to clean at once.", show_default="1")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the workers of this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    threads: Annotated[int | None, typer.Option(min=1, help="Threads to use.", show_default="all cores")] = None,
    memory: Annotated[
        str | None,
        typer.Option(help="Memory for samples, in all.", show_default="256MB a thread, 512MB to 8GB", metavar="SIZE"),
    ] = None,
    scratch: Annotated[
        Path | None,
        typer.Option(exists=True, file_okay=False, help="Folder for working files.", show_default="the system's"),
    ] = None,
    report: Annotated[bool, typer.Option("--report", help="Write an HTML report beside each output.")] = False,
    bids: Annotated[
        bool, typer.Option("--bids", help="Write the folder as a BIDS derivative; by default in BrainVision format.")
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Clean recordings with a pipeline. In a folder of results, a rerun skips what is finished.

    A review file beside a result, NAME.review.toml, is obeyed. `eegkit view` writes it.
    """
    from eegkit._core.batch.job import Recipe
    from eegkit._core.batch.run import plan
    from eegkit._core.cli.running import make_runtime, show_batch
    from eegkit._core.pipeline import Pipeline, with_read_options

    steps = with_read_options(Pipeline.load(pipeline), read_options(types, options, format))
    runtime = make_runtime(threads, memory, scratch, jobs, on_cluster=scheduler is not None)
    recipe = Recipe(steps, pairs(export_options, "--export-option", "KEY=VALUE"), overwrite, report, bids=bids)
    show_batch(plan(recipe, inputs, output, suffix), runtime, jobs, scheduler, quiet=quiet)


def convert(
    source: Annotated[Path, typer.Argument(help="The recording to read.")],
    target: Annotated[Path, typer.Argument(help="The file to write; its suffix names the format.")],
    overwrite: Overwrite = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
    export_options: _ExportOptions = None,
    quiet: Quiet = False,
) -> None:
    """Write a recording in another format."""
    from eegkit._core.batch.inputs import BatchJob
    from eegkit._core.batch.job import Recipe
    from eegkit._core.batch.run import Batch
    from eegkit._core.cli.running import show_batch
    from eegkit._core.pipeline import Pipeline
    from eegkit._core.runtime import Runtime

    nothing = Pipeline([], read=read_options(types, options, format))
    recipe = Recipe(
        nothing, pairs(export_options, "--export-option", "KEY=VALUE"), overwrite, report=False, reviews=False
    )
    show_batch(Batch(recipe, [BatchJob(source, target.expanduser())]), Runtime(), quiet=quiet)


def info(
    file: Annotated[Path, typer.Argument(help="A recording.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print all metadata as JSON.")] = False,
    config: Annotated[bool, typer.Option("--config", help="Print the history as a pipeline to run again.")] = False,
    methods: Annotated[bool, typer.Option("--methods", help="Print only the methods paragraph.")] = False,
    channels: Annotated[bool, typer.Option("--channels", help="List every channel, its type, and why.")] = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
) -> None:
    """Show what a file holds."""
    from eegkit._core.cli import commands
    from eegkit._core.files import open_recording

    recording = open_recording(file, read_options(types, options, format), default_registry())
    chosen = [(as_json, commands.show_json), (config, commands.show_config), (methods, commands.show_methods)]
    chosen.append((channels, commands.show_channels))
    next((show for is_asked, show in chosen if is_asked), commands.show_recording)(recording)


def methods(name: Annotated[str | None, typer.Argument(help="A method, reader or exporter.")] = None) -> None:
    """List the installed methods and formats, or show one's parameters."""
    from eegkit._core.cli import commands

    if name is None:
        commands.show_all(default_registry())
    else:
        commands.show_one(default_registry(), name)


def preset(name: Annotated[str | None, typer.Argument(help="A preset; leave out to list them.")] = None) -> None:
    """Print a preset as commented TOML, to save and edit."""
    from eegkit._core.cli import commands

    if name is None:
        commands.show_presets(default_registry())
    else:
        typer.echo(default_registry().get("preset", name).encode(), nl=False)  # TOML is UTF-8 in any locale.


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"eegkit {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Clean and inspect EEG recordings of any size. Try `eegkit demo`."""


def build_app(asked: str = "") -> typer.Typer:
    """If a command is `asked` for, with that alone, since building each takes time."""
    app = typer.Typer(
        epilog=_PLUGIN_HELP,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    offered = {command.__name__: command for command in (run, info, convert, methods, preset)}
    registry = default_registry()
    plugins = {name: offer.plugin for name, offer in sorted(offers(registry, "command").items())}
    if name := min(plugins.keys() & offered.keys(), default=""):
        raise EegkitError(
            f"eegkit and the plugin '{plugins[name]}' both offer the command '{name}'. Rename the plugin's."
        )
    if asked in offered or asked in plugins:
        offered = {name: command for name, command in offered.items() if name == asked}
        plugins = {name: plugin for name, plugin in plugins.items() if name == asked}
    for name, plugin in plugins.items():
        # Typer builds all commands at once, so one that it cannot build would take the others with it.
        trial = typer.Typer(add_completion=False)
        trial.command(name)(registry.get("command", name))
        try:
            typer.main.get_command(trial)
        except Exception as error:
            report_problem(registry, plugin, error)
        else:
            offered[name] = registry.get("command", name)
    for name, command in offered.items():
        app.command(name, epilog=_PLUGIN_HELP)(command)
    return app


def _show_warning(message: object, *details: object, **more: object) -> None:
    from eegkit._core.cli.display import show_warning

    show_warning(str(message))


def _split_plugins(arguments: Sequence[str]) -> tuple[list[Path], list[str]]:
    """The files that --plugin names, and the other arguments. This comes before parsing: a file may add commands."""
    files, rest, words = {}, [], iter(arguments)
    for word in words:
        flag, equals, value = word.partition("=")
        if flag == "--plugin":
            if not (name := value if equals else next(words, "")):
                raise EegkitError("--plugin names no file. Write --plugin FILE.py.")
            path = Path(name).expanduser()
            files[path.resolve()] = path
        else:
            rest += [word, *words] if word == "--" else [word]
    return list(files.values()), rest


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A pipe's encoding may lack a label's characters.
    try:
        with unwinding_on_request(), warnings.catch_warnings():
            warnings.simplefilter("always", EegkitWarning)
            warnings.showwarning = _show_warning
            files, rest = _split_plugins(sys.argv[1:] if arguments is None else arguments)
            for file in files:
                with blame(f"--plugin {file}"):
                    register_file(default_registry(), file)
            # Left alone, Typer reads the arguments, and expands wildcards on Windows. `run` does that itself.
            if arguments is None:
                sys.argv[1:] = rest
            # Not for a plugin's command, which may have a use of its own for Ctrl-C.
            with deadline_after_signal() if arguments is None and rest[:1] in (["run"], ["convert"]) else nullcontext():
                build_app(*rest[:1])(None if arguments is None and rest[:1] != ["run"] else rest, prog_name="eegkit")
    except EegkitError as error:
        from eegkit._core.cli.display import show_error

        show_error(str(error))
        sys.exit(1)


class _Terminated(BaseException):
    """Not SystemExit, which is caught where a plugin may raise it."""


@contextmanager
def unwinding_on_request() -> Iterator[None]:
    """A scheduler's request to stop, or a closed terminal, cleans up as Ctrl-C does."""

    def terminate(number: int, frame: object) -> None:
        raise _Terminated(number)

    heeded = [number for number in _REQUESTS if signal.getsignal(number) != signal.SIG_IGN]  # As under nohup.
    previous = {number: signal.signal(number, terminate) for number in heeded}
    try:
        yield
    except _Terminated as request:
        sys.exit(128 + request.args[0])
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def deadline_after_signal() -> Iterator[None]:
    """Give the work a moment to unwind after a signal; then remove the partial outputs and exit without it.

    Python's own handlers wait for compiled code to return, and the thread pool waits for its jobs. The deadline
    outlasts the block, since the interpreter too waits for threads as it exits.
    """
    listener, bell = socket.socketpair()
    bell.setblocking(False)

    def watch() -> None:
        with listener:
            while rung := listener.recv(1):
                if rung[0] in (signal.SIGINT, *_REQUESTS):
                    time.sleep(_GRACE)
                    abandon()
                    with suppress(OSError):
                        os.write(2, _SHOW_CURSOR * os.isatty(2))
                    os._exit(128 + rung[0])

    previous = signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=watch, name="eegkit-signals", daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        bell.close()
