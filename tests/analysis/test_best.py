import json
import math

import numpy as np
import pytest
from scipy import special

from qbandits import Goal
from qbandits.analysis import _quantiles, best
from qbandits.confseq import BetaBinomial, RankTable
from qbandits.tables import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:the values of")  # one answer in a thousand


def normal_arms(seed, n, **means):
    rng = np.random.default_rng(seed)
    return {name: rng.normal(mean, 1, n) for name, mean in means.items()}


@pytest.mark.parametrize("level", [0.01, 0.5, 0.95, 0.999])
@pytest.mark.parametrize("minimize", [False, True])
def test_estimates_are_numpys(level, minimize):
    rng = np.random.default_rng(0)
    arms = {str(n): rng.lognormal(size=n).round(1) for n in (1, 2, 21, 100, 1001)}
    for name, arm in best(arms, level, minimize=minimize).arms.items():
        assert (arm.n, arm.estimate) == (int(name), np.quantile(arms[name], level))


@pytest.mark.parametrize(("level", "n"), [(0.5, 20), (0.5, 500), (0.95, 150), (0.95, 3000)])
def test_bounds_are_the_mixtures_at_half_of_delta_over_the_arms(level, n):
    alpha = 0.05 / 2 / 3
    tuning = 2 * math.log(1 / alpha)
    size = 1000 / (tuning + math.log1p(tuning)) - 1
    below = np.arange(n + 1)  # each possible count of samples below the quantile
    log_mixture = (
        special.betaln(size * level + below, size * (1 - level) + n - below)
        - special.betaln(size * level, size * (1 - level))
        - below * math.log(level)
        - (n - below) * math.log(1 - level)
    )
    plausible = below[log_mixture < -math.log(alpha)]
    ranked = [-math.inf, *range(1, n + 1), math.inf]
    values = np.random.default_rng(0).permutation(n) + 1
    arm = best(dict.fromkeys("abc", values), level).arms["a"]
    assert (arm.lower, arm.upper) == (ranked[plausible[0]], ranked[plausible[-1] + 1])


@pytest.mark.parametrize("slack", ["both", "upper"])
def test_a_winner_needs_qlucbs_rule_at_half_of_delta(slack):
    n, goal, alpha = 2000, Goal(0.9, 0.01, slack=slack), 0.05 / 2 / 2
    at_least = RankTable(BetaBinomial(), goal.hi, alpha, "lower").upto(n)[n]
    at_most = RankTable(BetaBinomial(), goal.lo, alpha, "upper").upto(n)[n]
    ranks, lead = np.random.default_rng(0).permutation(n) + 1, at_most - at_least
    assert best({"a": ranks, "b": ranks + lead}, goal).best == "b"
    assert best({"a": ranks, "b": ranks + lead - 0.5}, goal).best is None


def test_a_clear_winner_is_outright():
    answer = best(normal_arms(0, 1000, a=0, b=1, c=0.2), "p90")
    assert (answer.best, answer.outright, answer.in_race) == ("b", True, ("b",))
    assert (list(answer.arms), answer.sample_next) == (["b", "c", "a"], ())


def test_equal_arms_give_a_winner_only_within_epsilon():
    arms = normal_arms(0, 20_000, a=0, b=0)
    answer = best(arms, 0.5)
    assert answer.best is not None
    assert not answer.outright
    assert best(arms, 0.5, epsilon=0).best is None


def test_constant_arms_tie_for_best():
    answer = best({"a": [1] * 100, "b": [1] * 100}, 0.5, epsilon=0)
    assert (answer.best, answer.outright, answer.in_race) == ("a", False, ("a", "b"))


def test_undecided_names_the_race_and_what_to_sample():
    arms = normal_arms(0, 300, far=-3, near=0, rival=0)
    answer = best({**arms, "rival": arms["rival"][:100]}, 0.5)
    assert answer.best is None
    assert (set(answer.in_race), answer.sample_next) == ({"near", "rival"}, ("rival", "near"))


@pytest.mark.parametrize("few", [[], [-50.0]])
def test_an_arm_with_too_few_rows_stays_in_the_race(few):
    answer = best({"new": few, **normal_arms(0, 2000, a=0, b=5)}, 0.9)
    assert (answer.best, answer.too_few, answer.sample_next) == (None, ("new",), ("new", "b"))
    assert json.loads(json.dumps(answer.to_dict(), allow_nan=False))["arms"]["new"]["upper"] is None


