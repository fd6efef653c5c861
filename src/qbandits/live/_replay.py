"""An agent that plays on a ledger's samples."""

import copy

from qbandits.agents import Agent, Pull
from qbandits.engine import Driver, agent_rng, named_arms
from qbandits.live._ledger import Ledger
from qbandits.live._settings import Settings


class Replay:
    """The agent, and how far into each arm's queue it has read."""

    def __init__(self, agent: Agent, settings: Settings) -> None:
        n_arms = len(settings.arms)
        self._driver = Driver(copy.deepcopy(agent), n_arms, settings.goal, agent_rng(settings.seed))
        self._read = [0] * n_arms
        self._pull: Pull | None = None

    def advance(self, ledger: Ledger) -> tuple[int, int] | None:
        """Play on to the verdict, or return the arm that is short and the samples it must have."""
        while isinstance(decision := self._pull or self._driver.decide(), Pull):
            arm = int(decision.arm)
            start, stop = self._read[arm], self._read[arm] + int(decision.count)
            if ledger.first_missing(arm) < stop:
                self._pull = decision
                return arm, stop
            self._driver.deliver(arm, ledger.values(arm, start, stop))
            self._read[arm], self._pull = stop, None
        ledger.decide(named_arms(decision)[0])
        return None
