"""A stored row is played again with a trace, and nothing that a folder names is run unasked."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qbandits as qb
from benchmarks import SUITE, Sampler, bench, suite_of
from qbandits.bench import replay

HERE = Path(__file__).parent


def assert_trace_matches(again):
    pulls = np.bincount(again.result.trace.arms, minlength=len(again.order))
    assert tuple(pulls) == tuple(again.row.pulls_per_arm[listed] for listed in again.order)


def test_every_row_of_both_formats_is_reproduced():
    for folder, suite in (
        (HERE / "format_1", HERE / "format_1/suite.toml"),
        (HERE / "format_2", None),
    ):
        results = qb.load_results(folder)
        for row in results:
            if row.status == "failed":
                with pytest.raises(ValueError, match="failed, and has no trace"):
                    replay(results, row, suite=suite)
            elif row.run == 1:
                again = replay(folder, row, suite=suite)
                assert_trace_matches(again)
                assert again.problem == results.problem_of(row)


def test_a_built_in_suite_needs_no_arguments(out):
    results = bench("demo", out, runs=1, agents=["qlucb"])
    again = replay(out, results.find("Budget"))
    assert_trace_matches(again)
    assert again.row.status == "decided"


def test_a_users_agent_is_run_only_when_it_is_named(suite, out):
    row = bench(suite, out, runs=1).find(quantile=0.5, agent="agents.py:Quick")
    assert_trace_matches(replay(out, row, suite=suite))
    assert_trace_matches(replay(out, row, agent=f"{suite.with_name('agents.py')}:Quick"))

    agents, marker = suite.with_name("agents.py"), suite.with_name("was-run")
    agents.write_text(agents.read_text() + f"pathlib.Path({str(marker)!r}).touch()\n")
    experiment = json.loads((out / "experiment.json").read_text())
    for stored in "Quick", f"{agents}:Quick", f"qlucb:bound={agents}:Quick":
        experiment["suite"]["agents"][row.agent] = stored
        (out / "experiment.json").write_text(json.dumps(experiment))
        with pytest.raises(ValueError, match="run only if you name it"):
            replay(out, row)
    suite.write_text('[[problem]]\nenv = "agents:Mine-v0"')
    with pytest.raises(ValueError, match="run only if you name the suite"):
        replay(out, row)
    assert not marker.exists()


def test_what_has_changed_is_named(suite, out):
    row = bench(suite, out, runs=1)[0]
    with pytest.raises(ValueError, match="does not reproduce its row: pulls was"):
        replay(out, row._replace(pulls=row.pulls + 1))
    with pytest.raises(ValueError, match="was doubled-max-q, and is now qlucb"):
        replay(out, row, agent="qlucb")
    moved = shutil.copytree(out, out / "elsewhere")
    with pytest.raises(ValueError, match="give it with --suite FILE"):
        replay(moved, row)
    suite.write_text(SUITE.replace("[0, 9]", "[0, 8]"))
    with pytest.raises(ValueError, match="has changed: arm 2 was"):
        replay(out, row)


def test_live_arms_are_not_measured_again():
    calls = []
    suite = suite_of(qb.QuantileBanditEnv([lambda: calls.append(1) or 1.0, [2]]), [Sampler()], 1)
    results = bench(suite)
    calls.clear()
    with pytest.raises(ValueError, match="no seed repeats its runs"):
        replay(results, results[0], suite=suite)
    assert not calls


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({}, "say which problem: 'Pair', 'Equal'"),
        ({"problem": "pair"}, "Did you mean 'Pair'"),
        ({"problem": "Pair", "quantile": 0.9}, "Choose from: '0.5'"),
        ({"problem": "Pair", "agent": "qlucb", "run": 2}, "there is no run 2"),
    ],
)
def test_finding_a_row_lists_the_choices(choice, message):
    with pytest.raises(ValueError, match=message):
        qb.load_results(HERE / "format_1").find(**choice)
