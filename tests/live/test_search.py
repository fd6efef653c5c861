import math
import pickle

import numpy as np
import pytest

import qbandits as qb
from qbandits.live import Request

GOAL = qb.Goal(0.7, epsilon=0.1)
NAMES = ["a", "b", "c"]


class Wanderer(qb.Agent):
    """Its course depends on its generator, and on the order of every sample."""

    def reset(self, n_arms, goal, rng):
        self.n_arms, self.rng, self.digest, self.left = n_arms, rng, 0, 40

    def act(self):
        arm = int(self.rng.integers(self.n_arms) + self.digest) % self.n_arms
        return qb.Pull(arm, int(self.rng.integers(1, 6))) if self.left else qb.Recommend(arm)

    def observe(self, arm, samples):
        self.digest, self.left = hash((self.digest, *samples.tolist())) % 1000, self.left - 1


AGENTS = ["top-two", "qlucb", Wanderer()]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    return {name: rng.normal(0.5 * k, 1, 20_000) for k, name in enumerate(NAMES)}


def finish(search, data):
    while request := search.ask():
        search.tell(request.name, data[request.name][request.number :][: request.count])
    return search.result


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("agent", [*AGENTS, "qpac", "doubled-max-q"])
def test_it_is_the_engines_run(data, agent, minimize):
    goal = qb.Goal(0.7, epsilon=0.1, minimize=minimize)
    env = qb.QuantileBanditEnv({name: iter(data[name]).__next__ for name in NAMES}, goal)
    expected = qb.run(agent, env, seed=3)
    result = finish(qb.Search(NAMES, goal, agent=agent, seed=3), data)
    assert (result.name, result.pulls_per_arm) == (expected.name, expected.pulls_per_arm)
    assert result.correct is None
    for name, count in zip(NAMES, result.pulls_per_arm, strict=True):
        assert result.samples[name].tolist() == data[name][:count].tolist()
        assert result.estimates[name] == np.quantile(data[name][:count], 0.7, method="inverted_cdf")


@pytest.mark.parametrize("agent", AGENTS)
def test_the_order_of_arrival_changes_nothing(data, agent):
    """Even the worst order: the smallest values first, as when quick requests finish first."""
    expected = finish(qb.Search(NAMES, GOAL, agent=agent, seed=1), data)
    needed = [(x, name, n) for name in NAMES for n, x in enumerate(expected.samples[name])]
    search = qb.Search(NAMES, GOAL, agent=agent, seed=1)
    for value, name, number in sorted(needed):
        assert search.ask() is not None
        search.tell(name, value, number=number)
    assert search.result == expected


def test_a_gap_is_asked_for_and_never_closed_up():
    search = qb.Search(NAMES, GOAL, agent="doubled-max-q")
    whole = search.ask()
    assert search.ask() == whole
    search.tell("a", [3.0, 4.0], number=3)
    assert search.ask() == Request("a", 0, 3)
    with pytest.raises(ValueError, match=r"lacks its sample 0.*number="):
        search.tell("a", 0.0)
    search.tell("a", [0.0, 1.0, 2.0], number=0)
    assert search.ask() == Request("a", 5, whole.count - 5)


def test_a_repeat_is_ignored_but_a_change_is_refused():
    search = qb.Search(NAMES, GOAL)
    search.tell("a", [1.0, 2.0])
    search.tell("a", [2.0, 3.0], number=1)
    with pytest.raises(ValueError, match=r"sample 2 of arm 'a' is already 3\.0"):
        search.tell("a", [9.0, 4.0], number=2)
    assert search.result.samples["a"].tolist() == [1, 2, 3]
    assert math.isnan(search.result.estimates["b"])


def test_a_budget_ends_undecided_and_can_be_raised(data):
    search = qb.Search(NAMES, GOAL, agent="doubled-max-q", max_pulls=10)
    result = finish(search, data)
    assert (result.arm, result.name, result.pulls) == (None, None, 10)
    expected = finish(qb.Search(NAMES, GOAL, agent="doubled-max-q"), data)
    search.max_pulls = expected.pulls  # the budget's last sample still counts
    assert finish(search, data) == expected


def test_a_late_sample_is_kept_and_the_verdict_stands(data):
    search = qb.Search(NAMES, GOAL)
    before = finish(search, data)
    search.tell("a", [math.inf] * 5000)
    assert (search.result.name, search.result.pulls) == (before.name, before.pulls + 5000)


def test_searches_share_no_agent_and_can_be_pickled(data):
    agent = qb.QLUCB()
    first, second = (qb.Search(NAMES, GOAL, agent=agent) for _ in range(2))
    first.tell("a", data["a"][:5])
    first.ask()
    assert finish(second, data) == finish(pickle.loads(pickle.dumps(first)), data)


def test_names_that_are_numbers_are_not_positions():
    search = qb.Search([1, 0], GOAL)
    search.tell(1, np.float32(5))
    assert search.result.pulls_per_arm == (1, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("d", 1.0), "unknown arm 'd'"),
        (("a", [1.0, math.nan]), "is NaN"),
        (("a", "1.5"), "must be one number"),
        (("a", None), "must be one number"),
        (("a", np.ones((2, 2))), "must be one number"),
    ],
)
def test_a_bad_tell_records_nothing(arguments, message):
    search = qb.Search(NAMES, GOAL)
    with pytest.raises((TypeError, ValueError), match=message):
        search.tell(*arguments)
    assert search.result.pulls == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": "ab"}, "list of names"),
        ({"arms": ["a"]}, "at least 2"),
        ({"arms": [1, "1"]}, "two arms are named '1'"),
        ({"arms": [min, max]}, "identify takes callables"),
        ({"goal": 0.95}, "must be a Goal"),
        ({"max_pulls": 0}, "at least 1"),
        ({"agent": "doubled-max-q", "goal": qb.Goal(epsilon=0)}, "needs epsilon > 0"),
    ],
)
def test_bad_settings_begin_no_file(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        qb.Search(**{"arms": NAMES, "goal": GOAL, "state": tmp_path / "state", **options})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("agent", AGENTS)
def test_a_search_opened_anew_for_each_request_is_the_same(data, agent, tmp_path):
    state = tmp_path / "state.jsonl"
    qb.Search(NAMES, GOAL, agent=agent, state=state, seed=5)
    for _ in range(25):
        search = qb.Search(NAMES, GOAL, agent=agent, state=state)
        request = search.ask()
        search.tell(request.name, data[request.name][request.number])
    assert finish(search, data) == finish(qb.Search(NAMES, GOAL, agent=agent, seed=5), data)
