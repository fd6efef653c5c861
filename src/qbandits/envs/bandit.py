"""The Gymnasium environment."""

import operator
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Literal, SupportsIndex

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from qbandits import _checks
from qbandits.envs._arms import make_arms
from qbandits.envs._distributions import Distribution, Floats
from qbandits.envs._episode import Episode
from qbandits.envs._stream import open_streams
from qbandits.envs.truth import Truth
from qbandits.goal import Goal

__all__ = ["QuantileBanditEnv"]


class QuantileBanditEnv(gym.Env[Floats, Any]):
    """Pull arms, then recommend the one with the best quantile.

    ## Action Space

    ``Discrete(2K)`` for K arms. Action ``k`` pulls arm k; ``K + k`` recommends it.

    ## Observation Space

    ``[arm, sample]`` as float64: the arm just pulled and its sample, which may be infinite. After
    a reset or a recommendation it is ``[-1, 0]``.

    ## Rewards

    With ``reward="cost"``, ``-pull_cost`` for a pull and ``payoff`` for a correct recommendation.
    With ``reward="sample"``, the sample (negated when minimising) and 0 for a recommendation.

    ## Episode End

    A recommendation terminates. Reaching ``max_pulls`` truncates: the run is undecided. Only the
    final ``info`` is filled: ``pulls``, and ``is_success`` unless an arm is live.

    ## Arguments

    - ``arms``: a list, or a mapping from names. An arm is a SciPy distribution, a sequence of
      recorded values, a dict such as ``{"dist": "norm", "loc": 1}`` or ``{"values": [1, 2],
      "weights": [3, 1]}``, or a callable with no arguments (a live measurement).
    - ``goal``: a `Goal`, or a dict of its arguments.
    - ``shuffle``: whether each reset deals the arms to the actions anew.

    ## Attributes

    ``names`` holds the arms' names as listed, and action k pulls the arm ``names[order[k]]``.

    >>> env = QuantileBanditEnv({"slow": [9.0], "fast": [2.0]}, Goal(0.5, minimize=True))
    >>> _ = env.reset(seed=0)
    >>> env.step(1)[0].tolist()
    [1.0, 2.0]
    >>> env.step(2 + 1)[4]
    {'pulls': 1, 'is_success': True}
    """

    metadata: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 30}  # noqa: RUF012

    def __init__(
        self,
        arms: Iterable[Any] | Mapping[Any, Any],
        goal: Goal | Mapping[str, Any] | None = None,
        max_pulls: int = 20_000_000,
        shuffle: bool = False,
        *,
        reward: Literal["cost", "sample"] = "cost",
        pull_cost: float = 1e-5,
        payoff: float = 1.0,
        render_mode: str | None = None,
    ) -> None:
        if goal is None or isinstance(goal, Mapping):  # a spec's JSON turns a Goal into a dict
            goal = Goal(**(goal or {}))
        if not isinstance(goal, Goal):
            raise TypeError(f"goal must be a Goal, such as Goal(quantile=0.9), not {goal!r}")
        if render_mode is not None:
            _checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.goal = goal
        self.max_pulls = _checks.whole("max_pulls", max_pulls, 1)
        self.shuffle = _checks.flag("shuffle", shuffle)
        self.render_mode = render_mode
        self._sample_is_reward = _checks.choice("reward", reward, ("cost", "sample")) == "sample"
        self._pull_cost = _checks.real("pull_cost", pull_cost)
        self._payoff = _checks.real("payoff", payoff)

        named = make_arms(arms)
        self._arms = tuple(named.values())
        self.names = tuple(named)
        self.n_arms = len(named)
        self.order = tuple(range(self.n_arms))
        self.action_space = gym.spaces.Discrete(2 * self.n_arms)
        self.observation_space = gym.spaces.Box(
            np.array([-1, -np.inf]), np.array([self.n_arms - 1, np.inf]), dtype=np.float64
        )
        self.episode: Episode | None = None
        self._history: list[list[float]] = []

    @cached_property
    def truth(self) -> Truth | None:
        """The ground truth, for scoring and never for agents. None if an arm is live."""
        known = [arm for arm in self._arms if isinstance(arm, Distribution)]
        return Truth(known, self.goal) if len(known) == self.n_arms else None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Start an episode. The seed alone fixes every simulated arm's sequence of samples."""
        super().reset(seed=seed)
        sources = open_streams(self._arms, self.np_random.integers(2**32, size=4).tolist())
        if self.shuffle:
            self.order = tuple(self.np_random.permutation(self.n_arms).tolist())
        self.episode = Episode(sources, self.order, self.truth)
        self._history = [[] for _ in sources]
        return np.array([-1.0, 0.0]), {}

    def step(self, action: SupportsIndex) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Pull an arm, or recommend one."""
        episode = self.episode
        if episode is None or not episode.running:
            cause = "the episode has ended" if episode else "no episode has begun"
            raise gym.error.ResetNeeded(f"{cause}: call reset() before step()")
        try:
            arm = operator.index(action)
        except TypeError:
            raise TypeError(f"an action must be one integer, not {action!r}") from None
        if not 0 <= arm < 2 * self.n_arms:
            raise ValueError(
                f"action {arm} is out of range: 0 to {self.n_arms - 1} pull an arm, "
                f"and {self.n_arms} to {2 * self.n_arms - 1} recommend one"
            )
        if arm >= self.n_arms:
            info = episode.finish(arm - self.n_arms)
            paid = info.get("is_success") and not self._sample_is_reward
            return np.array([-1.0, 0.0]), self._payoff if paid else 0.0, True, False, info

        sample = episode.sources[arm].next()
        episode.pulls += 1
        if self.render_mode is not None:
            self._history[arm].append(sample)
        reward = -self._pull_cost
        if self._sample_is_reward:
            reward = -sample if self.goal.minimize else sample
        truncated = episode.pulls == self.max_pulls
        info = episode.finish(None) if truncated else {}
        return np.array((arm, sample)), reward, False, truncated, info

    def render(self) -> str | NDArray[np.uint8] | None:
        """Show each arm's pulls and sample quantile, as text or as an image."""
        if self.render_mode is None:
            return None
        if self.episode is None:
            raise gym.error.ResetNeeded("no episode has begun: call reset() before render()")
        from qbandits.envs import _rendering

        draw = _rendering.text if self.render_mode == "ansi" else _rendering.image
        return draw([self.names[listed] for listed in self.order], self._history, self.goal)
