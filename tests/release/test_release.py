"""Holds the project to what release 6833c43 offered and stored. Never regenerate its record."""

import json
import shutil
import warnings
from pathlib import Path

import pytest

import qbandits as qb
import released

RECORD = Path(__file__).with_name("6833c43")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# A new live search takes the balanced agent, and a stored one goes on with its own.
CHANGED_DEFAULTS = {("Search", "agent"), ("identify", "agent")}


def stored(name):
    return json.loads((RECORD / name).read_text("utf-8"))


def breaks(name, old, new):
    """Yield each way in which a use of the old name could fail on the new one."""
    if new is None:
        yield "it is gone"
        return
    if old.get("fields") != new.get("fields"):
        yield "its fields changed, which breaks unpacking"
    if not set(new.get("abstract", ())) <= set(old.get("abstract", ())):
        yield "subclasses must write another method"
    if not set(old.get("bases", ())) <= set(new.get("bases", ())):
        yield "it lost a base class"
    if "parameters" not in old:
        return
    now = {p[0]: (place, *p[1:]) for place, p in enumerate(new.get("parameters", ()))}
    for place, (parameter, kind, default) in enumerate(old["parameters"]):
        new_place, new_kind, new_default = now.pop(parameter, (None, None, None))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{parameter} is gone"
        elif kind in POSITIONAL and new_place != place:
            yield f"{parameter} moved"
        elif default not in ("required", new_default) and (
            (name.partition(":")[2], parameter) not in CHANGED_DEFAULTS
        ):
            yield f"the default of {parameter} changed"
    for parameter, (_, kind, default) in now.items():
        if default == "required" and not kind.startswith("VAR_"):
            yield f"{parameter} is new and required"


def test_the_python_interface():
    now = released.interface()
    found = {n: list(breaks(n, old, now.get(n))) for n, old in stored("interface.json").items()}
    assert {name: faults for name, faults in found.items() if faults} == {}


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, *, c=2, d=3: None, False),
        (lambda a=0, b=1, c=2: None, False),
        (lambda a, *, c=2: None, True),
        (lambda a, c=2, b=1: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=5, *, c=2: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_a_break_would_be_seen(changed, is_break):
    old = released.describe(lambda a, b=1, *, c=2: None)
    assert any(breaks("f", old, released.describe(changed))) == is_break


def test_the_command_line():
    old, now = stored("command_line.json"), released.command_line()
    for name, before in old.items():
        after = now[name]
        assert after["takes_a_value"] == before["takes_a_value"], name
        assert after["required"] <= before["required"], name
        assert not after["choices"] or set(before["choices"]) <= set(after["choices"]), name
    commands = {name.split()[0] for name in old}
    added = [name for name in now.keys() - old.keys() if name.split()[0] in commands]
    assert [name for name in added if now[name]["required"]] == []


@pytest.mark.parametrize("spec", released.SPECS)
def test_seeded_results(spec):
    name, colon, options = spec.partition(":")
    assert released.seeded_results(f"{name}@1{colon}{options}") == stored("results.json")[spec]


@pytest.mark.parametrize("agent", ["top-two", "qlucb"])
@pytest.mark.parametrize("stage", ["begun", "decided"])
def test_a_stored_search_goes_on_as_it_would_have(agent, stage, tmp_path):
    name, outcomes = f"{agent}-{stage}.jsonl", stored("searches.json")
    state = shutil.copy(RECORD / name, tmp_path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*was begun with")
        search = qb.Search(list("abc"), qb.Goal(**released.LIVE_GOAL), agent=agent, state=state)
    assert released.outcome(search.result) == outcomes[name]
    assert released.outcome(released.continue_search(search)) == outcomes[f"{agent}-decided.jsonl"]
    assert Path(state).read_bytes().startswith((RECORD / name).read_bytes())


def test_a_stored_folder_opens_and_extends_as_it_would_have(tmp_path):
    def rows(results):
        plain = {f"{row.agent} {row.run}": row._replace(seconds=0) for row in results}
        return json.loads(json.dumps(plain))

    folder, expected = (
        shutil.copytree(RECORD / "results", tmp_path / "out"),
        stored("extended.json"),
    )
    assert rows(qb.load_results(folder)) == {k: v for k, v in expected.items() if k[-1] != "2"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of library versions and agents' revisions
        assert rows(qb.benchmark(released.suite(3), folder, jobs=1, progress=False)) == expected
