"""One run, on the quickest path that gives exactly what ``env.step`` would."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import gymnasium as gym

from qbandits import _checks
from qbandits.agents import Agent, Pull, SampleStream
from qbandits.engine._driver import Driver, agent_rng, as_agent, named_arms
from qbandits.engine._overrides import is_plain, may_take_fast_path
from qbandits.engine._policy import Stepper, bandit_of
from qbandits.engine._trace import Trace, TracingDriver
from qbandits.envs import Episode


@dataclass(frozen=True)
class Result:
    """The outcome of one run. Arms are numbered as the agent saw them, after any shuffle.

    Attributes:
        arm: The recommended arm, or None if the run ended undecided or the goal has several.
        correct: Whether the answer is correct. None if undecided, or without ground truth.
        pulls_per_arm: The samples taken from each arm.
        names: Each arm's name.
        arms: The recommended arms, in rising order. There are none if the run ended undecided.
        trace: The run's `Trace`, if one was asked for.
    """

    arm: int | None
    correct: bool | None
    pulls_per_arm: tuple[int, ...]
    names: tuple[str, ...]
    arms: tuple[int, ...] = field(default=(), kw_only=True)
    trace: Trace | None = field(default=None, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        arms = tuple(sorted(self.arms)) if self.arm is None else (self.arm,)
        object.__setattr__(self, "arms", arms)

    @property
    def decided(self) -> bool:
        """Whether the agent gave an answer."""
        return bool(self.arms)

    @property
    def pulls(self) -> int:
        """The samples taken in all."""
        return sum(self.pulls_per_arm)

    @property
    def name(self) -> str | None:
        """The name of the recommended arm."""
        return None if self.arm is None else self.names[self.arm]


def run(
    agent: Agent | str,
    env: gym.Env[Any, Any],
    seed: int | None = None,
    engine: Literal["auto", "step"] = "auto",
    *,
    trace: bool = False,
) -> Result:
    """Reset the agent and the environment, and play one episode.

    ``engine="step"`` calls ``env.step`` for each pull. ``"auto"`` gives the same result sooner
    where it can: never past a wrapper, an overridden method, a live arm or a render mode.
    With ``trace``, the result also holds a `Trace`, and is otherwise the same.

    >>> import qbandits as qb
    >>> env = qb.QuantileBanditEnv({"a": [1, 2, 3], "b": [2, 3, 4]}, qb.Goal(0.5))
    >>> result = run(qb.QLUCB(), env, seed=0)
    >>> result.name, result.correct
    ('b', True)
    """
    _checks.choice("engine", engine, ("auto", "step"))
    agent = as_agent(agent)
    seed = None if seed is None else _checks.whole("seed", seed, 0)
    bandit_of(env)
    observation, _ = env.reset(seed=seed)
    bandit = bandit_of(env)  # only now, since a wrapper may swap its environment at a reset
    episode = bandit.episode
    if episode is None:
        raise ValueError(f"{type(bandit).__name__}.reset() must call super().reset(seed=seed)")
    kind = TracingDriver if _checks.flag("trace", trace) else Driver
    driver = kind(agent, bandit.n_arms, episode.goal, agent_rng(seed))

    may_bypass = engine == "auto" and bandit.render_mode is None and is_plain(env)
    if may_bypass and (streams := episode.streams()):
        arms, counts = _in_bulk(driver, streams, bandit.max_pulls)
        episode.settle(arms, sum(counts))
        info = episode.info()
    else:
        arms, counts, info = _step_by_step(driver, env, episode, observation)
    return Result(
        arms[0] if len(arms) == 1 else None,
        bool(info["is_success"]) if arms and "is_success" in info else None,
        tuple(counts),
        episode.names,
        arms=arms,
        trace=driver.trace(episode.names) if isinstance(driver, TracingDriver) else None,
    )


def _step_by_step(
    driver: Driver, env: gym.Env[Any, Any], episode: Episode, observation: Any
) -> tuple[tuple[int, ...], list[int], dict[str, Any]]:
    stepper, n_arms, budget = Stepper(driver), driver.n_arms, driver.goal.budget
    tracer = driver if isinstance(driver, TracingDriver) else None
    counts, pulls, accepted = [0] * n_arms, 0, []
    while True:
        shown, sample = observation.tolist()
        action = stepper.next_action(shown, sample)
        observation, _, terminated, truncated, info = env.step(action)
        if action >= n_arms:
            accepted.append(action - n_arms)
            if stepper.has_answered:
                break
        elif pulls != budget:  # a pull beyond the budget has no sample
            counts[action] += 1
            pulls += 1
            if tracer:
                tracer.record(action, [observation[1]])
        if terminated or truncated:
            return (), counts, info
    if episode.accepted and sorted(episode.accepted) != sorted(accepted):
        raise ValueError(
            f"the agent named {accepted}, but the environment was told {episode.accepted}; take "
            "off the wrapper that renumbers the actions, and use shuffle=True"
        )
    return tuple(accepted), counts, info


def _in_bulk(
    driver: Driver, streams: Sequence[SampleStream], max_pulls: int
) -> tuple[tuple[int, ...], list[int]]:
    # A run is cut off when it reaches `limit`. A budget may be spent in full before the answer.
    budget = driver.goal.budget
    limit = max_pulls if budget is None else budget + 1
    tracer = driver if isinstance(driver, TracingDriver) else None
    if not tracer and may_take_fast_path(driver.agent) and (played := driver.play(streams, limit)):
        return named_arms(played.answer), list(played.pulls_per_arm)

    counts = [0] * len(streams)
    while isinstance(decision := driver.decide(), Pull):
        arm, count = int(decision.arm), int(decision.count)
        if driver.pulls + count >= limit:  # the agent never sees a part of the batch
            rest = (budget or max_pulls) - driver.pulls
            counts[arm] += rest
            if tracer:
                tracer.record(arm, streams[arm].take(rest).tolist())
            return (), counts
        counts[arm] += count
        samples = streams[arm].take(count)
        if tracer:
            tracer.record(arm, samples.tolist())
        driver.deliver(arm, samples)
    return named_arms(decision), counts
