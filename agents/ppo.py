"""Train a Stable-Baselines3 policy to spend a budget, and benchmark it beside q-sr and borderline.

    pip install stable-baselines3
    python agents/ppo.py --out results/ppo

Every episode has new arms, so the policy must learn how to search, and not where the best arm is.
It is also measured on arms of a shape that it never saw. Once trained, it is an agent like any
other: ``--agent agents/ppo.py:Learned:model=results/ppo/policy.zip``.
"""

import argparse
from pathlib import Path

import gymnasium as gym
import numpy as np

import qbandits as qb
from qbandits.bench import summarize
from qbandits.envs import RandomArms, RankVectorEnv
from qbandits.envs.wrappers import RankFeatures
from qbandits.report import write_report

N_ARMS = 5
N_ENVS = 256
TYPICAL_PULLS = 10
# Under a budget, delta only sets the width of the bounds in the observation. With so few samples,
# wide ones would say nothing.
GOAL = qb.Goal(0.75, delta=0.5, tolerance=0.1, budget=60)


def make_env(**options):
    """Five normal arms, new at each reset. Pulls are free, and a right answer earns 1."""
    settings = {"n_arms": N_ARMS, "pull_cost": 0, **GOAL.settings(), **options}
    return gym.make("qbandits/RandomNormal-v0", **settings)


def make_unseen_env():
    """Five skewed arms, which differ in their scale alone."""
    scale = {"dist": "uniform", "loc": 0.5, "scale": 1.5}
    return qb.QuantileBanditEnv(RandomArms({"dist": "lognorm", "s": 1}, N_ARMS, scale=scale), GOAL)


def with_spent(features, spent):
    """Add a last number to the observation, which is 1 once the budget is spent."""
    return np.concatenate([features, np.float32(spent)[..., None]], axis=-1)


def make_training_envs(n_envs=N_ENVS):
    """Return a `RankVectorEnv` behind Stable-Baselines3's own vector interface."""
    from stable_baselines3.common.vec_env import VecEnv

    class TrainingEnvs(VecEnv):
        def __init__(self):
            # Stable-Baselines3 expects the next episode's observation with the last reward.
            self.envs = RankVectorEnv(make_env(), n_envs, TYPICAL_PULLS, autoreset_mode="SameStep")
            self.endings = []  # for each episode: whether it was right, and whether it ran out
            observations = gym.spaces.Box(-1, 1, (4 * N_ARMS + 1,), np.float32)
            super().__init__(n_envs, observations, self.envs.single_action_space)

        def reset(self):
            features, _ = self.envs.reset(seed=self._seeds)
            self._reset_seeds()
            return self.observe(features)

        def step_async(self, actions):
            self.actions = actions

        def step_wait(self):
            features, rewards, terminated, truncated, _ = self.envs.step(self.actions)
            # After a truncation, Stable-Baselines3 would add its estimate of the payoff to come. A
            # pull beyond the budget terminates instead, so the learner sees that it earns nothing.
            assert not truncated.any()
            ran_out = self.actions < N_ARMS
            self.endings += zip(rewards[terminated] > 0, ran_out[terminated], strict=True)
            return self.observe(features), rewards, terminated, [{} for _ in range(n_envs)]

        def observe(self, features):
            return with_spent(features, ~self.envs.action_masks()[:, 0])

        def get_attr(self, attr_name, indices=None):
            return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

        def env_is_wrapped(self, wrapper_class, indices=None):
            return [False for _ in self._get_indices(indices)]

        def close(self):
            self.envs.close()

        set_attr = env_method = None  # there are no separate environments to reach into

    return TrainingEnvs()


def make_policy_class():
    """Return a policy that scores every arm with the same small network."""
    import torch
    from stable_baselines3.common.policies import ActorCriticPolicy
    from torch import nn

    class ArmScorer(nn.Module):
        """Sharing the weights saves learning the same lesson again for each arm."""

        latent_dim_pi, latent_dim_vf = 2 * N_ARMS, 32

        def __init__(self):
            super().__init__()
            self.alone = nn.Sequential(nn.Linear(5, 32), nn.ReLU())
            self.own, self.field = nn.Linear(32, 32), nn.Linear(64, 32)
            self.scores = nn.Linear(32, 2)  # for pulling the arm, and for naming it

        def forward(self, observations):
            arms, spent = observations[:, :-1].unflatten(1, (-1, 4)), observations[:, -1:]
            behind_leader = arms[..., 2:3].amax(1, keepdim=True) - arms[..., 2:3]
            alone = self.alone(3 * torch.cat([arms, behind_leader], 2))  # to about unit spread
            field = self.field(torch.cat([alone.mean(1), alone.amax(1)], 1))
            hidden = torch.relu(self.own(alone) + field[:, None])
            pull, name = self.scores(hidden).mul(5).unbind(2)  # so that it soon grows decisive
            # Pulls are free, so an early answer can gain nothing, and is ruled out. Nothing rules
            # out a pull too many: the policy has to learn what that costs.
            return torch.cat([pull, name - 1e4 * (1 - spent)], 1), hidden.mean(1)

        def forward_actor(self, observations):
            return self(observations)[0]

        def forward_critic(self, observations):
            return self(observations)[1]

    class Policy(ActorCriticPolicy):
        def _build_mlp_extractor(self):
            self.mlp_extractor = ArmScorer()

        def _build(self, lr_schedule):
            super()._build(lr_schedule)
            self.action_net = nn.Identity()  # the scores are the logits already

    return Policy


