"""Train a Stable-Baselines3 policy to find the best median, and benchmark it beside QLUCB.

    pip install ".[rl]"
    python agents/ppo.py --out results/ppo

The policy learns to trade pulls against mistakes on one problem. It promises nothing, so it is
also measured on a harder problem that it never saw. Once trained, it is an agent like any other:
``--agent agents/ppo.py:Learned:model=results/ppo/policy.zip``.
"""

import argparse
from pathlib import Path

import gymnasium as gym
import numpy as np

import qbandits as qb
from qbandits.bench import summarize
from qbandits.envs.wrappers import RankFeatures, RankObservation
from qbandits.report import write_report

N_ARMS = 3
TYPICAL_PULLS = 10
PULL_COST = 0.002  # a wrong answer costs as much as 500 pulls


def make_env(gap=2.0, **options):
    """Three uniform arms. With gap=1.01 the two worse ones are only just wrong."""
    return gym.make(
        "qbandits/Uniform-v0", n_arms=N_ARMS, quantile=0.5, epsilon=0.1, gap=gap, **options
    )


def train(steps, seed):
    """Return a PPO model."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_checker import check_env
    from stable_baselines3.common.env_util import make_vec_env

    def wrapped():
        return RankObservation(make_env(max_pulls=500, pull_cost=PULL_COST), TYPICAL_PULLS)

    torch.set_num_threads(1)  # the network is tiny
    check_env(wrapped())
    envs = make_vec_env(wrapped, n_envs=16, seed=seed)
    # No discount: the pull cost is already the price of waiting.
    model = PPO("MlpPolicy", envs, n_steps=128, batch_size=256, gamma=1.0, seed=seed, device="cpu")
    # Half of the actions end the episode, so a uniform policy would hardly see a second sample.
    with torch.no_grad():
        model.policy.action_net.bias[N_ARMS:] = -3.0
    return model.learn(steps)


class Learned(qb.Agent):
    """Plays a saved policy. Loading one runs code, so load only files that you trust."""

    def __init__(self, model):
        import torch
        from stable_baselines3 import PPO

        torch.set_num_threads(1)
        self.model = str(model)
        self.policy = PPO.load(self.model, device="cpu").policy.requires_grad_(False)

    def reset(self, n_arms, goal, rng):
        if 2 * n_arms != self.policy.action_space.n:
            raise ValueError(f"the policy knows {self.policy.action_space.n // 2} arms only")
        self.n_arms, self.rng = n_arms, rng
        self.features = RankFeatures(n_arms, goal, TYPICAL_PULLS)

    def act(self):
        observation, _ = self.policy.obs_to_tensor(self.features.observation())
        odds = self.policy.get_distribution(observation).distribution.probs[0].double().numpy()
        # Drawn as in training, but from the run's generator, so that a seed repeats the run.
        action = int(self.rng.choice(len(odds), p=odds / np.sum(odds)))
        return qb.Pull(action) if action < self.n_arms else qb.Recommend(action - self.n_arms)

    def observe(self, arm, samples):
        self.features.update(arm, samples[0])


def main(argv=None):
    """Train, benchmark, and print what was measured."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/ppo"), help="a new folder")
    parser.add_argument("--steps", type=int, default=200_000, help="training steps")
    parser.add_argument("--runs", type=int, default=400, help="runs on each problem")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    model = args.out / "policy.zip"
    if model.exists():  # the folder's runs would be those of the old policy
        parser.error(f"{model} exists already; choose another --out, or delete that folder")

    args.out.mkdir(parents=True, exist_ok=True)
    try:
        train(args.steps, args.seed).save(model)
    except ModuleNotFoundError as error:
        parser.error(f'{error}; in the qbandits folder, run pip install ".[rl]"')
    problems = [
        qb.Problem("as trained", make_env(max_pulls=10_000)),
        qb.Problem("only just wrong", make_env(gap=1.01, max_pulls=10_000)),
    ]
    agents = {"qlucb": qb.QLUCB(), "ppo": Learned(model)}
    suite = qb.Suite(problems, agents, args.runs, args.seed, name="PPO beside QLUCB")
    for row in summarize(qb.benchmark(suite, args.out, jobs=1)):
        print(
            f"{row.problem:16} {row.agent:6} {row.mean_pulls:6.1f} pulls, "
            f"wrong in {row.errors} of {row.runs} ({row.error_low:.1%} to {row.error_high:.1%}), "
            f"undecided in {row.undecided}"
        )
    print(f"Report: {write_report(args.out)}")


if __name__ == "__main__":
    main()
