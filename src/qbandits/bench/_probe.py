"""A short episode that shows what an environment is, so that two of them can be compared."""

import contextlib
import functools
import hashlib
import inspect
import io
import pickle
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from types import CodeType
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from qbandits.bench._sweeps import Settings, storable
from qbandits.engine import TRANSPARENT_WRAPPERS, bandit_of
from qbandits.envs import Live, QuantileBanditEnv, Simulator

# Stored results depend on these, through `Probe.digest`.
PROBE_SEED = 0
_FEWEST_PULLS = 64
_PULLS_OF_EACH_ARM = 4


@dataclass(frozen=True, eq=False)
class Probe:
    """What an environment showed at one seed.

    Attributes:
        names: The arms' names.
        distributions: A description of each arm.
        observations: A row for each pull. There are none if an arm is live.
        attributes: The numbers and texts that its wrappers, its subclass or the functions that
            make its arms held after the reset.
    """

    names: tuple[str, ...]
    distributions: tuple[str, ...]
    observations: NDArray[np.float64]
    attributes: Settings

    def has_same_arms(self, other: "Probe") -> bool:
        """Whether both had the same names and distributions."""
        return self.names == other.names and self.distributions == other.distributions

    def has_same_samples(self, other: "Probe") -> bool:
        """Whether both gave the same samples, allowing for another machine's rounding."""
        return self.observations.shape == other.observations.shape and np.allclose(
            self.observations, other.observations, rtol=1e-9, atol=0, equal_nan=True
        )

    def digest(self) -> str:
        """Return a short hash of the samples."""
        text = " ".join(f"{value:.6g}" for value in self.observations.flat)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def probe(env: gym.Env[Any, Any], seed: int = PROBE_SEED) -> Probe:
    """Reset the environment, and pull its arms in turn. A live arm is never measured."""
    env.reset(seed=seed)
    bandit = bandit_of(env)
    attributes = dict(_attributes(env)) | dict(_generating_functions(bandit))
    pulls = 0 if has_live_arm(bandit) else max(_FEWEST_PULLS, _PULLS_OF_EACH_ARM * bandit.n_arms)
    observations = []
    for pull in range(pulls):
        observation, _, terminated, truncated, _ = env.step(pull % bandit.n_arms)
        observations.append(np.array(observation, dtype=np.float64))
        if terminated or truncated:
            break
    return Probe(tuple(bandit.names), describe_arms(bandit), np.array(observations), attributes)


def probe_copies(pickled_envs: Sequence[bytes]) -> list[Probe | str]:
    """On a worker, probe each environment, or say what went wrong."""
    probes: list[Probe | str] = []
    for pickled in pickled_envs:
        try:
            probes.append(probe(pickle.loads(pickled)))
        except Exception as error:
            probes.append(f"{type(error).__name__}: {error}")
    return probes


