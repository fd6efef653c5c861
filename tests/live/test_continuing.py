"""Which agent a stored search goes on with, and whether its verdict is believed."""

import json
import shutil
import warnings
from pathlib import Path

import pytest

import qbandits as qb
import released
from qbandits import confseq

GOAL = qb.Goal(0.5, minimize=True)
ARMS = {"a": lambda: 2.0, "b": lambda: 1.0}
RELEASE = Path(released.__file__).parent / "release" / "6833c43"
VERSION_2 = Path(__file__).with_name("version_2")  # never regenerate these files

AGENT_FILE = """\
import qbandits as qb

class Mine(qb.QLUCB):
    def act(self):
        return {}
"""


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.jsonl"


@pytest.fixture(autouse=True)
def any_release():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*was begun with qbandits")
        yield


def identify(state, goal=GOAL, **options):
    return qb.identify(ARMS, goal, state=state, progress=False, **options)


def header(state):
    return json.loads(state.read_text().splitlines()[0])


def rewrite_header(state, **changes):
    _, rest = state.read_text().split("\n", 1)
    state.write_text(f"{json.dumps({**header(state), **changes})}\n{rest}")


def test_a_verdict_that_came_too_soon_is_ignored(state):
    identify(state, agent="qlucb", max_pulls=4)
    state.write_text(before := state.read_text() + '{"best": "a"}\n')
    with pytest.warns(UserWarning, match="names 'a' as best, but.*finds no winner yet"):
        search = qb.Search(ARMS, GOAL, agent="qlucb", state=state)
    assert (search.result.name, search.result.pulls) == (None, 4)
    assert search.run(ARMS, progress=False).name == "b"
    assert state.read_text().startswith(before)
    assert identify(state, agent="qlucb") == search.result  # and with no warning


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ('"best": "b"', '"best": "a"', "b"),
        ('"value": 1.0', '"value": 3.0', "a"),
        ('{"arm": "b", "number": 3, "value": 1.0}\n', "", None),
    ],
)
def test_a_verdict_must_follow_from_the_samples(state, old, new, found):
    identify(state, agent="qlucb")
    state.write_text(before := state.read_text().replace(old, new))
    with pytest.warns(UserWarning, match="its samples do not support that"):
        result = qb.Search(ARMS, GOAL, agent="qlucb", state=state).result
    assert (result.name, result.pulls) == (found, before.count('"value"'))
    assert state.read_text().startswith(before)


def test_opening_a_decided_search_writes_nothing(state):
    result = identify(state)
    before = state.read_bytes()
    assert identify(state) == result
    assert state.read_bytes() == before


@pytest.mark.parametrize(
    ("settings", "agent", "stored"),
    [
        ({}, None, {"version": 1, "agent": "race"}),
        ({}, "top-two@1", {"version": 1, "agent": "top-two"}),
        ({}, "top-two@2", {"version": 2, "agent": "top-two", "revision": 2}),
        ({"tolerance": "5%"}, None, {"version": 2, "agent": "race", "revision": 1}),
        ({"budget": 10}, "qlucb", {"version": 2}),
    ],
)
def test_a_file_has_the_first_version_whenever_that_suffices(state, settings, agent, stored):
    identify(state, qb.Goal(0.5, **settings), agent=agent, max_pulls=1)
    assert stored.items() <= header(state).items()


@pytest.mark.parametrize("name", ["tolerance", "top", "budget"])
def test_the_second_version_opens(name, tmp_path):
    settings, selected, pulls = {
        "tolerance": ({"tolerance": "20%"}, ("a",), 66),
        "top": ({"epsilon": 0.25, "top": 2}, ("a", "b"), 77),
        "budget": ({"budget": 20}, ("a",), 20),
    }[name]
    state = shutil.copy(VERSION_2 / f"{name}.jsonl", tmp_path)
    result = qb.Search(["a", "b", "c"], qb.Goal(0.5, minimize=True, **settings), state=state).result
    assert (result.selected, result.pulls) == (selected, pulls)


