"""What a result says beyond the winner's name."""

import itertools
import math
from functools import partial

import numpy as np
import pytest

import qbandits as qb
from qbandits import confseq
from qbandits.live._outcome import _is_proved
from qbandits.tables import DataWarning


def normals(*means, seed=0):
    rng = np.random.default_rng(seed)
    return [partial(rng.normal, mean) for mean in means]


def identify(arms, goal, **options):
    return qb.identify(arms, goal, seed=0, progress=False, **options)


@pytest.mark.parametrize("agent", ["race", "qlucb"])
@pytest.mark.parametrize("sign", [1, -1])
def test_outright_and_shortfall(agent, sign):
    def found(arms, **slack):
        result = identify(arms, qb.Goal(0.5, minimize=sign < 0, **slack), agent=agent)
        assert result.warnings == ()
        return result.outright, result.shortfall

    assert found(normals(0, sign * 0.5, -sign), epsilon=0) == (True, 0)
    assert found([lambda: 3.0, lambda: 3.0], epsilon=0) == (False, 0)
    for slack, most in ({"tolerance": 0.4}, 0.4), ({"epsilon": 0.1}, 1):
        outright, shortfall = found(normals(10, 10, 10 - sign * 3), **slack)
        assert not outright
        assert 0.1 < shortfall <= most


def test_an_undecided_search_claims_nothing():
    result = identify(normals(0, 9), qb.Goal(0.5), max_pulls=4)
    assert (result.selected, result.outright, result.shortfall) == ((), False, None)


def test_races_shortfall_is_within_a_tolerance_in_percent():
    for seed in range(5):
        result = identify(normals(10, 10, 9, seed=seed), qb.Goal(0.5, tolerance="5%"))
        assert 0 < result.shortfall < 0.05 * 11  # the best is shown to be below 11


def test_the_shortfall_shows_what_a_slack_in_the_level_hides():
    """Both arms are correct, though the second one's p95 is 600 and the first one's 50."""
    search = qb.Search([0, 1], qb.Goal("p95", epsilon=0.04, minimize=True))
    search.tell(0, [50.0] * 3000)
    search.tell(1, [40.0] * 100 + ([40.0] * 14 + [600.0]) * 200)
    result = search.result
    assert (result.name, result.outright, result.shortfall) == ("1", False, 550)


class FirstGlance(qb.Agent):
    """Takes 40 samples an arm, and then names the first arms whatever they gave."""

    def reset(self, n_arms, goal, rng):
        self.left, self.top = n_arms, goal.top

    def act(self):
        return qb.Pull(self.left - 1, 40) if self.left else qb.Select(range(self.top))

    def observe(self, arm, samples):
        self.left -= 1


@pytest.mark.parametrize(("top", "means"), [(1, (0, 1, 0.5)), (2, (5, 0, 1))])
def test_the_shortfall_covers_the_truth_whatever_the_agent_claims(top, means):
    """The truth is 1. A bound that failed 30% of the time would pass with a chance below 1%."""
    goal = qb.Goal(0.5, epsilon=0, top=top)
    results = [identify(normals(*means, seed=s), goal, agent=FirstGlance()) for s in range(30)]
    assert sum(result.shortfall < 1 for result in results) <= 3
    assert all(result.shortfall < 3.5 and not result.outright for result in results)


def test_samples_past_a_missing_one_are_kept_and_not_judged():
    """The slow calls of arm 0 are still running. Without them it would seem to win outright."""
    search = qb.Search([0, 1], qb.Goal(0.5, minimize=True), agent=FirstGlance())
    search.tell(0, np.random.default_rng(0).permutation([40.0] * 16 + [600.0] * 24))
    search.tell(1, [50.0] * 40)
    before = search.result
    search.tell(0, [40.0] * 2000, number=41)
    after = search.result
    assert (after.name, after.shortfall, after.outright, after.warnings) == ("0", 550, False, ())
    assert after.estimates == before.estimates == {"0": 600, "1": 50}
    assert len(after.samples["0"]) == after.pulls_per_arm[0] == 2040


class NoWidth:
    def radius(self, n, p, alpha, two_sided=False):
        return 0.6 / n


@pytest.mark.parametrize("agent", [qb.QLUCB(NoWidth()), qb.QPAC("beta-binomial", "published")])
def test_the_shortfall_takes_no_unproved_agents_word(agent):
    goal = qb.Goal(0.5, tolerance=0.3)
    result = identify(normals(0, 0), goal, agent=agent)
    winner, rival = (result.samples[name] for name in (result.name, str(1 - result.arm)))
    assert result.shortfall == confseq.shortfall(winner, [rival], 0.5, goal.delta)
    assert not _is_proved(agent)
    assert _is_proved(qb.QLUCB(confseq.Stitched()))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_winner_that_only_times_out_gets_a_warning(sign):
    with pytest.warns(DataWarning, match="the worst value: too many of its measurements fail"):
        result = identify([lambda: sign * math.inf] * 2, qb.Goal(0.5, minimize=sign > 0))
    assert (result.decided, result.outright, len(result.warnings)) == (True, False, 1)


def test_a_warm_up_is_reported_and_the_warning_kept(tmp_path):
    rng, calls = np.random.default_rng(0), itertools.count()

    def measure(scale):
        return scale * rng.lognormal(0, 0.05) * (1 + math.exp(-next(calls) / 100))

    arms = {"slow": partial(measure, 102), "fast": partial(measure, 100)}
    goal, state = qb.Goal(0.5, minimize=True, tolerance="1%"), tmp_path / "state"
    with pytest.warns(DataWarning, match="drift: they are lower after") as caught:
        result = identify(arms, goal, state=state)
    assert result.name == "fast"
    assert result.warnings == tuple(str(warning.message) for warning in caught)
    assert {warning.filename for warning in caught} == {__file__}
    assert qb.Search(arms, goal, state=state).result.warnings == result.warnings


def coins(rng):
    return [partial(rng.integers, 2)] * 2


@pytest.mark.parametrize(
    ("arms", "goal"),
    [
        (normals(0, 0, -3), qb.Goal(0.5, epsilon=0)),
        (normals(0, -3, 0), qb.Goal(0.5, epsilon=0, minimize=True, top=2)),
        (normals(0, 0), qb.Goal(0.5, tolerance="5%")),  # a share of 0 is no slack
        (coins(np.random.default_rng(0)), qb.Goal(0.5, tolerance=0.5)),  # the median is in a gap
    ],
)
def test_a_search_that_cannot_end_says_so_once_while_it_runs(arms, goal, recwarn):
    def first():
        if recwarn:
            raise KeyboardInterrupt
        return arms[0]()

    search = qb.Search(range(len(arms)), goal, seed=0, max_pulls=30_000)
    with pytest.raises(KeyboardInterrupt):
        search.run([first, *arms[1:]], progress=False)
    (warning,) = recwarn
    assert "may never end" in str(warning.message)
    assert "may never end" in search.result.warnings[-1]


@pytest.mark.parametrize(
    ("means", "slack"),
    [((0, 0), {"epsilon": 0.005}), ((0, 0), {"tolerance": 0.03}), ((0, 0.3, 0), {"epsilon": 0})],
)
def test_a_search_that_is_only_slow_gets_no_warning(means, slack):
    result = identify(normals(*means), qb.Goal(0.5, delta=1e-30, **slack), max_pulls=5000)
    assert (result.decided, result.warnings) == (False, ())
