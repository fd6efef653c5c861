"""`best`, `interval` and `ab` on files."""

import csv
import io
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from qbandits.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
LATENCIES = EXAMPLES / "latencies.csv"
NAMES = ["<script>", "=1+1", "$x$", "007", "NA", "São Paulo", r"$\oops{$"]


@pytest.fixture
def run(capsys):
    def run(*words, status=0):
        assert main(list(map(str, words))) == status
        return capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def write(path, arms, wide=False):
    rows = [arms, *zip(*arms.values(), strict=True)]
    if not wide:
        rows = [("arm", "$v$"), *((name, x) for name in arms for x in arms[name])]
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def normal_arms(names, n=200, step=1.0):
    rng = np.random.default_rng(0)
    return {name: rng.normal(i * step, 1, n).tolist() for i, name in enumerate(names)}


def test_the_example_has_a_winner_that_depends_on_the_quantile(run):
    out, err = run("best", LATENCIES, "--quantile", "p95", "--minimize")
    assert "Winner: pooled. Its p95 is lower than every other arm's." in out
    assert not err
    assert "Winner: cache." in run("best", LATENCIES, "-q", "median", "--minimize").out


def test_json_agrees_with_numpy_however_the_quantile_is_typed(run):
    (out,) = {run("best", LATENCIES, "-q", q, "--json").out for q in ("0.95", "p95", "95%")}
    rows = np.loadtxt(LATENCIES, str, delimiter=",", skiprows=1)
    for name, arm in strict_json(out)["arms"].items():
        values = rows[rows[:, 0] == name, 1].astype(float)
        assert (arm["n"], arm["estimate"]) == (
            1500,
            np.quantile(values, 0.95),
        )
        assert arm["lower"] < arm["estimate"] < arm["upper"]


def test_too_few_rows_are_stated_and_skipped_values_counted(run):
    out, err = run("best", EXAMPLES / "pilot.csv", "-q", "p99", "--minimize")
    assert "Undecided" in out
    assert "Sample next: " in out
    assert "Too few rows in all 4 arms: bounding p99 on both sides takes" in out
    assert "note: skipped 1 missing value, on line 21" in err
    answer = strict_json(run("best", EXAMPLES / "pilot.csv", "-q", "p99", "--json").out)
    assert (answer["best"], answer["arms"]["cache"]["upper"]) == (None, None)


@pytest.mark.parametrize(
    ("flags", "claim"),
    [
        ([], "Its p60 is no lower than any other arm's p40."),
        (["--minimize"], "Its p40 is no higher than any other arm's p60."),
        (["--minimize", "--slack", "upper"], "Its p40 is no higher than any other arm's p50."),
    ],
)
def test_a_winner_within_epsilon_says_what_that_means(run, tmp_path, flags, claim):
    path = write(tmp_path / "t.csv", normal_arms("ab", 3000, step=0))
    assert claim in run("best", path, "-q", "0.5", "--epsilon", "0.1", *flags).out


def test_sorted_rows_are_warned_of_everywhere(run, tmp_path):
    path = write(tmp_path / "t.csv", {k: sorted(v) for k, v in normal_arms("ab").items()})
    for command in (["best"], ["ab"], ["interval", "--only", "a"]):
        out, err = run(*command, path, "-q", "p50")
        assert "Caution: the rows do not look i.i.d." in out
        assert "warning: the values of 'a' are sorted" in err
        assert strict_json(run(*command, path, "-q", "p50", "--json").out)["warnings"]


@pytest.mark.parametrize("wide", [False, True])
def test_names_stay_text(run, tmp_path, wide):
    path, plot = write(tmp_path / "t.csv", normal_arms(NAMES), wide), tmp_path / "plot.svg"

    def drawn(*words):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            out = run(*words, path, "-q", "p50", "--plot", plot).out
        return out, "\n".join(ElementTree.parse(plot).getroot().itertext())

    assert set(strict_json(run("best", path, "-q", "p50", "--json").out)["arms"]) == set(NAMES)
    out, text = drawn("best")
    for name in NAMES:
        assert f"\n{name} " in out
        assert f"{name}  (n = 200)" in text
    assert all("$x$ minus 007" in shown for shown in drawn("ab", "--a", "007", "--b", "$x$"))
    assert all("p50 of $x$" in shown for shown in drawn("interval", "--only", "$x$"))