def train(steps, seed):
    """Return a PPO model."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)  # the network is tiny
    envs = make_training_envs()
    model = PPO(
        make_policy_class(),
        envs,
        learning_rate=lambda remaining: 3e-3 * max(remaining, 0.05),
        n_steps=GOAL.budget + 1,  # one whole episode
        batch_size=N_ENVS * (GOAL.budget + 1) // 16,
        n_epochs=2,
        gamma=1.0,  # the only reward comes at the end
        gae_lambda=0.95,
        policy_kwargs={"ortho_init": False},
        seed=seed,
        device="cpu",
    ).learn(steps)
    for when, endings in ("first", envs.endings[:N_ENVS]), ("last", envs.endings[-N_ENVS:]):
        right, ran_out = np.mean(endings, axis=0)
        print(f"The {when} {N_ENVS} training episodes: {right:.0%} right, {ran_out:.0%} ran out")
    return model


class Learned(qb.Agent):
    """Plays a saved policy. Loading one runs code, so load only files that you trust."""

    def __init__(self, model):
        import torch
        from stable_baselines3 import PPO

        torch.set_num_threads(1)
        self.model = str(model)
        self.policy = PPO.load(self.model, device="cpu").policy.requires_grad_(False)
        # A policy that was trained without a budget sees the four features of each arm alone.
        self.has_budget = self.policy.observation_space.shape[0] % 4 == 1

    def check_goal(self, n_arms, goal):
        if 2 * n_arms != self.policy.action_space.n:
            raise ValueError(f"the policy knows {self.policy.action_space.n // 2} arms only")
        if goal.top > 1:
            raise ValueError("the policy names one arm only")
        if self.has_budget and goal.budget is None:
            raise ValueError("the policy answers only when a budget is spent")

    def reset(self, n_arms, goal, rng):
        self.n_arms, self.budget, self.rng, self.pulls = n_arms, goal.budget, rng, 0
        self.features = RankFeatures(n_arms, goal, TYPICAL_PULLS)

    def act(self):
        observation = self.features.observation()
        if self.has_budget:
            observation = with_spent(observation, self.pulls == self.budget)
        tensor, _ = self.policy.obs_to_tensor(observation)
        odds = self.policy.get_distribution(tensor).distribution.probs[0].double().numpy()
        # Drawn as in training, but from the run's generator, so that a seed repeats the run.
        action = int(self.rng.choice(len(odds), p=odds / np.sum(odds)))
        return qb.Pull(action) if action < self.n_arms else qb.Recommend(action - self.n_arms)

    def observe(self, arm, samples):
        self.pulls += 1
        self.features.update(arm, samples[0])


def main(argv=None):
    """Train, benchmark, and print what was measured."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/ppo"), help="a new folder")
    parser.add_argument("--steps", type=int, default=6_000_000, help="training steps")
    parser.add_argument("--runs", type=int, default=2000, help="runs on each problem")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    model = args.out / "policy.zip"
    if model.exists():  # the folder's runs would be those of the old policy
        parser.error(f"{model} exists already; choose another --out, or delete that folder")

    args.out.mkdir(parents=True, exist_ok=True)
    try:
        train(args.steps, args.seed).save(model)
    except ModuleNotFoundError as error:
        parser.error(f"{error}; run pip install stable-baselines3")
    problems = [qb.Problem("as trained", make_env()), qb.Problem("unseen", make_unseen_env())]
    # All get the same problems, samples and budget, from seeds that training did not use.
    agents = {name: qb.make_agent(name) for name in ("uniform", "q-sr", "borderline")}
    agents["ppo"] = Learned(model)
    suite = qb.Suite(problems, agents, args.runs, args.seed, name="PPO under a budget")
    for row in summarize(qb.benchmark(suite, args.out, jobs=1)):
        print(
            f"{row.problem:10} {row.agent:10} wrong in {row.errors} of {row.runs} "
            f"({row.error_low:.1%} to {row.error_high:.1%}), of which {row.undecided} ran out"
        )
    print(f"Report: {write_report(args.out)}")


if __name__ == "__main__":
    main()
