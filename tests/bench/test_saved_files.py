"""Results that people have opened and saved: what can be read is, and the rest is named."""

import csv
import io
import json
import re

import pandas as pd
import pytest

import qbandits as qb
from benchmarks import Sampler, bench, timeless

SUITE = qb.Suite(
    [
        qb.Problem("São Paulo, 1", qb.QuantileBanditEnv({"a": [1], "=b": [2]}, qb.Goal(1 / 3))),
        qb.Problem("Cut", qb.QuantileBanditEnv([[1], [2]], qb.Goal(0.5), max_pulls=5)),
        qb.Problem("Last", qb.QuantileBanditEnv({"x": [0], "y": [2]}, qb.Goal(0.5))),
    ],
    {"mine": Sampler()},
    runs=2,
)


@pytest.fixture
def rows(out):
    return list(bench(SUITE, out))


def respelled(text, delimiter=",", quoting=csv.QUOTE_MINIMAL, **changes):
    """Save the table again, with a function applied to the cells of some columns."""
    header, *lines = csv.reader(io.StringIO(text))
    saved = io.StringIO()
    writer = csv.writer(saved, delimiter=delimiter, quoting=quoting)
    writer.writerow(header)
    for line in lines:
        writer.writerow(changes.get(n, str)(cell) for n, cell in zip(header, line, strict=True))
    return saved.getvalue()


def german_excel(text):
    return respelled(
        text,
        ";",
        quantile=lambda cell: f"{float(cell):.9g}".replace(".", ","),
        seed=lambda cell: f"{int(cell):.5E}".replace(".", ","),
        seconds=lambda cell: cell.replace(".", ","),
        correct={"True": "WAHR", "False": "FALSCH", "": ""}.get,
    ).encode("cp1252")


def through_pandas(text):
    table = pd.read_csv(io.StringIO(text), dtype={"seconds": str})
    return table[table.columns[::-1]].sort_values("seed").to_csv().encode()


