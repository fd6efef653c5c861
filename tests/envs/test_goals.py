"""The environment and its truth under a tolerance, several arms, a budget and random problems."""

import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qbandits as qb


def constants(**goal):
    env = qb.QuantileBanditEnv([[1], [2], [3]], qb.Goal(0.5, **goal), pull_cost=0.25)
    env.reset(seed=0)
    return env


def step(env, action):
    observation, *rest = env.step(action)
    return observation.tolist(), *rest


def test_the_last_different_arm_accepted_terminates():
    env = constants(top=2)
    assert step(env, 5) == step(env, 5) == ([-1, 1], 0, False, False, {})
    assert env.action_masks().tolist() == [True] * 5 + [False]
    assert step(env, 0) == ([0, 1], -0.25, False, False, {})
    assert step(env, 4) == ([-1, 0], 1, True, False, {"pulls": 1, "is_success": True})


@pytest.mark.parametrize(("action", "wins"), [(5, True), (0, False)])
def test_the_end_of_a_budget(action, wins):
    env = constants(budget=3)
    env.max_pulls = 3
    assert [step(env, 0)[2:] for _ in range(3)] == [(False, False, {})] * 3
    assert env.action_masks().tolist() == [False] * 3 + [True] * 3
    assert step(env, action) == ([-1, 0], wins, True, False, {"pulls": 3, "is_success": wins})


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"top": 3}, "top must be below the number of arms, 3"),
        ({"budget": 2}, "budget must be at least the number of arms, 3"),
        ({"budget": 10**9}, "raise max_pulls"),
    ],
)
def test_goals_that_make_no_sense(goal, message):
    with pytest.raises(ValueError, match=message):
        constants(**goal)


@given(
    tenths=st.lists(st.integers(-30, 30), min_size=4, max_size=6),
    tolerance=st.sampled_from([None, 0.1, 0.7, "10%", "50%"]),
    top=st.integers(1, 3),
    minimize=st.booleans(),
    continuous=st.booleans(),
)
def test_the_truth_against_whole_number_arithmetic(tenths, tolerance, top, minimize, continuous):
    goal = qb.Goal(0.5, 0, minimize=minimize, tolerance=tolerance, top=top)
    arms = [stats.norm(x / 10) if continuous else [x / 10] for x in tenths]
    thousandths = [(-100 if minimize else 100) * x for x in tenths]
    best = sorted(thousandths)[-top]
    room = {None: 0, 0.1: 100, 0.7: 700, "10%": abs(best) // 10, "50%": abs(best) // 2}[tolerance]
    expected = tuple(x >= best - room for x in thousandths)
    assert qb.QuantileBanditEnv(arms, goal).truth.correct == expected


def draw(rng):
    return {f"mean {mean:.3f}": stats.norm(mean, 1e-6) for mean in rng.random(4)}


def test_a_new_problem_at_each_reset():
    env = qb.QuantileBanditEnv(draw, qb.Goal(0.5), shuffle=True)
    results = [qb.run("qlucb", env, seed) for seed in (0, 1, 2, 3, 0)]
    assert len({result.name for result in results}) == 4
    assert all(result.correct and result.name == max(result.names) for result in results)
    assert results[0] == results[-1] == qb.run("qlucb", env, 0, engine="step")


def test_random_problems_that_do_not_fit():
    env = qb.QuantileBanditEnv(lambda rng: [[0]] * rng.integers(2, 100))
    with pytest.raises(ValueError, match=f"every episode must have {env.n_arms} arms"):
        env.reset(seed=1)
    with pytest.raises(TypeError, match="takes a NumPy generator"):
        qb.QuantileBanditEnv(lambda: 1.0)


@pytest.mark.filterwarnings("ignore:.*(infinity|-inf|unbounded)")
@pytest.mark.parametrize("goal", [{"top": 2}, {"budget": 5}, {"tolerance": "5%", "top": 3}])
def test_gymnasiums_checker(goal):
    entry = qb.QuantileBanditEnv
    spec = gym.envs.registration.EnvSpec("Drawn-v0", entry, kwargs={"arms": draw, "goal": goal})
    check_env(gym.make(spec).unwrapped, skip_render_check=True)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("shape", [0.002, 0.004, 0.02])
def test_a_tail_so_heavy_that_it_dwarfs_or_overflows_the_quantile(shape):
    heavy, heavier = stats.pareto(shape * 1.3), stats.pareto(shape)
    env = qb.QuantileBanditEnv([heavier, heavy, stats.norm()], qb.Goal(0.8, 0))
    assert env.truth.correct == (True, False, False)
