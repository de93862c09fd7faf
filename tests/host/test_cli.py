import json
import os
import re
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import eegkit
from eegkit._core import registry as registry_module
from eegkit._core.cli.app import main
from tests.host.kit import PRESET, Scale, annotated, offering


def test_run_writes_the_result_and_says_what_each_step_found(cli):
    Path("my.toml").write_text('[[step]]\nmethod = "centre"\n[[step]]\nmethod = "keep"\nchannel = "[bold]x"')
    printed = cli("run my.toml in.tab -o out.parquet --threads 1 --memory 1GB --scratch .")
    assert eegkit.read("out.parquet").get().tolist() == [[-20, -10, 30]]
    *summary, last = printed.out.splitlines()
    assert summary == [
        "in.tab: 3 channels, 0.03 s at 100 Hz",
        "  centre  means: 3, 30, 300",
        "  keep    channel: [bold]x",
    ]
    assert last.startswith("wrote out.parquet in ")
    assert printed.err == "warning: keep: the other channels are gone.\n"


def test_quiet_prints_nothing_and_a_second_run_needs_overwrite(cli):
    assert cli("run triple in.tab -o out.parquet -q") == ("", "")
    assert "--overwrite" in cli("convert in.tab out.parquet", 1).err
    assert eegkit.read("out.parquet").get(0, 1, 0) == 3
    cli("convert in.tab out.parquet --overwrite")
    assert eegkit.read("out.parquet").get(0, 1, 0) == 1


def test_a_batch_goes_on_after_a_failure_and_reports_it(cli):
    printed = cli("run triple absent.tab in.tab -o clean", 1)
    assert [path.name for path in Path("clean").glob("*.parquet")] == ["in.parquet"]
    assert "absent.tab: there is no such file" in printed.err
    assert "1 of 2 recordings failed" in printed.err


