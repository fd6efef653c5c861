"""pytest-benchmark's ``--benchmark-json``: for each test, the seconds per call in every round."""

from typing import Any

from qbandits._text import counted
from qbandits.tables._json import source_of_lists
from qbandits.tables._options import listing, quoted
from qbandits.tables._source import Preset, Source
from qbandits.tables._summaries import summary_error
from qbandits.tables._units import SECOND

_PRESET = Preset("pytest-benchmark", arms=("name",), value="data", costs=("data",))


def wrote(document: Any) -> bool:
    """Whether a JSON document is pytest-benchmark's."""
    tests = document.get("benchmarks") if isinstance(document, dict) else None
    if not isinstance(tests, list) or not tests:
        return False
    return all(
        isinstance(t, dict) and "name" in t and isinstance(t.get("stats"), dict) for t in tests
    )


def read(document: dict[str, Any]) -> Source:
    """Take a row for each round."""
    tests = document["benchmarks"]
    if not all(isinstance(test["stats"].get("data"), list) for test in tests):
        raise summary_error(
            "pytest-benchmark's statistics",
            "run pytest with --benchmark-json FILE, or add --benchmark-save-data",
        )
    names = [str(test["name"]) for test in tests]
    if len(set(names)) < len(names):  # tests in different modules may share a name
        names = [str(test.get("fullname", test["name"])) for test in tests]
    columns: dict[str, list[Any]] = {"name": [], "data": [], "group": []}
    remarks, shortened = [], []
    for name, test in zip(names, tests, strict=True):
        data = test["stats"]["data"]
        # Files are shortened for sharing, with a remark in place of the rest of the list.
        seconds = [value for value in data if not isinstance(value, str)]
        remarks += [value for value in data if isinstance(value, str)]
        if len(seconds) != test["stats"].get("rounds", len(seconds)):
            shortened.append(name)
        columns["name"] += [name] * len(seconds)
        columns["data"] += seconds
        columns["group"] += [test.get("group")] * len(seconds)
    notes = []
    if remarks:
        notes.append(
            f"skipped {counted(len(remarks), 'remark')} among the data: {quoted(remarks[0])}"
        )
    if shortened:
        notes.append(f"the file holds only some of the rounds of {listing(shortened, 4)}")
    return source_of_lists(
        columns, place="round", preset=_PRESET, units={1: SECOND}, notes=tuple(notes)
    )
