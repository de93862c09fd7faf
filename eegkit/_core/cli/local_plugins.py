"""`--plugin FILE.py`. Only the command line names code to load: no config or recording does."""

import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from eegkit._core.errors import EegkitError, blame
from eegkit._core.registry import Registry


def split_plugins(arguments: Sequence[str]) -> tuple[list[Path], list[str]]:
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


def load_plugin(path: Path, registry: Registry) -> None:
    with blame(f"--plugin {path}"):
        if path.suffix.lower() != ".py" or not path.is_file():
            raise EegkitError("there is no such Python file. Name a .py file; an installed plugin needs no option.")
        # Under a name of its own, and its folder last on the path, so that a file signal.py hides nothing.
        module = ModuleType(f"eegkit_local_{len(sys.modules)}")
        module.__file__ = str(path.absolute())
        sys.modules[module.__name__] = module
        sys.path.append(str(path.absolute().parent))
        source = path.read_bytes()
        try:
            exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = "".join([f" in line {f.lineno}" for f in frames if f.filename == module.__file__][-1:])
            raise EegkitError(f"it fails{place} ({type(error).__name__}: {error}). Repair it.") from error
        registry.register(module, str(path))
        if not registry._manager.get_hookcallers(module):
            raise EegkitError("it has no hook. Add one such as `eegkit_steps`, marked with @eegkit.hookimpl.")