@pytest.mark.parametrize("change", [{"tolerance": 2}, {"budget": 100}, {"top": 2}])
def test_a_goal_field_that_the_file_lacks_is_a_change(state, change):
    qb.Search(["a", "b", "c"], qb.Goal(0.5, 0.1), agent="qlucb", state=state)
    with pytest.raises(ValueError, match=f"begun with {next(iter(change))}="):
        qb.Search(["a", "b", "c"], qb.Goal(0.5, 0.1, **change), state=state)


@pytest.mark.parametrize("agent", ["top-two", "qlucb"])
def test_the_releases_searches_go_on_with_their_own_agent(agent, tmp_path):
    state = shutil.copy(RELEASE / f"{agent}-begun.jsonl", tmp_path)
    search = qb.Search(["a", "b", "c"], qb.Goal(**released.LIVE_GOAL), state=state)
    expected = json.loads((RELEASE / "searches.json").read_text())[f"{agent}-decided.jsonl"]
    assert released.outcome(released.continue_search(search)) == expected


def test_a_built_in_agent_keeps_its_options(state):
    agent = "qlucb:bound=stitched,t_opt=12.5"
    identify(state, agent=agent, max_pulls=3)
    assert identify(state) == identify(None, agent=agent) != identify(None, agent="qlucb")


@pytest.mark.parametrize(("begun", "other"), [(1, 2), (2, 1)])
def test_a_search_keeps_its_revision(state, begun, other):
    expected = identify(None, agent=f"top-two@{begun}", seed=1)
    assert expected != identify(None, agent=f"top-two@{other}", seed=1)
    for named in None, "top-two", qb.TopTwo(), f"top-two@{begun}":
        state.unlink(missing_ok=True)
        identify(state, agent=f"top-two@{begun}", seed=1, max_pulls=3)
        assert identify(state, agent=named) == expected
    with pytest.raises(ValueError, match=f"the agent's revision={begun}, not {other}"):
        identify(state, agent=f"top-two@{other}")


def test_a_change_in_the_agent_that_a_users_extends_is_noticed(state):
    class Mine(qb.TopTwo):
        pass

    identify(state, agent=Mine(), max_pulls=3)
    rewrite_header(state, revision=1, fingerprint=None)  # as the first release stored it
    with pytest.warns(UserWarning, match="begun with other code for the agent Mine"):
        identify(state, agent=Mine())


def test_a_revision_from_a_later_release_is_refused(state):
    identify(state, max_pulls=3)
    rewrite_header(state, version=2, revision=99)
    with pytest.raises(ValueError, match=r"no revision 99 of race.*Upgrade qbandits"):
        identify(state)


def test_a_users_agent_must_be_given_again(state, tmp_path):
    (file := tmp_path / "mine.py").write_text(AGENT_FILE.format("super().act()"))
    with_a_bound = qb.QLUCB(confseq.Stitched(t_opt=10))
    for agent, name in (f"{file}:Mine", "Mine"), (with_a_bound, "qlucb:bound=Stitched"):
        state.unlink(missing_ok=True)
        identify(state, agent=agent, max_pulls=3)
        with pytest.raises(ValueError, match=f"with the agent '{name}.*pass the same agent"):
            identify(state)
        assert identify(state, agent=agent).name == "b"


def test_a_change_in_a_users_agent_is_noticed(state, tmp_path):
    (file := tmp_path / "mine.py").write_text(AGENT_FILE.format("super().act()"))
    identify(state, agent=f"{file}:Mine", max_pulls=3)
    file.write_text(AGENT_FILE.format("qb.Recommend(0)"))
    with pytest.warns(UserWarning, match="begun with other code for the agent Mine"):
        assert identify(state, agent=f"{file}:Mine").pulls == 3


@pytest.mark.parametrize("spec", ["mine.py:Mine", "mine:Mine", "qlucb:bound=mine.py:B"])
def test_opening_runs_no_code_that_the_file_names(state, tmp_path, monkeypatch, spec):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("open('ran', 'w').close()")
    identify(state, max_pulls=3)
    rewrite_header(state, agent=spec)
    with pytest.raises(ValueError, match="pass the same agent"):
        identify(state)
    assert not Path("ran").exists()