@pytest.mark.parametrize("level", [0.02, 0.5, 0.95, 0.999])
def test_rows_needed_is_the_first_size_with_both_bounds(level):
    needed = best({"a": [1], "b": [2]}, level).rows_needed
    assert best({"a": np.zeros(needed), "b": np.zeros(needed - 1)}, level).too_few == ("b",)


@pytest.mark.parametrize("slack", ["both", "upper"])
def test_minimising_is_maximising_the_negated_samples(slack):
    winners = set()
    for seed in range(20):
        arms = {k: v.round(1) for k, v in normal_arms(seed, 500, a=0, b=0.2, c=0.3).items()}
        low = best(arms, Goal(0.8, 0.05, slack=slack, minimize=True))
        high = best({k: -v for k, v in arms.items()}, Goal(0.2, 0.05, slack=slack))
        assert (low.best, set(low.in_race)) == (high.best, set(high.in_race))
        assert low.arms["a"].lower == -high.arms["a"].upper
        winners.add(low.best)
    assert winners == {"a", None}


def test_the_slack_falls_on_the_lenient_side_when_minimising():
    # In exact proportions, a is 10 from its p79 up and b from its p83 up. Both are 0 below.
    rng = np.random.default_rng(0)
    arms = {
        name: 10 * (rng.permutation(10**5) >= cut)
        for name, cut in {"a": 79_000, "b": 83_000}.items()
    }
    assert best(arms, 0.8, epsilon=0.05, slack="upper", minimize=True).best == "b"
    assert best(arms, 0.8, epsilon=0.05, slack="upper").best == "a"


def share_of_false_answers(runs):
    """Look at growing samples of uniform arms, two of which are only just wrong."""
    goal, rng, false = Goal(0.5, 0.05, delta=0.2), np.random.default_rng(0), 0
    shifts = {"a": 0, "b": 0, "best": 0.101}
    for _ in range(runs):
        arms = {name: shift + rng.random(1600) for name, shift in shifts.items()}
        looks = (
            best({name: arm[:n] for name, arm in arms.items()}, goal, t_opt=100)
            for n in (25, 100, 400, 1600)
        )
        false += any(
            look.best in ("a", "b")
            or "best" not in look.in_race
            or any(not arm.lower <= 0.5 + shifts[k] <= arm.upper for k, arm in look.arms.items())
            for look in looks
        )
    return false / runs


def test_bounds_and_verdict_hold_together_over_repeated_looks(monkeypatch):
    # With 60 runs a true rate of 0.35 would be caught 99 times in 100.
    assert share_of_false_answers(60) <= 0.2
    honest = _quantiles.upper_rank

    def half_as_wide(bound, n, p, *rest):
        return (honest(bound, n, p, *rest) + (n * p).astype(int)) // 2

    monkeypatch.setattr(_quantiles, "upper_rank", half_as_wide)
    assert share_of_false_answers(20) > 0.2


def test_skipped_values_are_announced():
    with pytest.warns(DataWarning, match=r"skipped 2 missing values \(2 in 'a'\)") as caught:
        answer = best({"a": [1, None, math.nan], "b": (x for x in [2, 3])}, 0.5)
    assert caught[0].filename == __file__
    assert (answer.arms["a"].n, answer.arms["b"].n, len(answer.notes)) == (1, 2, 1)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ({"a": [1]}, {}, ValueError, "at least two arms"),
        ({}, {}, ValueError, "at least two arms"),
        ("file.csv", {}, TypeError, "read_arms"),
        ({"a": [1], "b": ["2"]}, {}, TypeError, "arm 'b' holds '2'"),
        ({"a": [1], "b": 2}, {}, TypeError, "sequence of numbers"),
        ({"a": [1], "b": [[1], [2, 3]]}, {}, ValueError, "one-dimensional"),
        ({"a": [1], "b": [1, 1e301]}, {}, ValueError, "301 at position 1"),
        ({1: [1], "1": [2]}, {}, ValueError, "same name"),
        ({"a": [1], "b": [2]}, {"arm": "a"}, ValueError, "DataFrame"),
        ({"a": [1], "b": [2]}, {"t_opt": 0}, ValueError, "t_opt"),
        ({"a": [1], "b": [2]}, {"quantile": 95}, ValueError, "write 0.95"),
        ({"a": [1], "b": [2]}, {"quantile": Goal(), "minimize": True}, TypeError, "in the Goal"),
    ],
)
def test_bad_arguments(data, options, error, message):
    with pytest.raises(error, match=message):
        best(data, **{"quantile": 0.5, **options})
