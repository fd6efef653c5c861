"""Agents from text: a built-in name, a class in a file, or a class in a module."""

import hashlib
import importlib
import inspect
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from qbandits import _checks
from qbandits.agents.base import Agent

_BUILT_IN = {
    "qlucb": ("qlucb", "QLUCB"),
    "qpac": ("qpac", "QPAC"),
    "doubled-max-q": ("doubled_max_q", "DoubledMaxQ"),
    "top-two": ("top_two", "TopTwo"),
}
BUILT_IN_AGENTS = tuple(_BUILT_IN)
DEFAULT_AGENT = "top-two"


def make_agent(spec: str) -> Agent:
    """Build an agent from ``NAME[:key=value,...]``.

    ``NAME`` is ``qlucb``, ``qpac``, ``doubled-max-q``, ``top-two``, ``path/to/file.py:Class`` or
    ``module:Class``. A value is read as a number, ``true``, ``false`` or ``none`` if it is one,
    and otherwise as text. A file or module is run, like any code that you import.

    >>> make_agent("qlucb:bound=stitched,t_opt=100")
    QLUCB(bound='stitched', ties='all', t_opt=100)
    """
    if not isinstance(spec, str):
        raise TypeError(f"an agent spec is text, such as 'qlucb:bound=dkw', not {spec!r}")
    kind, typed = _find(spec.strip())
    options = _options(typed)
    parameters = inspect.signature(kind).parameters
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in options:
            _checks.choice(f"{kind.__name__} option", key, parameters)
    try:
        return kind(**options)
    except Exception as error:
        raise ValueError(f"cannot make the agent {spec!r}: {error}") from error


def spec_of(agent: Agent) -> str:
    """Write an agent as a spec, by which stored work recognises it.

    Defaults are left out, so that a release may add options.
    """
    kind = type(agent)
    module = kind.__module__.removeprefix("qbandits.agents.").partition(".")[0]
    name = {home: key for key, home in _BUILT_IN.items()}.get(
        (module, kind.__name__), kind.__name__
    )
    options = []
    for key, parameter in inspect.signature(kind).parameters.items():
        value = getattr(agent, key, parameter.default)
        if repr(value) != repr(parameter.default):
            text = value if isinstance(value, str) else re.sub(r" at 0x\w+", "", repr(value))
            options.append(f"{key}={text}")
    return f"{name}:{','.join(options)}" if options else name


def _find(spec: str) -> tuple[type[Agent], str]:
    """Return the class that a spec names, and the text of its options."""
    name, _, rest = spec.partition(":")
    if name not in _BUILT_IN:
        if match := re.fullmatch(r"(\w[\w.]*)(?<!\.py):(\w+)(?::(.*))?", spec):
            return _agent_class(_load_module(match[1]), match[1], match[2]), match[3] or ""
        if match := re.fullmatch(r"(.+?\.py)(?::(\w*)(?::(.*))?)?", spec):
            return _agent_class(_load_file(Path(match[1])), match[1], match[2]), match[3] or ""
        if match := re.fullmatch(r"(.+?\.py:\w+)[, ]+(.+)", spec):
            raise ValueError(f"a colon comes before an agent's options: {match[1]}:{match[2]}")
    try:
        module, kind = _BUILT_IN[_checks.choice("agent", name, _BUILT_IN)]
    except ValueError as error:
        raise ValueError(f"{error} Your own is written file.py:Class or module:Class.") from None
    return getattr(importlib.import_module(f"qbandits.agents.{module}"), kind), rest


def _agent_class(module: ModuleType, where: str, name: str | None) -> type[Agent]:
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Agent) and value is not Agent
    }
    if not name:
        raise ValueError(f"name the class too, as in {where}:{next(iter(classes), 'MyAgent')}")
    if name not in classes and hasattr(module, name):
        raise ValueError(f"{name} in {where} must be a subclass of qbandits.Agent")
    return classes[_checks.choice(f"agent class in {where}", name, classes)]


def _load_module(name: str) -> ModuleType:
    _make_importable(Path.cwd())
    try:
        return importlib.import_module(name)
    except Exception as error:
        raise ValueError(
            f"unknown agent: cannot import {name!r} ({type(error).__name__}: {error})"
        ) from error


def _load_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise ValueError(f"unknown agent: there is no file {path}")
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


def _options(text: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals):
            raise ValueError(f"the agent option {item!r} must be written key=value")
        if key in options:
            raise ValueError(f"the agent option {key!r} is given twice")
        options[key] = _value(value)
    return options


def _value(text: str) -> object:
    for number in int, float:
        try:
            return number(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
