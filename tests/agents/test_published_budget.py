"""A quick part of the comparison with Zhang and Ong's error rates."""

import sys
from dataclasses import replace

import pytest

import compare_budget
import qbandits as qb
from qbandits.bench import load_suite

WANTED = {"Best median, budget 750", "Top 5 medians, budget 2000", "Best p80, budget 750"}


def part(names, **settings):
    suite = load_suite("budget")
    problems = [problem for problem in suite.problems if problem.name in names]
    return qb.benchmark(replace(suite, problems=problems), jobs=1, progress=False, **settings)


@pytest.fixture(scope="module")
def results():
    return part(WANTED, runs=400)


def test_the_suite_holds_exactly_the_published_points():
    goals = [problem.env.unwrapped.goal for problem in load_suite("budget").problems]
    points = [(goal.quantile, goal.top, goal.budget) for goal in goals]
    assert sorted(points) == sorted(compare_budget.published())


def test_the_published_agents_have_their_published_error_rates(results):
    # A combined standard error is at most 0.026 here, so a rate that is off by 0.14 fails with a
    # probability above 0.9. A right one fails once in 15,000.
    rows = [row for row in compare_budget.compare(results) if row.agent != "borderline"]
    assert len(rows) == 10
    assert [str(row) for row in rows if not row.agrees] == []
    assert compare_budget.faulty_runs(results) == 0


def test_another_schedule_is_told_apart():
    results = part({"Best median, budget 750"}, runs=400, agents={"q-sr": "batch-elimination"})
    (row,) = compare_budget.compare(results)
    assert not row.agrees


def test_borderline_is_well_ahead_of_the_best_published_agent(results):
    # An agent that is only as good as the best published one passes less than once in a million.
    rows = [row for row in compare_budget.compare(results) if row.agent == "borderline"]
    assert len(rows) == 3
    assert max(row.distance for row in rows) < -2
    assert sum(row.distance for row in rows) < -10


class Greedy(qb.Agent):
    def reset(self, n_arms, goal, rng):
        self.budget = goal.budget

    def act(self):
        return qb.Pull(0, self.budget + 1)

    def observe(self, arm, samples):
        pass


def test_the_script_fails_on_missing_points_and_counts_overspending(tmp_path, monkeypatch, capsys):
    part({"Best p80, budget 500"}, runs=3, agents=["q-sr", Greedy()], out=tmp_path / "results")
    monkeypatch.setattr(sys, "argv", ["compare_budget", str(tmp_path / "results")])
    assert compare_budget.main() == 1
    printed = capsys.readouterr().out
    assert "1 of the 106 published points agree" in printed
    assert "3 of the 6 runs failed, overspent or gave no answer" in printed
