"""An agent that plays on a ledger's samples."""

import copy

from qbandits.agents import Agent, Pull, Recommend, Select
from qbandits.engine import Driver, agent_rng, named_arms
from qbandits.live._ledger import Ledger
from qbandits.live._settings import Settings


class Replay:
    """The agent, and how far into each arm's queue it has read.

    Attributes:
        agent: A copy of the agent, in the state that the samples so far have led to.
        overspent: Whether it has asked for more than the goal's budget, which ends it undecided.
    """

    def __init__(self, agent: Agent, settings: Settings) -> None:
        n_arms = len(settings.arms)
        self.agent = copy.deepcopy(agent)
        self.overspent = False
        self._driver = Driver(self.agent, n_arms, settings.goal, agent_rng(settings.seed))
        self._read = [0] * n_arms
        self._decision: Pull | Recommend | Select | None = None

    def advance(self, ledger: Ledger) -> tuple[int, int] | None:
        """Play on to the end, or return the arm that is short and the samples it must have."""
        budget = self._driver.goal.budget
        while True:
            decision = self._decision = self._decision or self._driver.decide()
            if not isinstance(decision, Pull):
                ledger.decide(named_arms(decision))
                return None
            arm, count = int(decision.arm), int(decision.count)
            if budget is not None and self._driver.pulls + count > budget:
                self.overspent = True
                return None
            start, stop = self._read[arm], self._read[arm] + count
            if ledger.first_missing(arm) < stop:
                return arm, stop
            self._driver.deliver(arm, ledger.values(arm, start, stop))
            self._read[arm], self._decision = stop, None
