import sys

import pytest

import eegkit
from eegkit import EegkitError, EegkitWarning, Registry
from eegkit.plugin import Step
from tests.host.kit import PLUGIN, Scale, TableReader, offering, registry_with


class Nameless(Step):
    def run(self, recording, context):
        return recording


class Idle(Step):
    name = "idle"


class Shadowing(Scale):
    name = "shadowing"
    method: str = "fir"


class Unrepeatable(Scale):
    name = "unrepeatable"
    cutoff: float | None = 40


class CommaForgotten(TableReader):
    name = "comma"
    suffixes = ".abc"


@pytest.mark.parametrize(
    ("kind", "hooks", "cause"),
    [
        ("method", {"steps": lambda: 1 / 0}, "ZeroDivisionError"),
        ("method", {"steps": lambda: sys.exit(3)}, "SystemExit"),
        ("method", {"steps": None}, "TypeError"),
        ("method", {"steps": [Nameless]}, "with a `name`"),
        ("method", {"steps": [TableReader]}, "not a subclass of eegkit.plugin.Step"),
        ("method", {"steps": [Idle]}, "lacks the method `run`"),
        ("method", {"steps": [Shadowing]}, "'method', a name that eegkit uses"),
        ("method", {"steps": [Unrepeatable]}, "must default to None"),
        ("reader", {"readers": [CommaForgotten]}, "must be a tuple"),
        ("preset", {"presets": ["a"]}, "mapping"),
        ("preset", {"presets": {"a": 1}}, "TOML text"),
    ],
)
def test_a_broken_hook_is_reported_once_and_the_others_serve(kind, hooks, cause):
    registry = registry_with(**hooks)
    with pytest.warns(EegkitWarning, match=f"plugin 'extra' was skipped.*{cause}"):
        assert registry.names(kind) == registry_with().names(kind)
    with pytest.raises(EegkitError, match=r"there is no .*plugin 'extra' was skipped"):
        registry.get(kind, "absent")
    assert len(registry.problems) == 1


def test_installed_plugins_are_found_and_one_that_fails_to_import_is_skipped(tmp_path, monkeypatch):
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    (tmp_path / "lab-1.dist-info/entry_points.txt").write_text(
        "[eegkit]\nbad = no_such_module\nkit = tests.host.kit:PLUGIN\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(EegkitWarning, match="plugin 'bad' was skipped.*no_such_module"):
        registry = Registry()
    assert registry.get("method", "scale") is Scale


def test_a_clash_names_both_plugins_even_across_hooks():
    with pytest.raises(EegkitError, match="'extra' and 'kit' both offer the method 'scale'"):
        registry_with(artifact_cleaners=[Scale]).names("method")


def test_registries_are_separate_and_see_late_plugins():
    one, other = Registry(installed=False), Registry(installed=False)
    assert one.names("method") == []
    one.register(PLUGIN)
    assert one.get("method", " Scale") is Scale
    assert other.names("method") == []
    assert other.names("reader") == other.names("exporter") == ["parquet"]


def test_a_hook_is_called_only_when_its_kind_is_needed():
    calls = []
    registry = registry_with(separations=lambda: calls.append(1) or {"none": len})
    registry.names("method")
    assert calls == []
    assert registry.get("separation", "none") is len


class Unmarked:
    def eegkit_steps(self):
        return []


class Demanding:
    @eegkit.hookimpl
    def eegkit_steps(self, config):
        return []


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (offering(step=[]), "Did you mean 'eegkit_steps'"),
        (Unmarked(), "Put @eegkit.hookimpl above it"),
        (Demanding(), "Hooks take no arguments"),
        (PLUGIN, "registered already"),
    ],
)
def test_a_mistake_in_a_plugin_is_explained_and_leaves_the_registry_usable(registry, plugin, message):
    with pytest.raises(EegkitError, match=message):
        registry.register(plugin, "mine")
    registry.register(offering(presets={"late": ""}), "mine")
    assert registry.names("preset") == ["late", "triple"]


def test_an_optional_hook_of_a_later_release_is_accepted(registry):
    class Ahead:
        @eegkit.hookimpl(optionalhook=True)
        def eegkit_holograms(self):
            return []

        @eegkit.hookimpl
        def eegkit_presets(self):
            return {"ahead": ""}

    registry.register(Ahead())
    assert "ahead" in registry.names("preset")


@pytest.mark.parametrize(
    ("name", "advice"),
    [("gedai", "Choose from: "), ("asr", "Choose from: "), ("bad-epochs", "Choose from: "), ("hipass", "n 'highpass'")],
)
def test_only_a_near_name_is_suggested(name, advice):
    with pytest.raises(eegkit.EegkitError, match=advice):
        eegkit.Registry().get("method", name)