def test_a_batch_never_replaces_an_input(cli):
    cli("convert in.tab a.parquet")
    assert "would change the input" in cli("run triple a.parquet -o . --overwrite", 1).err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run tripel in.tab -o out", "Did you mean 'triple'?"),
        ("run . in.tab -o out", "Name the pipeline first"),
        ("run in.tab triple -o out", "in.tab: this is not a pipeline. Name the pipeline first"),
        ("run triple in.tab b.tab -o out.parquet", "Give -o a folder"),
        ("run triple in.tab IN.tab -o out", "would all become 'in.tab.parquet'"),
        ("run triple *.edf -o out", "*.edf: no recording was found"),
        ("run triple . -o .", "Give -o a folder of its own"),
        ("run triple in.tab -o out --suffix xyz", "no exporter writes '.xyz'"),
        ("run triple in.tab -o out.parquet --suffix head", "it does not end in .head"),
        ("run triple in.tab -o out --export-option a=b", "there is no parameter 'a'"),
        ("run triple in.tab -o out.xyz", "no exporter writes '.xyz'"),
        ("run triple in.tab -o out --memory 512", "800MB or 2GB"),
        ("convert in.tab out.parquet --type Fz", "Write --type CHANNEL=TYPE"),
        ("convert in.tab out.parquet --option rate=fast", "rate = 'fast' is not valid"),
        ("convert in.tab out.parquet --option rate=a=b", "rate = 'a=b' is not valid"),
        ("info in.tab --option path=a", "no reader has this option"),
        ("info in.tab --format tabel", "Did you mean 'table'?"),
        ("info in.tab --type [bold]y=ecg", "no channel '[bold]y'. Did you mean '[bold]x'?"),
        ("methods scael", "Did you mean 'scale'?"),
        ("preset tripel", "Did you mean 'triple'?"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(cli, line, message):
    printed = cli(line, 1)
    (error,) = printed.err.splitlines()
    assert error.startswith("error: ")
    assert message in error
    assert (printed.out, os.listdir()) == ("", ["in.tab"])  # noqa: PTH208


def test_the_output_is_checked_before_the_steps_run(cli):
    Path("my.toml").write_text('[[step]]\nmethod = "keep"\nchannel = "Fz"')
    Path("out.parquet").touch()
    assert "warning" not in cli("run my.toml in.tab -o out.parquet", 1).err


def test_info_shows_what_a_file_holds(cli):
    assert "eeg     2: Fz, [bold]x\n" in cli("info in.tab").out
    eegkit.write(annotated(), "a.parquet")
    shown = cli("info a.parquet").out
    for fact in ("250.5 Hz (40 samples)", "2020-02-29 23:59:58", "sample 25 (resumes at 12.5 s)", "1 x Augen zu ✓"):
        assert fact in shown
    assert json.loads(cli("info a.parquet --json").out)["channels"][2]["unit"] == "°C"


def test_a_result_and_its_printed_config_both_repeat_the_run(cli):
    Path("my.toml").write_text(
        'read.types = { Fz = "emg", EKG = "misc" }\n[[step]]\nmethod = "scale"\nchannels = ["eog"]'
    )
    cli("run my.toml in.tab -o first.parquet --type Fz=eog --option rate=250")
    first = eegkit.read("first.parquet")
    assert (first.rate, first.get(0, 1).ravel().tolist(), first.channels[2].type) == (250, [2, 10, 100], "misc")
    Path("again.toml").write_text(cli("info first.parquet --config").out)
    for pipeline in ("again.toml", "first.parquet"):
        cli(f"run {pipeline} in.tab -o again.parquet --overwrite")
        assert Path("again.parquet").read_bytes() == Path("first.parquet").read_bytes()


def test_methods_lists_by_kind_and_shows_parameters(cli):
    assert "Artifact cleaners\n  centre  Remove each channel's mean.\n" in cli("methods").out
    assert cli("methods Scale").out.splitlines() == [
        "scale (method, from kit)",
        "Multiply some channels.",
        "",
        "  factor    What to multiply by. [number; default 2.0]",
        "  channels  [list of text; optional]",
        '  sign      ["same" or "flipped"; default "same"]',
        "  counts    [list of integer; default []]",
    ]
    assert "[text; required]" in cli("methods keep").out


def test_preset_lists_and_prints(cli):
    assert cli("preset").out == "  triple  Triples the µV.\n"
    assert cli("preset triple").out == PRESET


def test_a_terminal_gets_wrapped_lines_and_progress_bars(plugins, table, capsys, monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "50"}.items():
        monkeypatch.setenv(name, value)
    for line in (["methods", "scale"], ["convert", str(table), str(table.with_name("[red]a.parquet"))]):
        with pytest.raises(SystemExit):
            main(line)
    printed = capsys.readouterr()
    assert "What to multiply by. [number; default\n" in printed.out
    assert "[red]a.parquet: writing" in printed.err


def test_a_command_that_cannot_be_built_is_skipped(cli, plugins):
    def odd(what: "Undefined"):  # noqa: F821
        pass

    plugins["lab"] = offering(commands={"odd": odd})
    assert "triple" in cli("preset").out
    printed = cli("--help")
    assert "convert" in printed.out
    assert "warning: plugin 'lab' was skipped" in printed.err


def test_a_plugin_cannot_take_a_built_in_commands_name(cli, plugins):
    plugins["lab"] = offering(commands={"run": lambda: None})
    assert "eegkit and the plugin 'lab' both offer the command 'run'" in cli("--help", 1).err


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_request_to_stop_leaves_no_file_behind(cli, plugins, number):
    class Stopped(Scale):
        name = "stopped"

        def run(self, recording, context):
            def read(start, stop, rows):
                os.kill(os.getpid(), number)
                return recording.get(start, stop, rows)

            return recording.replace(read=read)

    plugins["lab"] = offering(steps=[Stopped], presets={"stop": '[[step]]\nmethod = "stopped"'})
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
    try:
        cli("run stop in.tab -o out.parquet", 128 + number)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert [path.name for path in Path().iterdir()] == ["in.tab"]


def test_version(cli):
    assert cli("--version").out == f"eegkit {eegkit.__version__}\n"


# Typer itself loads pydantic as it parses a command's arguments.
@pytest.mark.parametrize(("arguments", "allowed"), [(["--help"], set()), (["run", "--help"], {"pydantic"})])
def test_help_imports_nothing_heavy(arguments, allowed):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "eegkit", *arguments], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "Usage: eegkit" in done.stdout
    assert "typer" in imported
    assert imported & {"numpy", "pydantic", "scipy", "pyarrow", "matplotlib", "mne"} <= allowed


def test_a_pipe_with_a_narrow_encoding_breaks_nothing(tmp_path, registry):
    path = tmp_path / "a.parquet"
    eegkit.write(
        eegkit.apply(annotated(), "scale", channels=["Température"], registry=registry), path, registry=registry
    )
    command, environment = [sys.executable, "-m", "eegkit", "info", path], os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert rb"Augen zu \u2713" in subprocess.check_output(command, env=environment)
    config = subprocess.check_output([*command, "--config"], env=environment)
    assert tomllib.loads(config.decode())["step"][0]["channels"] == ["Température"]


LOCAL = '''
from __future__ import annotations
from pathlib import Path
import eegkit
from eegkit.plugin import Step
from tests.host.kit import TableReader
from lab_values import SIGN

Path("loaded").touch()

class Flip(Step):
    """Turn the signal over."""
    name = "flip"
    note: Path | None = None
    def run(self, recording, context):
        return recording.replace(read=lambda *asked: SIGN * recording.get(*asked)[:, : None if not self.note else 1])

class LabReader(TableReader):
    name = "lab"
    suffixes = (".lab",)

def count(file: Path):
    print(eegkit.read(file).n_samples)

eegkit_steps = eegkit.hookimpl(lambda: [Flip])
eegkit_readers = eegkit.hookimpl(lambda: [LabReader])
eegkit_presets = eegkit.hookimpl(lambda: {"flipped": '# Flips.\\n[[step]]\\nmethod = "flip"\\n'})
eegkit_commands = eegkit.hookimpl(lambda: {"count": count})
'''


