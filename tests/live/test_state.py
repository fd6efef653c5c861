import errno
import json
import math
import os

import pytest

import qbandits as qb
from qbandits import confseq
from qbandits.live import Request

GOAL = qb.Goal(0.5, minimize=True)

# As the first release wrote it. Every later one must open it.
VERSION_1 = """\
{"format": "qbandits-search", "version": 1, "arms": ["a", "b"], "goal": {"quantile": 0.5, \
"epsilon": 0.025, "delta": 0.05, "slack": "both", "minimize": true}, "agent": "qlucb", \
"seed": 7, "qbandits": "0.0.1"}
{"arm": "a", "number": 0, "value": 1.5}
{"arm": "b", "number": 1, "value": "inf"}
"""


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.jsonl"


def opened(state, **options):
    return qb.Search(**{"arms": ["a", "b"], "goal": GOAL, "agent": "qlucb", **options}, state=state)


def held(search):
    return {name: values.tolist() for name, values in search.result.samples.items()}


def test_the_first_format_opens(state):
    state.write_text(VERSION_1)
    with pytest.warns(UserWarning, match=r"begun with qbandits 0\.0\.1"):
        search = opened(state)
    assert held(search) == {"a": [1.5], "b": [math.inf]}
    assert search.ask() == Request("b", 0, 1)


def test_any_name_and_value_come_back_through_strict_json(tmp_path):
    names = ["<script>", "=1+1", "$x$", "007", "NA", "São Paulo", "a\nb\u2028", "best"]
    values = [0.1 + 0.2, 5e-324, -math.inf, math.inf]
    state = tmp_path / "new folder" / "state"
    search = opened(state, arms=names)
    for name in names:
        search.tell(name, values)
    assert held(opened(state, arms=names)) == dict.fromkeys(names, values)
    for line in state.read_text().splitlines():
        json.loads(line, parse_constant=pytest.fail)


def test_a_crash_at_any_byte_loses_only_the_torn_line(state):
    opened(state).tell("a", [1.25, 2.25, 3.25])
    whole = state.read_bytes()
    for size in range(len(whole) + 1):
        state.write_bytes(whole[:size])
        opened(state).tell("b", 9.0)
        complete = whole[:size].count(b".25}")
        assert held(opened(state)) == {"a": [1.25, 2.25, 3.25][:complete], "b": [9.0]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"goal": qb.Goal(0.5)}, "minimize=True, not False"),
        ({"goal": qb.Goal(0.5, delta=0.1, minimize=True)}, "delta=0.05, not 0.1"),
        ({"goal": qb.Goal(0.5, epsilon=0.1, minimize=True)}, "epsilon=0.025, not 0.1"),
        ({"goal": qb.Goal(0.6, minimize=True)}, "quantile=0.5, not 0.6"),
        ({"arms": ["b", "a"]}, "arms="),
        ({"arms": ["a", "b", "c"]}, "arms="),
        ({"agent": "qpac"}, "agent='qlucb', not 'qpac'"),
        ({"agent": qb.QLUCB(t_opt=10)}, "not 'qlucb:t_opt=10'"),
        ({"agent": qb.QLUCB(confseq.Stitched(t_opt=10))}, "not 'qlucb:bound=Stitched"),
        ({"seed": 2}, "seed=1, not 2"),
    ],
)
def test_other_settings_are_refused(state, change, message):
    opened(state, seed=1).tell("a", 1.0)
    before = state.read_bytes()
    with pytest.raises(ValueError, match=message):
        opened(state, **change)
    assert state.read_bytes() == before


def test_the_budget_and_the_spelling_of_the_agent_may_change(state):
    opened(state, max_pulls=1).tell("a", 1.0)
    assert opened(state, max_pulls=1).ask() is None
    assert opened(state, max_pulls=2, agent=qb.QLUCB(ties="all")).ask() == Request("b", 0, 1)


def test_a_second_writer_is_refused_and_keeps_its_sample(state, tmp_path):
    first, second = opened(state), opened(state)
    first.tell("a", 1.0)
    with pytest.raises(ValueError, match="changed by another"):
        second.tell("a", 2.0)
    with pytest.raises(FileExistsError):
        opened(None).save(state)
    second.save(tmp_path / "other")
    second.tell("b", 3.0)
    assert held(opened(state)) == {"a": [1.0], "b": []}
    assert held(opened(tmp_path / "other")) == {"a": [2.0], "b": [3.0]}


def test_a_failed_write_is_made_good_by_the_next(state, monkeypatch):
    def full(descriptor):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size - 9)
        raise OSError(errno.ENOSPC, "No space left on device")

    opened(state)
    search = opened(state)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match=r"No space left.*still holds every sample"):
            search.tell("a", 1.0)
    search.tell("a", 2.0)
    assert held(opened(state)) == {"a": [1.0, 2.0], "b": []}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm,value\na,1\n", "not a search's state"),
        ("notes", "not a search's state"),
        ('{"notes": 1}', "not a search's state"),
        ('{"notes": ', "not a search's state"),
        (VERSION_1.replace("\n", "\r").replace("1.5", "1,5"), r"line 2 \(not JSON"),
        (VERSION_1.replace('"inf"}\n', "1,5}"), r"line 3 \(not JSON"),  # whole, and so not torn
        (VERSION_1 + "a note", r"line 4 \(not JSON"),
        (VERSION_1.replace('"number": 1, ', ""), r"line 3 \(it has no 'number'"),
        (VERSION_1 + '{"best": "z"}\n', r"line 4 \(unknown arm 'z'"),
        (VERSION_1.replace('"version": 1', '"version": 3'), "upgrade qbandits"),
        (VERSION_1.replace('"seed": 7, ', ""), "damaged at line 1"),
        (VERSION_1.replace("1.5", "NaN"), "damaged at line 2"),
        (VERSION_1.replace('"arm": "b"', '"arm": "z"'), "damaged at line 3"),
        (VERSION_1 + "[1]\n", "damaged at line 4"),
        (VERSION_1 + '{"arm": "a", "number": 0, "value": 2}\n', "damaged at line 4"),
    ],
)
def test_another_file_is_left_alone(state, text, message):
    state.write_bytes(text.encode())
    with pytest.raises(ValueError, match=message):
        opened(state)
    assert state.read_bytes() == text.encode()
