import json
import math

import numpy as np
import pytest
from scipy import special

from qbandits import Goal
from qbandits.analysis import best
from qbandits.confseq import PooledTest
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
        assert (arm.n, arm.estimate) == (
            int(name),
            np.quantile(arms[name], level),
        )


@pytest.mark.parametrize(("level", "n"), [(0.5, 20), (0.5, 500), (0.95, 150), (0.95, 3000)])
def test_bounds_are_the_mixtures_at_their_share_of_delta_over_the_arms(level, n):
    alpha = 0.3 * 0.05 / 3
    tuning = 2 * math.log(1 / alpha)
    priors = {1000 / (tuning + math.log1p(tuning)) - 1: 0.7, 15: 0.1, 0.05: 0.15}
    below = np.arange(n + 1)  # each possible count of samples below the quantile
    terms = [
        math.log(weight)
        + special.betaln(size * level + below, size * (1 - level) + (n - below))
        - special.betaln(size * level, size * (1 - level))
        - below * math.log(level)
        - (n - below) * math.log(1 - level)
        for size, weight in priors.items()
    ]
    log_mixture = np.logaddexp(special.logsumexp(terms, axis=0), math.log(0.05))
    plausible = below[log_mixture < -math.log(alpha)]
    ranked = [-math.inf, *range(1, n + 1), math.inf]
    values = np.random.default_rng(0).permutation(n) + 1
    arm = best(dict.fromkeys("abc", values), level).arms["a"]
    assert (arm.lower, arm.upper) == (ranked[plausible[0]], ranked[plausible[-1] + 1])


@pytest.mark.parametrize("n_arms", [2, 4])
@pytest.mark.parametrize(
    ("goal", "share"),
    [(Goal(0.9, 0), 0.7), (Goal(0.9, 0.01), 0.35), (Goal(0.9, 0.01, slack="upper"), 0.35)],
)
def test_a_winner_needs_pooled_evidence_against_every_rival(goal, share, n_arms):
    ranks = np.random.default_rng(0).permutation(2000) + 1.0
    test = PooledTest(goal.hi, goal.lo, share * goal.delta / (n_arms - 1))
    lead = test.corners(np.sort(ranks), np.sort(ranks)).shortfall()
    rivals = {str(k): ranks - 50 * k for k in range(n_arms - 1)}
    assert best({**rivals, "b": ranks + lead}, goal).best == "b"
    assert best({**rivals, "b": ranks + lead - 0.5}, goal).best is None


def test_an_outright_win_needs_twice_the_evidence():
    ranks = np.random.default_rng(0).permutation(2000) + 1.0
    test = PooledTest(0.5, 0.5, 0.035)
    lead = test.corners(np.sort(ranks), np.sort(ranks), alpha=0.0175).shortfall()
    narrow, clear = (best({"a": ranks, "b": ranks + lead + x}, 0.5, epsilon=0) for x in (0, 0.5))
    assert (narrow.best, narrow.outright, narrow.shortfall) == ("b", False, 0)
    assert (clear.best, clear.outright, clear.in_race) == ("b", True, ("b",))


@pytest.mark.parametrize("epsilon", [None, 0])
def test_ten_rows_decide_arms_that_do_not_overlap(epsilon):
    answer = best(normal_arms(0, 10, slow=100, fast=10), 0.5, minimize=True, epsilon=epsilon)
    assert (answer.best, answer.within_epsilon, answer.shortfall) == ("fast", False, 0)


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("mean", [-100, 100])
@pytest.mark.parametrize("tolerance", [0.3, "0.3%"])
def test_equal_arms_end_under_a_tolerance_which_bounds_the_shortfall(tolerance, mean, minimize):
    arms = normal_arms(0, 5000, a=mean, b=mean, c=mean)
    answer = best(arms, "p90", tolerance=tolerance, minimize=minimize)
    assert answer.best is not None
    assert (answer.outright, answer.within_epsilon, answer.goal.epsilon) == (False, False, 0)
    assert 0 < answer.shortfall < 0.31
    assert best(arms, "p90", tolerance=0.01, minimize=minimize).best is None


