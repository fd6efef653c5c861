"""How a live search stands, and what its samples say of the answer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from qbandits import confseq
from qbandits.agents import Agent, revision_of
from qbandits.agents.race import Race
from qbandits.confseq import Floats
from qbandits.engine import Result
from qbandits.goal import Goal
from qbandits.live._ledger import Ledger


@dataclass(frozen=True)
class Outcome(Result):
    """A `Result` with the measurements. ``correct`` is None: there is no ground truth.

    A sample that waits for an earlier one is in ``samples`` and the pulls, and counts nowhere else.

    Attributes:
        estimates: Each arm's sample quantile; NaN for an arm without samples.
        samples: Each arm's samples as they were measured, in the order of their numbers.
        shortfall: How much worse than the best the winner's quantile could still be, in the
            samples' units. It is 0 if no arm can be better, inf if the samples set no limit, and
            None while undecided. With ``top=m``, it holds each winner to the m-th best. It is a
            bound of its own at ``delta``, so it and the answer hold together at ``2 * delta``.
        outright: Whether the win needed no slack: ``shortfall`` is 0, and no other arm's estimate
            is as good as a winner's. That shows that no arm is better, not that the rest are worse.
        warnings: Reasons for doubt: arms whose samples plainly are not i.i.d., which voids the
            guarantee; a winner that only times out; and why an undecided search may stay so.
    """

    estimates: Mapping[str, float] = field(compare=False)
    samples: Mapping[str, Floats] = field(compare=False, repr=False)
    shortfall: float | None = field(default=None, kw_only=True, compare=False)
    outright: bool = field(default=False, kw_only=True, compare=False)
    warnings: tuple[str, ...] = field(default=(), kw_only=True, compare=False)

    @property
    def selected(self) -> tuple[str, ...]:
        """The names of the recommended arms, as they were listed. None are, while undecided."""
        return tuple(self.names[arm] for arm in self.arms)


def outcome_of(ledger: Ledger, goal: Goal, agent: Agent, obstacle: str | None) -> Outcome:
    """Sum up a search.

    Args:
        ledger: Its samples and verdict.
        goal: Its goal.
        agent: The agent, after it has played on the ledger.
        obstacle: Why the search may stay undecided, if there is a reason.
    """
    told, samples = ledger.samples(), ledger.unbroken_samples()
    estimates = {name: confseq.sample_quantile(x, goal.quantile) for name, x in samples.items()}
    _, doubts = confseq.sort_and_check(samples, goal.quantile)
    warnings = [f"{doubt}; {confseq.CONSEQUENCE}" for doubt in doubts]
    winners = [ledger.names[arm] for arm in ledger.best]
    others = sorted(samples.keys() - set(winners))
    shortfall, outright = None, False
    if winners:
        shortfall = _shortfall(
            [samples[name] for name in winners], [samples[name] for name in others], goal, agent
        )
        sign = -1 if goal.minimize else 1
        weakest = min(sign * estimates[name] for name in winners)
        outright = shortfall == 0 and all(sign * estimates[name] < weakest for name in others)
        warnings += [
            f"{name!r} wins with an estimate of {estimates[name]}, the worst value: too many of "
            "its measurements fail or time out for this quantile to tell the arms apart"
            for name in winners
            if sign * estimates[name] == -math.inf
        ]
    return Outcome(
        arm=ledger.best[0] if len(winners) == 1 else None,
        correct=None,
        pulls_per_arm=tuple(map(len, told.values())),
        names=ledger.names,
        estimates=estimates,
        samples=told,
        arms=ledger.best,
        shortfall=shortfall,
        outright=outright,
        warnings=(*warnings, obstacle) if obstacle else tuple(warnings),
    )


def _shortfall(winners: list[Floats], others: list[Floats], goal: Goal, agent: Agent) -> float:
    # Race's own figure compares only samples that were taken side by side. With an epsilon, it may
    # have cleared a weak arm in too few rounds to set any limit without one.
    if type(agent) is Race and goal.epsilon == 0:
        shortfall = agent.shortfall()
    else:
        # A winner that is not among the best m has left one that is among the others.
        alpha = goal.delta / len(winners)
        shortfall = max(
            confseq.shortfall(winner, others, goal.quantile, alpha, minimize=goal.minimize)
            for winner in winners
        )
    # With no epsilon, the agent's guarantee is a limit in the samples' units as well.
    is_guaranteed = goal.budget is None and _is_proved(agent)
    if is_guaranteed and goal.epsilon == 0 and not isinstance(goal.tolerance, str):
        return min(shortfall, goal.tolerance or 0.0)
    return shortfall


def _is_proved(agent: Agent) -> bool:
    """Return whether the agent is known to keep delta: it is built in, and so is any bound."""
    bound = getattr(agent, "bound", "")
    has_own_bound = not (isinstance(bound, str) or type(bound).__module__.startswith("qbandits."))
    proves_twice_delta = getattr(agent, "split", None) == "published"
    return revision_of(agent) is not None and not has_own_bound and not proves_twice_delta