@pytest.fixture
def local(cli, table, monkeypatch):
    """A plugin file that is named like a standard module and imports its neighbour."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("lab").mkdir()
    Path("lab/signal.py").write_text(LOCAL, encoding="utf-8-sig")
    Path("lab/lab_values.py").write_text("SIGN = -1")
    Path("in.lab").write_bytes(table.read_bytes())

    def run(line, status=0):
        registry_module.default_registry.cache_clear()
        return cli(line, status)

    return run


@pytest.mark.parametrize(
    ("line", "printed"),
    [
        ("run flipped in.lab -o out.parquet --plugin lab/signal.py", "  flip"),
        ("convert --plugin lab/signal.py in.lab out.parquet", "wrote out.parquet"),
        ("--plugin lab/signal.py info in.lab", "in.lab (lab)"),
        ("methods flip --plugin=lab/signal.py", "flip (method, from lab/signal.py)"),
        ("preset --plugin lab/signal.py --plugin ./lab/../lab/signal.py", "Flips."),
        ("count in.lab --plugin lab/signal.py", "3"),
    ],
)
def test_a_local_file_serves_as_a_plugin_in_every_command(local, line, printed):
    assert printed in local(line).out
    assert sys.modules["signal"] is signal


def test_several_local_plugins_work_together(local):
    Path("more.py").write_text(
        "import eegkit\neegkit_presets = eegkit.hookimpl(lambda: {'f': '[[step]]\\nmethod=\"flip\"'})"
    )
    local("run f in.lab -o out.parquet --plugin more.py --plugin lab/signal.py")
    assert eegkit.read("out.parquet").get(channels="Fz").tolist() == [[-1, -2, -6]]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1\nimport absent_module", "fails in line 2 (ModuleNotFoundError"),
        ("x = 1\ndef (", "line 2"),
        ("raise SystemExit", "SystemExit"),
        ("x = 1", "has no hook"),
        ("def eegkit_steps(): ...", "@eegkit.hookimpl"),
        (None, "no such Python file"),
    ],
)
def test_a_faulty_local_plugin_stops_the_command(local, code, message):
    if code:
        Path("my.py").write_text(code)
    complaint = local("methods --plugin my.py", 1).err
    assert complaint.startswith("error: --plugin my.py: ")
    assert message in complaint


def test_the_plugin_option_needs_a_file_and_ends_at_a_double_dash(local):
    assert "names no file" in local("methods --plugin", 1).err
    assert "no such file" in local("info -- --plugin=lab/signal.py", 1).err
    assert "--plugin FILE.py" in local("run --help").out


@pytest.mark.parametrize(
    "config",
    [
        'plugin = "lab/signal.py"\nstep = []',
        'step = []\n[read]\nplugin = "lab/signal.py"',
        'step = []\n[read]\nformat = "lab/signal.py"',
        '[[step]]\nmethod = "lab.signal:Flip"',
    ],
)
def test_a_config_loads_no_code(local, config):
    Path("my.toml").write_text(config)
    local("run my.toml in.tab -o out.parquet", 1)
    assert not Path("loaded").exists()


def test_an_error_in_a_lazy_read_names_the_input_and_the_step(local):
    Path("my.toml").write_text('[[step]]\nmethod = "flip"\nnote = "x"\n[[step]]\nmethod = "scale"')
    complaint = local("run my.toml in.tab -o out.parquet --plugin lab/signal.py", 1).err
    assert complaint.startswith("error: in.tab: flip: a plugin's read gave the shape")


def test_a_terminals_bars_erase_nothing_but_themselves(cli, capsys, monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    Path("b.tab").write_bytes(Path("in.tab").read_bytes())
    with pytest.raises(SystemExit):
        main(["run", "triple", "in.tab", "b.tab", "-o", "out"])
    screen, row = {}, 0
    for part in re.split(r"(\n|\x1b\[1A|\x1b\[2K)", capsys.readouterr().out):
        if part in ("\n", "\x1b[1A"):
            row += 1 if part == "\n" else -1
        else:
            screen[row] = "" if part == "\x1b[2K" else screen.get(row, "") + part
    shown = "\n".join(screen.values())
    assert (shown.count("3 channels"), shown.count("wrote "), shown.count("%")) == (4, 2, 0)


def test_an_edit_of_a_local_plugins_neighbour_counts_as_a_new_config(local, monkeypatch):
    monkeypatch.delitem(sys.modules, "lab_values", raising=False)
    Path("study").mkdir()
    Path("in.lab").rename("study/in.lab")
    line = "run flipped study -o out --plugin lab/signal.py"
    assert ["skipped" in local(line).out for _ in range(2)] == [False, True]
    Path("lab/lab_values.py").write_text("SIGN = -2.0")
    assert "the config changed" in local(line).out