def generator_states(env: gym.Env[Any, Any]) -> list[bytes]:
    """Return the state of each random generator that the environment holds, however deeply.

    A generator that the seed does not reset may show in few samples, as when it adds rare outliers.
    """
    states = []

    class Finder(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> str | None:
            if isinstance(value, np.random.BitGenerator | random.Random):
                states.append(pickle.dumps(value))
                return "generator"
            return None

    # After a reset it may hold what cannot be pickled, such as an open file.
    with contextlib.suppress(Exception):
        Finder(io.BytesIO()).dump(env)
    return states


def has_live_arm(bandit: QuantileBanditEnv) -> bool:
    """Whether an arm is a measurement, which no seed repeats."""
    return any(isinstance(arm, Live) for arm in bandit.arms)


def describe_arms(bandit: QuantileBanditEnv) -> tuple[str, ...]:
    """Return a text for each arm that differs between distributions."""
    descriptions = {arm: arm.describe() for arm in set(bandit.arms)}
    return tuple(descriptions[arm] for arm in bandit.arms)


def wrappers_of(env: gym.Env[Any, Any]) -> Iterator[gym.Env[Any, Any]]:
    """Yield the wrappers that may change a run, outermost first."""
    while isinstance(env, gym.Wrapper):
        if type(env) not in TRANSPARENT_WRAPPERS:
            yield env
        env = env.env


def declared_arguments(env: gym.Env[Any, Any]) -> Settings:
    """Return the arguments that the wrappers have recorded, as Gymnasium's own do."""
    arguments: Settings = {}
    for name, layer in _layers(env):
        arguments.update(_plain_values(name, getattr(layer, "_saved_kwargs", {})))
    return arguments


def _attributes(env: gym.Env[Any, Any]) -> Iterator[tuple[str, Any]]:
    """Yield what a user's classes hold, and a hash of their code: either may be a setting."""
    for name, layer in _layers(env):
        if type(layer).__module__.partition(".")[0] in ("gymnasium", "qbandits"):
            continue  # their private attributes change from version to version
        inherited = vars(QuantileBanditEnv([[0], [0]])) if layer is env.unwrapped else ()
        own = {key: value for key, value in vars(layer).items() if key not in inherited}
        yield from _plain_values(name, own)
        try:
            source = inspect.getsource(type(layer))
        except (OSError, TypeError, SyntaxError):  # typed at a prompt or in a notebook
            continue
        yield f"the source of {name}", hashlib.sha256(source.encode()).hexdigest()[:16]


def _generating_functions(bandit: QuantileBanditEnv) -> Iterator[tuple[str, Any]]:
    """Yield the settings of the code that draws problems or samples.

    A few samples do not show them all: the rate of a rare outlier may change unseen.
    """
    if bandit.draw_arms is not None:
        yield from _function_settings("the problems' function", bandit.draw_arms)
        return
    for name, arm in zip(bandit.names, bandit.arms, strict=True):
        if isinstance(arm, Simulator):
            yield from _function_settings(f"the simulator of arm {name!r}", arm.draw)


def _function_settings(owner: str, function: Any) -> Iterator[tuple[str, Any]]:
    """Yield the numbers in a callable's own code, and the plain values that it was given."""
    if isinstance(function, functools.partial):
        given = {f"argument {place}": value for place, value in enumerate(function.args)}
        yield from _function_settings(owner, function.func)
        yield from _plain_values(owner, given | function.keywords)
    elif inspect.ismethod(function):
        yield from _function_settings(owner, function.__func__)
        yield from _plain_values(owner, getattr(function.__self__, "__dict__", {}))
    elif inspect.isfunction(function):
        if not function.__module__ or not function.__module__.startswith("qbandits."):
            used = inspect.getclosurevars(function)
            options = inspect.signature(function).parameters.items()
            defaults = {name: option.default for name, option in options}
            yield from _plain_values(owner, {**used.globals, **used.nonlocals, **defaults})
            yield f"the numbers in {owner}", str(sorted(set(_numbers(function.__code__))))
    elif inspect.ismethod(function.__call__):
        yield from _function_settings(owner, function.__call__)


def _numbers(code: CodeType) -> Iterator[float]:
    pending = list(code.co_consts)
    while pending:
        constant = pending.pop()
        if isinstance(constant, CodeType | tuple):
            pending += constant if isinstance(constant, tuple) else constant.co_consts
        elif type(constant) in (int, float):
            yield constant


def _layers(env: gym.Env[Any, Any]) -> Iterator[tuple[str, gym.Env[Any, Any]]]:
    """Yield each wrapper and then the bandit, under names that tell two of one class apart."""
    seen: list[str] = []
    for layer in (*wrappers_of(env), env.unwrapped):
        name = type(layer).__name__
        seen.append(name)
        yield (name if seen.count(name) == 1 else f"{name} {seen.count(name)}"), layer


def _plain_values(owner: str, values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, str | int):
            yield f"{owner}.{key}", value
        elif isinstance(value, Real):
            yield f"{owner}.{key}", storable(float(value))
