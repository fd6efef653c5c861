"""State files that other programs have opened and saved."""

import json

import pytest

import qbandits as qb

NAMES = ["São Paulo", "b}"]
GOAL = qb.Goal(0.5, minimize=True)


def opened(state):
    return qb.Search(NAMES, GOAL, agent="qlucb", state=state)


def held(state):
    return [values.tolist() for values in opened(state).result.samples.values()]


def saved(state, encoding="utf-8", end="\n", mark="", last_end=True, **layout):
    """Begin a search, and save its file again in another way."""
    search = opened(state)
    search.tell(NAMES[0], [1.5, float("inf")])
    search.tell(NAMES[1], 2.5)
    records = map(json.loads, state.read_text().splitlines())
    text = "\n".join(json.dumps(record, ensure_ascii=False, **layout) for record in records)
    state.write_bytes((mark + text + "\n" * last_end).replace("\n", end).encode(encoding))
    return state.read_bytes()


@pytest.mark.parametrize("last_end", [True, False])
@pytest.mark.parametrize(
    "way",
    [
        {"mark": "\ufeff"},
        {"mark": "\n \n"},
        {"end": "\r"},
        {"end": "\r\n", "mark": "\ufeff"},
        {"end": "\r\n", "mark": "\ufeff", "encoding": "utf-16-le"},  # PowerShell's >
        {"mark": "\ufeff", "encoding": "utf-16-be"},
        {"end": ""},
        {"separators": (",", ":")},  # jq -c
        {"indent": 2},  # jq .
        {"sort_keys": True},  # jq -S
    ],
    ids=ascii,
)
def test_it_opens_and_goes_on_in_the_same_way(tmp_path, way, last_end):
    state = tmp_path / "state"
    before = saved(state, last_end=last_end, **way)
    opened(state).tell(NAMES[1], 3.5)
    assert held(state) == [[1.5, float("inf")], [2.5, 3.5]]
    assert state.read_bytes().startswith(before)
    ending = "3.5}" + (way.get("end") or "\n")
    assert state.read_bytes().decode(way.get("encoding", "utf-8")).endswith(ending)


@pytest.mark.parametrize("way", [{"end": "\r"}, {"end": "\r\n", "encoding": "utf-16-le"}], ids=str)
def test_a_crash_in_its_last_line_loses_that_line_alone(tmp_path, way):
    state = tmp_path / "state"
    whole = saved(state, mark="\ufeff", **way)
    encoding = way.get("encoding", "utf-8")
    for size in range(whole.rindex("{".encode(encoding)), len(whole)):
        state.write_bytes(whole[:size])
        opened(state).tell(NAMES[1], 9.0)
        kept = [2.5] if "2.5}".encode(encoding) in whole[:size] else []
        assert held(state) == [[1.5, float("inf")], [*kept, 9.0]]


def test_zeros_that_a_power_cut_left_are_a_torn_line(tmp_path):
    state = tmp_path / "state"
    state.write_bytes(saved(state) + bytes(40))
    opened(state).tell(NAMES[1], 3.5)
    assert held(state)[1] == [2.5, 3.5]


@pytest.mark.parametrize("content", [b"\r\n", b"\xef\xbb\xbf", "\r\n".encode("utf-16")])
def test_a_file_that_was_made_blank_begins_a_search(tmp_path, content):
    state = tmp_path / "state"
    state.write_bytes(content)
    opened(state).tell(NAMES[0], 1.0)
    assert held(state) == [[1.0], []]


def test_another_encoding_is_named_and_left_alone(tmp_path):
    state = tmp_path / "state"
    before = saved(state, encoding="cp1252")
    with pytest.raises(ValueError, match=r"line 1 of .* is not valid UTF-8; save the file as"):
        opened(state)
    assert state.read_bytes() == before


def test_a_second_writer_is_refused_whatever_the_line_ends(tmp_path):
    state = tmp_path / "state"
    saved(state, end="\r")
    first, second = opened(state), opened(state)
    first.tell(NAMES[1], 3.5)
    with pytest.raises(ValueError, match="changed by another"):
        second.tell(NAMES[1], 4.5)
    assert held(state)[1] == [2.5, 3.5]