@pytest.mark.parametrize(
    ("rows", "caveat"), [(3, "no finite lower or upper"), (100, "no finite upper"), (900, None)]
)
def test_the_interval_plot_tells_of_an_unbounded_end(run, tmp_path, rows, caveat):
    path, plot = write(tmp_path / "t.csv", normal_arms(["a"], rows)), tmp_path / "plot.svg"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        run("interval", path, "-q", "p95", "--plot", plot)
    text = "".join(ElementTree.parse(plot).getroot().itertext())
    assert caveat in text if caveat else "no finite" not in text


def test_control_characters_never_reach_the_terminal(run, tmp_path):
    names = ["\x1b[2Ja", "b\nc\u202e", "東京"]
    arms = {name: [*sorted(values), "NA"] for name, values in normal_arms(names).items()}
    path = write(tmp_path / "t.csv", arms)
    for words, status in (
        (["best", "--plot", tmp_path / "p.png"], 0),
        (["ab"], 2),
        (["interval"], 2),
    ):
        out, err = run(*words, path, "-q", "p50", status=status)
        assert (out + err).replace("\n", "").isprintable()
        assert r"\x1b[2Ja" in out + err
    assert set(strict_json(run("best", path, "-q", "p50", "--json").out)["arms"]) == set(names)


@pytest.mark.parametrize(
    "values",
    [[0], [0] * 50, [1e-300, 1e300], [-1e300, 1e300, 5e-324], [np.inf] * 50, [-np.inf, np.inf]],
)
def test_degenerate_values_print_and_plot(run, tmp_path, values):
    path = write(tmp_path / "t.csv", {"a": values, "b": values})
    for command in (["best"], ["ab"], ["interval", "--only", "a"]):
        (plot := tmp_path / "p.svg").unlink(missing_ok=True)
        err = run(*command, path, "-q", "p50", "--plot", plot).err
        cannot_win = command == ["best"] and values[0] == -np.inf
        assert (err.count("\n"), "never good enough" in err) == (cannot_win, cannot_win)
        assert plot.stat().st_size


@pytest.mark.parametrize("wide", [False, True])
def test_time_outs_count_as_the_worst_values(run, tmp_path, wide):
    rng = np.random.default_rng(0)
    arms = {
        "flaky": np.where(rng.random(900) < 0.2, np.inf, rng.random(900)),
        "slow": rng.uniform(5, 6, 900),
    }
    path = write(tmp_path / "t.csv", {name: arms[name].tolist() for name in arms}, wide)
    plot = "--plot", tmp_path / "p.png"
    answer = strict_json(run("best", path, "-q", "p95", "--minimize", "--json", *plot).out)
    assert (answer["best"], answer["too_few"]) == ("slow", [])
    assert answer["arms"]["flaky"] == {"n": 900, "estimate": None, "lower": None, "upper": None}
    assert (
        strict_json(run("best", path, "-q", "p50", "--minimize", "--json").out)["best"] == "flaky"
    )
    assert strict_json(run("ab", path, "-q", "p95", "--json", *plot).out)["higher"] == "flaky"


def test_ab_says_which_is_higher_or_that_nothing_is_shown(run):
    out = run("ab", LATENCIES, "-q", "p95", "--a", "baseline", "--b", "pooled").out
    assert "The p95 of pooled is lower than that of baseline" in out
    out = run("ab", LATENCIES, "-q", "p95", "--a", "baseline", "--b", "retry").out
    assert "No difference shown yet" in out


def test_interval_takes_one_arm_or_a_whole_column(run):
    def count(*flags):
        return strict_json(run("interval", LATENCIES, "-q", "p95", "--json", *flags).out)["n"]

    assert (count("--only", "cache"), count("--value", "latency_ms")) == (1500, 6000)


def test_a_table_may_come_through_a_pipe(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(LATENCIES.read_bytes())))
    assert run("best", "-", "-q", "p95") == run("best", LATENCIES, "-q", "p95")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["best", "absent.csv"], "cannot read absent.csv: No such file"),
        (["best", EXAMPLES], "cannot read"),
        (["best", LATENCIES, "--epsilon", "5"], "not in the samples' units"),
        (["best", LATENCIES, "--value", "ms"], "The columns are 'variant', 'latency_ms'"),
        (["ab", LATENCIES], "--a baseline --b cache"),
        (["ab", LATENCIES, "--a", "cache", "--b", "retry", "--delta", "nan"], "delta"),
        (["interval", LATENCIES], "--only baseline, or pool them with --value latency_ms"),
    ],
)
def test_bad_input_is_status_2(run, words, message):
    out, err = run(*words, "-q", "p95", status=2)
    assert message in err
    assert not out


def test_a_plot_cannot_overwrite_the_table(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["best", "t.csv", "-q", "p95", "--plot", "t.csv"])
    assert "must end in .png" in capsys.readouterr().err
