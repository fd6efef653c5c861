"""One ``[[problem]]`` of a suite file: which of its settings are swept, and each problem's name."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from qbandits.bench._problem_sources import source_of
from qbandits.bench._suite import Problem
from qbandits.bench._sweeps import SweepPoint, combinations, count_combinations, member_name
from qbandits.tables import tidy_name

# The keys, or places in a list, that lead from a table to one of its values.
_Place = tuple[str | int, ...]

# Under these keys a list is the value itself, and not a sweep.
_LISTS = ("name", "env", "file", "arms", "options", "columns", "missing", "where")
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class TypedFloat(float):
    """A number that remembers its spelling, so that a problem's name says 1e-3 and not 0.001."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number


class ProblemTable:
    """A ``[[problem]]`` with its defaults. It makes a problem for each combination of its lists.

    Attributes:
        size: How many problems that is.
    """

    def __init__(
        self, entry: dict[str, Any], defaults: dict[str, Any], folder: Path, own_envs: bool
    ) -> None:
        self._source = source_of(entry, folder, own_envs)
        self._typed = self._source.applicable(defaults) | entry
        self._places = dict(_swept_places(self._typed))
        self._axes = {name: _at(self._typed, place) for name, place in self._places.items()}
        if "quantile" in self._axes:  # it changes fastest, as its problems share a name
            self._axes["quantile"] = self._axes.pop("quantile")
        self.size = count_combinations(self._axes)

    def problems(self) -> Iterator[Problem]:
        """Make the problems."""
        common = _plain(self._typed)
        for values in combinations(self._axes):
            settings = common
            for name, value in values.items():
                settings = _replaced(settings, self._places[name], _plain(value))
            swept = {name: value for name, value in values.items() if name != "quantile"}
            try:
                env = self._source.make_env(settings)
            except (TypeError, ValueError) as error:
                if not swept:
                    raise
                point = ", ".join(f"{name} = {_spelled(value)}" for name, value in swept.items())
                raise ValueError(f"where its sweep has {point}: {error}") from error
            name = self._typed.get("name", self._source.name)
            if not isinstance(name, str):
                yield Problem(name, env)  # which says what is wrong with it
            elif swept:
                template = tidy_name(name)
                sweep = SweepPoint(self._family(template), swept)
                yield Problem(_fill(template, swept), env, sweep=sweep)
            else:
                yield Problem(tidy_name(name) if "name" in self._typed else name, env)

    def _family(self, template: str) -> str:
        """Return what the names have in common: the parts between commas that do not vary."""
        fixed = [
            part
            for part in template.split(",")
            if not any(name in self._axes for name in _PLACEHOLDER.findall(part))
        ]
        swept = " and ".join(name for name in self._axes if name != "quantile")
        return ",".join(fixed).strip() or f"{self._source.name or 'Problems'} by {swept}"


def _fill(template: str, swept: dict[str, Any]) -> str:
    """Put each swept value where the name has ``{setting}``, and the others at its end."""
    shown = {name: _spelled(value) for name, value in swept.items()}
    placed = _PLACEHOLDER.findall(template)
    for name in placed:
        if name not in shown:
            raise ValueError(f"its name has {{{name}}}, but can show only {', '.join(shown)}")
    filled = _PLACEHOLDER.sub(lambda match: shown[match[1]], template)
    return member_name(filled, {name: text for name, text in shown.items() if name not in placed})


def _spelled(value: object) -> str:
    if isinstance(value, TypedFloat):
        return value.text
    return str(value).lower() if isinstance(value, bool) else str(value)


def _swept_places(settings: dict[str, Any]) -> Iterator[tuple[str, _Place]]:
    """Yield the name and the place of each list that is a sweep, in the order of the file."""
    for key, value in settings.items():
        if key == "arms" and isinstance(value, list | dict):
            for arm, spec in value.items() if isinstance(value, dict) else enumerate(value):
                for parameter in _listed_keys(spec):
                    if parameter not in ("values", "weights"):
                        yield f"{arm}.{parameter}", (key, arm, parameter)
        elif key == "drift" and isinstance(value, dict):
            for parameter in _listed_keys(value):
                yield f"drift.{parameter}", (key, parameter)
        elif isinstance(value, list) and key not in _LISTS:
            yield key, (key,)


def _listed_keys(table: object) -> list[str]:
    if not isinstance(table, dict):
        return []
    return [key for key, value in table.items() if isinstance(value, list)]


def _at(table: Any, place: _Place) -> Any:
    for step in place:
        table = table[step]
    return table


def _replaced(table: Any, place: _Place, value: object) -> Any:
    """Return a copy of a table with one value replaced."""
    changed = table.copy()
    changed[place[0]] = _replaced(table[place[0]], place[1:], value) if place[1:] else value
    return changed


def _plain(value: Any) -> Any:
    """Turn each `TypedFloat` into a float."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return float(value) if isinstance(value, TypedFloat) else value
