"""Loading a user's file or module, which holds ``what``: an agent or a bound."""

import hashlib
import importlib
import sys
from pathlib import Path
from types import ModuleType

import cloudpickle


def load_module(what: str, name: str) -> ModuleType:
    """Import a module, which may lie in the working directory."""
    _make_importable(Path.cwd())
    try:
        return importlib.import_module(name)
    except Exception as error:
        raise ValueError(
            f"unknown {what}: cannot import {name!r} ({type(error).__name__}: {error})"
        ) from error


def load_file(what: str, path: Path) -> ModuleType:
    """Run a file as a module whose classes can be sent to a worker."""
    if not path.is_file():
        raise ValueError(f"unknown {what}: there is no file {path}")
    source = path.read_bytes()
    # Named by its content, so that an edited file is run anew and an unchanged one is not.
    name = f"_qbandits_agent_{hashlib.sha256(source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path.resolve())
        _make_importable(path.resolve().parent)
        try:
            exec(compile(source, module.__file__, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise ValueError(f"cannot load {path}: {type(error).__name__}: {error}") from error
        cloudpickle.register_pickle_by_value(module)  # workers elsewhere do not have the file
    return sys.modules[name]


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that it shadows nothing