SAVED = {
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "semicolons": lambda text: respelled(text, ";").encode("utf-8-sig"),
    "rounded seeds": lambda text: respelled(text, seed=lambda s: f"{int(s):.5E}").encode(),
    "German Excel": german_excel,
    "Unicode text": lambda text: respelled(text, "\t", csv.QUOTE_ALL).encode("utf-16"),
    "taken for cp1252": lambda text: text.encode().decode("cp1252").encode(),
    "empty cells": lambda text: (text.replace(",\n", "\n") + ",,,,,,,,,,,,\n").encode(),
    "pandas": through_pandas,
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_saved_file_is_read_whole_and_continued(out, rows, save):
    original = (out / "runs.csv").read_bytes()
    (out / "runs.csv").write_bytes(save(original.decode()))
    assert list(qb.load_results(out)) == rows
    assert set(rows) < set(bench(SUITE, out, runs=3))  # timings and all: none was run again
    assert set(original.splitlines()) < set((out / "runs.csv").read_bytes().splitlines())


def in_line(number, old, new):
    def damage(text):
        lines = text.split("\n")
        lines[number - 1], count = re.subn(old, new, lines[number - 1], count=1)
        assert count
        return "\n".join(lines)

    return damage


DAMAGE = {
    "line 6: it has a stray quotation mark": in_line(6, "^", '"'),
    "line 6: pulls must be a whole number of at least 0, not '-21'": in_line(6, ",21,", ",-21,"),
    "line 6: its pulls are 22, but its pulls_per_arm add up to 21": in_line(6, ",21,", ",22,"),
    "line 6: pulls_per_arm must be a whole number": in_line(6, ",1 20,", ",-1 22,"),
    "line 6: its seed is '3.16747E\\+13', but": in_line(6, r"\d{9,}", "3.16747E+13"),
    "line 6: arm must be a whole number of at least 0": in_line(6, ",1,y,", ",-1,y,"),
    "line 6: run must be a whole number": in_line(6, "mine,0", "mine,-1"),
    "line 4: correct is True, but the run is undecided": in_line(4, ",5,,,,", ",5,,,True,"),
    "line 4: its pulls are 6, but the problem allows 5": in_line(4, ",5,(.*),1 4", r",6,\1,1 5"),
    "line 4: it has 25 fields": lambda text: text.replace("pulls\nCut", "pullsCut"),
    "line 8: it has 1 fields": lambda text: text + "checked on Monday",
    "line 1: the header must be .* lacks 'problem'": lambda text: "my notes",
    "one number.*first of 6 such lines": lambda text: respelled(
        text, pulls_per_arm=lambda cell: cell.replace(" ", "")
    ),
}


@pytest.mark.parametrize(("message", "damage"), DAMAGE.items(), ids=[key[:40] for key in DAMAGE])
def test_the_true_cause_is_named_and_nothing_is_rewritten(out, rows, message, damage):
    damaged = damage((out / "runs.csv").read_text("utf-8")).encode()
    (out / "runs.csv").write_bytes(damaged)
    for attempt in qb.load_results, lambda folder: bench(SUITE, folder):
        with pytest.raises(ValueError, match=message):
            attempt(out)
    assert (out / "runs.csv").read_bytes() == damaged


@pytest.mark.parametrize(
    ("message", "damage"),
    [
        ("line 6: correct is False, but", in_line(6, "True", "False")),
        ("line 6: its arm_name is 'x', but arm 1 is 'y'", in_line(6, ",y,", ",x,")),
    ],
)
def test_false_rows_that_the_first_release_could_write_open_but_are_not_extended(
    out, rows, message, damage
):
    damaged = damage((out / "runs.csv").read_text("utf-8")).encode()
    (out / "runs.csv").write_bytes(damaged)
    with pytest.warns(UserWarning, match=f"1 row that cannot be true, the first at {message}"):
        assert len(qb.load_results(out)) == len(rows)
    with pytest.raises(ValueError, match=message):
        bench(SUITE, out)
    assert (out / "runs.csv").read_bytes() == damaged


def test_a_column_of_notes_is_read_past_but_never_erased(out, rows):
    pd.read_csv(out / "runs.csv").assign(note="odd").to_csv(out / "runs.csv", index=False)
    noted = (out / "runs.csv").read_bytes()
    assert timeless(qb.load_results(out)) == timeless(rows)
    with pytest.raises(ValueError, match=r"columns that a benchmark would lose.*'note'"):
        bench(SUITE, out, runs=3)
    assert (out / "runs.csv").read_bytes() == noted


def test_a_file_cut_at_any_byte_gives_just_its_whole_rows(out, rows):
    data = (out / "runs.csv").read_bytes()
    for size in range(len(data)):
        (out / "runs.csv").write_bytes(data[:size])
        whole_lines = data[: size + 1].count(b"\n")  # a row is whole before its line end
        assert list(qb.load_results(out)) == rows[: max(whole_lines - 1, 0)], size


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_experiment_saved_by_another_program(out, rows, encoding):
    experiment = json.loads((out / "experiment.json").read_text()) | {"note": "São"}
    experiment["suite"]["runs"] = 2.0
    text = json.dumps(experiment, separators=(",", ":"), sort_keys=True, ensure_ascii=False)
    (out / "experiment.json").write_text(text, encoding)
    assert set(rows) < set(bench(SUITE, out, runs=3))
    assert json.loads((out / "experiment.json").read_text())["note"] == "São"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda problems: problems[0].pop("distributions"), "lacks the key 'distributions'"),
        (lambda problems: problems[0]["truth"]["correct"].pop(), "2 arms, but a list of 1"),
        (lambda problems: problems[0]["truth"].update(correct=["no", "yes"]), "true or false"),
        (lambda problems: problems[0]["truth"].update(lower_bound="many"), "must be a number"),
        (lambda problems: problems.append(problems[0]), "each problem once"),
    ],
)
def test_an_experiment_that_contradicts_itself(out, rows, change, message):
    experiment = json.loads((out / "experiment.json").read_text())
    change(experiment["suite"]["problems"])
    (out / "experiment.json").write_text(json.dumps(experiment))
    with pytest.raises(ValueError, match=f"experiment.json is damaged: .*{message}"):
        qb.load_results(out)