def test_rounding_does_not_decide_a_tolerance():
    rng = np.random.default_rng(0)
    arms = {"a": np.full(400, 0.3), "b": rng.choice([0.2, 0.4], 400)}
    assert best(arms, 0.5, tolerance=0.1).best is not None
    assert best(arms, 0.5, tolerance=0.0999).best is None


def cliff():
    """At p95 the control is twenty times slower, and at p92.5 it is the faster."""
    rng = np.random.default_rng(0)
    slow = rng.permutation(3000) < 170
    return {"control": rng.normal(np.where(slow, 2000, 60), 5), "canary": rng.normal(100, 5, 80)}


@pytest.mark.parametrize(
    "question", [{"quantile": 0.95, "minimize": True}, {"quantile": Goal(0.95, minimize=True)}]
)
def test_an_epsilon_that_was_not_chosen_crowns_no_arm_that_trails(question):
    assert best(cliff(), **question).best is None


def test_a_chosen_epsilon_may_and_says_what_that_could_cost():
    for answer in (
        best(cliff(), 0.95, minimize=True, epsilon=0.025),
        best(cliff(), Goal(0.95, 0.03, minimize=True)),
    ):
        assert (answer.best, answer.within_epsilon) == ("control", True)
        assert 1850 < answer.shortfall < 1950


def test_the_forecast_is_the_size_at_which_the_same_rows_repeated_decide():
    arms = normal_arms(0, 101, a=0, b=0.3, far=-9)
    answer = best(arms, 0.5, epsilon=0)
    rows = answer.rows_to_decide
    assert answer.more_rows == 2 * (rows - 101)

    def decided(n):
        picks = np.random.default_rng(0).permutation(((np.arange(n) + 1) * 101 - 1) // n)
        return best({k: np.sort(v)[picks] for k, v in arms.items()}, 0.5, epsilon=0).best

    assert (decided(rows), decided(int(0.8 * rows))) == ("b", None)


def test_there_is_no_forecast_for_a_winner_or_from_no_rows():
    for arms in normal_arms(0, 100, a=0, b=9), {"a": [], "b": [1, 2]}, {"a": [1, 2], "b": [1, 2]}:
        answer = best(arms, 0.5, epsilon=0)
        assert (answer.rows_to_decide, answer.more_rows) == (None, None)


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
        arms = {k: v.round(1) for k, v in normal_arms(seed, 250, a=0, b=0.2, c=0.3).items()}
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
        ({"a": [1], "b": [2]}, {"tolerance": -1}, ValueError, "must not be negative"),
        ({"a": [1], "b": [2]}, {"tolerance": "100%"}, ValueError, "below 100%"),
        ({"a": [1], "b": [2]}, {"tolerance": "2ms"}, ValueError, "the data states none"),
        ({"a": [1], "b": [2]}, {"quantile": Goal(), "tolerance": 0}, TypeError, "in the Goal"),
        ({"a": [1], "b": [2]}, {"quantile": Goal(budget=9)}, ValueError, "leave out top and"),
        ({"a": [1], "b": [2]}, {"t_opt": 0}, ValueError, "t_opt"),
        ({"a": [1], "b": [2]}, {"quantile": 95}, ValueError, "write 0.95"),
        ({"a": [1], "b": [2]}, {"quantile": Goal(), "minimize": True}, TypeError, "in the Goal"),
    ],
)
def test_bad_arguments(data, options, error, message):
    with pytest.raises(error, match=message):
        best(data, **{"quantile": 0.5, **options})


def test_columns_choose_among_a_mappings_keys():
    arms = {"a": np.arange(100.0), "b": np.arange(100.0) + 200, 3: np.arange(100.0) + 400}
    rows = np.random.default_rng(0).permutation(100)
    arms = {name: values[rows] for name, values in arms.items()}
    assert best(arms, 0.5, columns=["a", "b"]).best == "b"
    assert list(best(arms, 0.5, columns=["a", "3"]).arms) == ["3", "a"]
    with pytest.raises(ValueError, match="there is no arm 'c'"):
        best(arms, 0.5, columns=["a", "c"])
