"""The registry: which plugin offers what.

A plugin may be a single file. Only the command line names such code to load: no config or recording does.
"""

from __future__ import annotations

import sys
import traceback
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from eegkit._core import hookspecs
from eegkit._core.errors import EegkitError, emit, suggest

_HOOKS = {
    "reader": ["eegkit_readers"],
    "exporter": ["eegkit_exporters"],
    "method": ["eegkit_artifact_cleaners", "eegkit_referencing_methods", "eegkit_steps"],
    "separation": ["eegkit_separations"],
    "preset": ["eegkit_presets"],
    "command": ["eegkit_commands"],
    "report section": ["eegkit_report_sections"],
    "report writer": ["eegkit_report_writers"],
}


@dataclass(frozen=True)
class Offer:
    value: Any
    plugin: str
    hook: str
    gives_way: bool = False
    """A built-in that came after the first release. A lab's own plugin may have had the name or the format before."""


class _Store:
    """The host's own format, offered through the same hooks as any other."""

    @hookspecs.hookimpl
    def eegkit_readers(self) -> list[type]:
        from eegkit._core.store import ParquetReader

        return [ParquetReader]

    @hookspecs.hookimpl
    def eegkit_exporters(self) -> list[type]:
        from eegkit._core.store import ParquetExporter

        return [ParquetExporter]


