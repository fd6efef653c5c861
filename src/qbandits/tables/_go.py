"""The text that ``go test -bench`` prints, as Go's benchmark data format defines it.

A result is a line ``BenchmarkName-8  iterations  value unit  [value unit ...]``. A line
``key: value`` describes the results below it, and any other line is ignored.
"""

import re
from typing import Any

from qbandits.tables._json import source_of_lists
from qbandits.tables._source import Preset, Source
from qbandits.tables._units import any_unit

_RESULT = re.compile(
    r"(?m)^(Benchmark(?![a-z])\S*)[ \t]+(\d+)"
    r"((?:[ \t]+[-+]?(?:[\d.]+(?:[eE][-+]?\d+)?|NaN|Inf)[ \t]+[^\s\d]\S*)+)[ \t\r]*$"
)
_SETTING = re.compile(r"([a-z][^\sA-Z:]*):[ \t]+(.*)")
_FAILURE = re.compile(r"--- FAIL: (Benchmark\S*)")
_PROCESSORS = re.compile(r"-\d+$")
_UNITS = {"ns/op": "ns", "B/op": "B"}


def is_benchmark_output(text: str) -> bool:
    """Whether the start of a file has a benchmark's result."""
    start = text[: 2**20]
    return "Benchmark" in start and any(
        "/" in m[3] for m in _RESULT.finditer(start.replace("\r", "\n"))
    )


def read(text: str) -> Source:
    """Take a row for each result, with a column for each unit and each key."""
    rows: dict[int, dict[str, Any]] = {}
    settings: dict[str, str] = {}
    measures: dict[str, None] = {}
    lines = re.split(r"\r\n|\r|\n", text)
    for number, line in enumerate(map(str.strip, lines), 1):
        if result := _RESULT.match(line):
            fields = result[3].split()
            values = dict(zip(fields[1::2], map(_value, fields[::2]), strict=True))
            measures.update(dict.fromkeys(values))
            rows[number] = {**settings, "benchmark": result[1], "iterations": result[2], **values}
        elif failure := _FAILURE.search(line):
            rows[number] = {**settings, "benchmark": failure[1], "failed": True}
        elif setting := _SETTING.fullmatch(lines[number - 1].rstrip()):
            settings[setting[1]] = setting[2]
    rows = _with_failures_named(rows)
    _tell_packages_apart(list(rows.values()))

    headings = list(dict.fromkeys(["benchmark", *measures, *(k for r in rows.values() for k in r)]))
    preset = Preset(
        "go test",
        arms=("benchmark",),
        value="ns/op" if "ns/op" in measures else next(iter(measures), "ns/op"),
        costs=tuple(name for name in measures if name.endswith("/op")),
        failures=("failed",),
        factors=("benchmark", *settings),
    )
    units = {headings.index(name): any_unit(_UNITS[name]) for name in measures if name in _UNITS}
    columns = {heading: [row.get(heading) for row in rows.values()] for heading in headings}
    return source_of_lists(columns, list(rows), place="line", preset=preset, units=units)


def _value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text  # refused later, with its line, if its column is used


def _with_failures_named(rows: dict[int, dict[str, Any]]) -> dict[int, dict[str, Any]]:
    """A failure may be reported without the name's -8, and again for the benchmark above it."""
    names = {row["benchmark"] for row in rows.values()}
    parents = {name[:i] for name in names for i, char in enumerate(name) if char == "/"}
    passed = {row["benchmark"] for row in rows.values() if "failed" not in row}
    full_names = {_PROCESSORS.sub("", name): name for name in sorted(passed)}
    kept = {}
    for number, row in rows.items():
        name = row["benchmark"]
        if "failed" not in row or name in passed:
            kept[number] = row
        elif name not in parents:
            kept[number] = {**row, "benchmark": full_names.get(name, name)}
    return kept


def _tell_packages_apart(rows: list[dict[str, Any]]) -> None:
    packages: dict[str, set[str]] = {}
    for row in rows:
        packages.setdefault(row["benchmark"], set()).add(row.get("pkg", ""))
    for row in rows:
        if len(packages[row["benchmark"]]) > 1:
            row["benchmark"] = f"{row.get('pkg', '')}.{row['benchmark']}"
