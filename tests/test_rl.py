"""These need Stable-Baselines3: ``pip install ".[rl]"``, then ``pytest -m rl``."""

import runpy
from pathlib import Path

import gymnasium as gym
import pytest

import qbandits as qb
from qbandits.envs.wrappers import RankObservation

pytestmark = pytest.mark.rl

EXAMPLE = Path(__file__).parents[1] / "agents" / "ppo.py"


@pytest.mark.parametrize("name", [name for name in gym.registry if name.startswith("qbandits/")])
def test_stable_baselines_checker_has_no_complaint(name):
    from stable_baselines3.common.env_checker import check_env

    check_env(RankObservation(gym.make(name)), warn=True)


def test_the_example_learns_and_is_benchmarked(tmp_path, capsys):
    example = runpy.run_path(str(EXAMPLE))
    example["main"](["--out", str(tmp_path), "--steps", "20000", "--runs", "60"])
    rows = [row for row in qb.load_results(tmp_path) if row[::2][:2] == ("as trained", "ppo")]
    assert sum(row.correct is True for row in rows) >= 32  # guessing gets there with chance 0.1%
    assert f"wrong in {sum(row.correct is False for row in rows)} of 60" in capsys.readouterr().out
    assert (tmp_path / "report.html").exists()

    agent = qb.make_agent(f"{EXAMPLE}:Learned:model={tmp_path / 'policy.zip'}")
    again = qb.run(agent, example["make_env"](max_pulls=10_000), rows[0].seed)
    assert (again.pulls, again.correct) == (rows[0].pulls, rows[0].correct)
