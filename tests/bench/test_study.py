import math

import numpy as np
import pytest
from scipy import stats

import compare_agents
from qbandits.bench import Results, Study, summarize
from studies import FEW, MANY, MUTE, SOME, mixed_results


@pytest.fixture
def results(tmp_path_factory):
    return mixed_results(tmp_path_factory)


def test_no_answer_is_an_error_only_under_a_budget(results):
    budgets = {problem.key: problem.goal.budget for problem in results.problems}
    silent = [summary for summary in summarize(results) if summary.agent == MUTE]
    assert all(summary.undecided == 20 for summary in silent)
    assert [s.error_rate for s in silent] == [budgets[s.problem_key] is not None for s in silent]


def test_nobody_is_overconfident_under_a_budget_or_drift(results):
    study = Study(results)
    assert study.errors(MUTE, study.fixed_budget.cases) == (120, 120)
    assert list(study.fixed_budget.all_breaches()) == []
    assert [agent for agent in study.active if study.breaches(agent)] == [FEW, SOME]
    assert not any(c.drifts or c.has_budget for b in study.breaches(FEW) for c in b.cases)

    (breach,) = study.breaches(MANY, drifting=True)
    assert [case.problem.settings for case in breach.cases] == [{"drift.size": 1.0}]
    assert "not promised" in breach.charge
    assert all(math.isnan(s.ratio_to_lower_bound) for s in breach.cases[0].summaries.values())


def test_many_broken_deltas_make_one_sentence(results):
    wrong = Study(Results(results.experiment, [row._replace(correct=False) for row in results]))
    (told,) = (b for b in wrong.all_breaches() if b.agent == FEW and not b.under_drift)
    assert told.evidence == "40 of 40 runs on 2 problems. The same holds at 3 smaller deltas."


def test_a_random_problem_is_scored_against_its_own_draws(results):
    case = Study(results).cases[-1]
    rows = list(case.runs[FEW].values())
    bounds = [results.problem_of(row).lower_bound for row in rows]
    assert len(set(bounds)) > 10
    assert case.lower_bound == pytest.approx(np.mean(bounds))
    summary = case.summaries[FEW]
    assert summary.ratio_to_lower_bound == pytest.approx(2 / np.mean(bounds))
    assert summary.error_rate == np.mean([not row.correct for row in rows]) > 0


@pytest.mark.parametrize(("agent", "other"), [(FEW, SOME), (MANY, SOME), (MUTE, MANY), (FEW, FEW)])
def test_paired_errors_against_scipy(results, agent, other):
    study = Study(results).fixed_budget
    keys = {case.problem.key for case in study.cases}
    own, theirs = (
        np.array([bool(r.correct) for r in results if r.agent == a and r.problem_key in keys])
        for a in (agent, other)
    )
    better, worse = sum(own & ~theirs), sum(~own & theirs)
    found = study.paired_errors(agent, other, study.cases)
    assert (found.runs, found.better, found.worse) == (120, better, worse)
    expected = stats.binomtest(better, better + worse).pvalue if better + worse else 1
    assert found.p_value == pytest.approx(expected)


def test_the_script_compares_pulls_and_catches_only_broken_promises(results, capsys):
    ratios = [ratio for _, ratio, _ in compare_agents.ratios(results, SOME, MANY)]
    assert ratios == [10] * 9  # The problems with a budget are left out.
    compare_agents.show_pulls(results, SOME, MANY)
    assert "geometric mean: 10.000" in capsys.readouterr().out
    assert compare_agents.show_errors(results)
    sound = Results(results.experiment, [row for row in results if row.agent in (MANY, MUTE)])
    assert not compare_agents.show_errors(sound)