class Registry:
    """The installed plugins (unless `installed` is false) and those given to `register`.

    An installed plugin that is broken is skipped, with a warning that is also kept in `problems`.
    """

    def __init__(self, *, installed: bool = True) -> None:
        self.problems: list[str] = []
        self._installed = installed
        self._offers: dict[str, dict[str, Offer]] = {}
        self._manager = pluggy.PluginManager("eegkit")
        self._manager.add_hookspecs(hookspecs)
        self.register(_Store(), "eegkit")
        for entry in sorted(entry_points(group="eegkit"), key=lambda entry: entry.name) if installed else ():
            try:
                self.register(entry.load(), entry.name)
            except (Exception, SystemExit) as error:
                self._report(entry.name, error)
        self._found = len(self._manager.list_name_plugin())

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle finds the installed plugins anew, and imports the registered modules by name."""
        added = self._manager.list_name_plugin()[self._found :]
        return _restore, (self._installed, {name: _portable(plugin) for name, plugin in added})

    def register(self, plugin: object, name: str | None = None) -> None:
        """Add a module or object whose hooks are marked with `eegkit.hookimpl`."""
        name = name or (plugin.__name__ if isinstance(plugin, ModuleType) else type(plugin).__name__)
        if self._manager.has_plugin(name) or self._manager.is_registered(plugin):
            raise EegkitError(f"plugin '{name}' is registered already. Register each once, under its own name.")
        known = [hook for hooks in _HOOKS.values() for hook in hooks]
        for hook in known:
            if hasattr(plugin, hook) and self._manager.parse_hookimpl_opts(plugin, hook) is None:
                raise EegkitError(f"plugin '{name}': its '{hook}' is not marked. Put @eegkit.hookimpl above it.")
        try:
            self._manager.register(plugin, name)
        except pluggy.PluginValidationError as error:
            self._manager.unregister(name=name)
            raise EegkitError(f"plugin '{name}': {error}. Hooks take no arguments.") from error
        for caller in self._manager.get_hookcallers(plugin) or ():
            # An optional hook may be one that only a later eegkit knows.
            if caller.name not in known and any(
                impl.plugin is plugin and not impl.optionalhook for impl in caller.get_hookimpls()
            ):
                self._manager.unregister(name=name)
                raise EegkitError(f"plugin '{name}': there is no hook '{caller.name}'. {suggest(caller.name, known)}")
        self._offers = {}

    def names(self, kind: str) -> list[str]:
        """What is offered of a kind, such as "reader", "exporter", "method" or "preset"."""
        return sorted(self._offered(kind))

    def get(self, kind: str, name: str) -> Any:
        """What a plugin offers under this name, in any letter case."""
        known = self._offered(kind)
        if name.strip().lower() not in known:
            broken = "".join(f" Note: {problem}" for problem in self.problems)
            raise EegkitError(f"there is no {kind} '{name}'. {suggest(name, sorted(known))}{broken}")
        return known[name.strip().lower()].value

    def _offered(self, kind: str) -> dict[str, Offer]:
        if kind not in _HOOKS:
            raise EegkitError(f"plugins offer no '{kind}'. {suggest(kind, _HOOKS)}")
        if kind not in self._offers:
            offers: dict[str, Offer] = {}
            for hook in _HOOKS[kind]:
                for impl in getattr(self._manager.hook, hook).get_hookimpls():
                    for name, value in self._call(impl, kind):
                        offer = Offer(value, impl.plugin_name, hook, name in getattr(impl.plugin, "_GIVE_WAY", ()))
                        if name in offers and offer.gives_way:
                            continue
                        if name in offers and not offers[name].gives_way:
                            raise EegkitError(
                                f"the plugins '{offers[name].plugin}' and '{impl.plugin_name}' both offer the {kind} "
                                f"'{name}'. Rename one, or uninstall its plugin."
                            )
                        offers[name] = offer
            self._offers[kind] = offers
        return self._offers[kind]

    def _call(self, impl: pluggy.HookImpl, kind: str) -> list[tuple[str, Any]]:
        # One implementation at a time, so that a broken plugin cannot take the others with it.
        try:
            return [(name.lower(), value) for name, value in _named(kind, impl.function())]
        except (Exception, SystemExit) as error:
            self._report(impl.plugin_name, error)
            return []

    def _report(self, plugin: str, error: BaseException) -> None:
        problem = f"plugin '{plugin}' was skipped ({type(error).__name__}: {error}). Repair or uninstall it."
        if problem not in self.problems:
            self.problems.append(problem)
            emit([problem])


def offers(registry: Registry, kind: str) -> dict[str, Offer]:
    """By name, with the plugin and the hook that each comes from."""
    return registry._offered(kind)


def report_problem(registry: Registry, plugin: str, error: BaseException) -> None:
    registry._report(plugin, error)


def plugin_files(registry: Registry) -> list[PluginFile]:
    return [file for _, plugin in registry._manager.list_name_plugin() if (file := PluginFile.behind(plugin))]


def register_file(registry: Registry, path: Path) -> None:
    """`--plugin FILE.py`."""
    if path.suffix.lower() != ".py" or not path.is_file():
        raise EegkitError("there is no such Python file. Name a .py file; an installed plugin needs no option.")
    module = PluginFile(path.absolute(), path.read_bytes()).load()
    registry.register(module, str(path))
    if not registry._manager.get_hookcallers(module):
        raise EegkitError("it has no hook. Add one such as `eegkit_steps`, marked with @eegkit.hookimpl.")


def _portable(plugin: object) -> object:
    if not isinstance(plugin, ModuleType):
        return plugin
    if plugin.__name__ == "__main__":  # Another process has a script of its own.
        return _Hooks({name: hook for name, hook in vars(plugin).items() if hasattr(hook, "eegkit_impl")})
    return PluginFile.behind(plugin) or plugin.__name__


class _Hooks:
    def __init__(self, hooks: Mapping[str, object]) -> None:
        vars(self).update(hooks)


def _restore(installed: bool, plugins: Mapping[str, object]) -> Registry:
    registry = Registry(installed=installed)
    for name, plugin in plugins.items():
        loaded = plugin.load() if isinstance(plugin, PluginFile) else plugin
        registry.register(import_module(loaded) if isinstance(loaded, str) else loaded, name)
    return registry


def _named(kind: str, offered: Any) -> list[tuple[str, Any]]:
    if kind not in ("reader", "exporter", "method"):
        if not isinstance(offered, Mapping):
            raise TypeError(f"the {kind} hook must return a mapping from names")
        if not all(isinstance(value, str) if kind == "preset" else callable(value) for value in offered.values()):
            raise TypeError(f"each {kind} must be {'TOML text' if kind == 'preset' else 'a function'}")
        return list(offered.items())
    from eegkit._core.components import Exporter, Reader, Step, check_class

    classes = list(offered)
    for cls in classes:
        check_class(cls, {"reader": Reader, "exporter": Exporter, "method": Step}[kind])
    return [(cls.name, cls) for cls in classes]


@cache
def default_registry() -> Registry:
    """The one that serves where none is given. The command line adds its --plugin files to it."""
    return Registry()


@dataclass(frozen=True)
class PluginFile:
    """It carries its code, so that a worker needs no copy of the file, and an edit cannot change a running batch."""

    path: Path
    code: bytes

    @staticmethod
    def behind(plugin: object) -> PluginFile | None:
        return getattr(plugin, "__eegkit_file__", None)

    def load(self) -> ModuleType:
        # Under a name of its own, and its folder last on the path, so that a file signal.py hides nothing.
        module = ModuleType(f"eegkit_local_{uuid.uuid4().hex}")
        vars(module).update(__file__=str(self.path), __eegkit_file__=self)
        sys.modules[module.__name__] = module
        sys.path.append(str(self.path.parent))
        try:
            exec(compile(self.code, self.path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = "".join([f" in line {f.lineno}" for f in frames if f.filename == module.__file__][-1:])
            raise EegkitError(f"it fails{place} ({type(error).__name__}: {error}). Repair it.") from error
        return module
