"""These need Stable-Baselines3: ``pip install ".[rl]"``, then ``pytest -m rl``."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import qbandits as qb
from qbandits.envs.wrappers import RankObservation

pytestmark = pytest.mark.rl

EXAMPLE = Path(__file__).parents[1] / "agents" / "ppo.py"


@pytest.mark.parametrize("name", [name for name in gym.registry if name.startswith("qbandits/")])
def test_stable_baselines_checker_has_no_complaint(name):
    from stable_baselines3.common.env_checker import check_env

    check_env(RankObservation(gym.make(name)), warn=True)


def test_running_out_is_an_ending_that_the_learner_does_not_bootstrap():
    example = runpy.run_path(str(EXAMPLE))
    envs = example["make_training_envs"](64)
    envs.seed(0)
    envs.reset()
    for _ in range(example["GOAL"].budget):
        observations, _, done, _ = envs.step(np.zeros(64, int))
    assert not done.any()
    assert observations[:, -1].all()
    _, rewards, done, infos = envs.step(np.repeat([0, example["N_ARMS"]], 32))
    assert done.all()
    assert not any(info.get("TimeLimit.truncated") for info in infos)
    assert rewards[:32].sum() == 0 < rewards[32:].sum()


def test_the_example_learns_and_is_benchmarked(tmp_path, capsys):
    example = runpy.run_path(str(EXAMPLE))
    example["main"](["--out", str(tmp_path), "--steps", "300000", "--runs", "150", "--seed", "0"])
    rows = [r for r in qb.load_results(tmp_path) if (r.problem, r.agent) == ("as trained", "ppo")]
    right = sum(row.correct is True for row in rows)
    assert right >= 60  # a guess is right in 28% of runs, and gets there with chance 0.1%
    assert f"ppo        wrong in {150 - right} of 150" in capsys.readouterr().out
    assert (tmp_path / "report.html").exists()

    agent = qb.make_agent(f"{EXAMPLE}:Learned:model={tmp_path / 'policy.zip'}")
    again = qb.run(agent, example["make_env"](), rows[0].seed)
    assert (again.name, again.correct) == (rows[0].arm_name, rows[0].correct)
    assert sorted(again.pulls_per_arm) == sorted(rows[0].pulls_per_arm)  # a row's are unshuffled


def test_a_policy_that_was_trained_without_a_budget_plays(tmp_path):
    from stable_baselines3 import PPO

    env = gym.make("qbandits/Uniform-v0", n_arms=3)
    PPO("MlpPolicy", RankObservation(env), seed=0, device="cpu").save(tmp_path / "policy.zip")
    agent = qb.make_agent(f"{EXAMPLE}:Learned:model={tmp_path / 'policy.zip'}")
    assert qb.run(agent, env, seed=0).decided
