"""Measure how often `best` and the gate are ever wrong, on arms that are only just wrong.

    python scripts/measure_verdicts.py

A run counts as an error if the answer is wrong after any number of rows. Asking at every size would
take days, so a necessary condition picks the sizes at which an answer could be wrong: the evidence
against the true quantiles is near its threshold. `qb.best` or `qb.gate` is called at each of those.
One run in four is also asked at another size, to expose errors that the condition does not foresee.

Exits with status 1 if an error rate is above delta.
"""

import argparse
import itertools
import math
import sys
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special

import qbandits as qb
from qbandits.analysis import BOUNDS_SHARE, gate
from qbandits.confseq import SmallSampleMixture
from qbandits.tables import DataWarning

HAIR = 1e-9  # how far outside the tolerance a wrong arm lies
MARGIN = 0.05  # how near its threshold the log evidence must come for an answer to be sought


@dataclass(frozen=True)
class Problem:
    """A best arm, and others whose quantile is at the edge of the tolerance.

    It is stated for larger being better, and mirrored if the goal minimises.
    """

    best: float
    tolerance: float | str | None
    level: float = 0.5
    shape: str = "continuous"
    shares: tuple[float, ...] = (1, 1)  # each arm's rows, as a share of the look; the best is first
    minimize: bool = False
    epsilon: float = 0

    @property
    def sign(self):
        return -1 if self.minimize else 1

    @property
    def edge(self):
        """The lowest quantile that is still good enough."""
        if isinstance(self.tolerance, str):
            return self.best - abs(self.best) * float(self.tolerance[:-1]) / 100
        return self.best - (self.tolerance or 0)

    def values(self, uniform, quantile, level, flattered):
        """Turn uniform numbers into samples that have this quantile at this level.

        A tied arm's next value up begins just past the level if it is to be flattered, and its next
        value down just before the level if not. Those are the ties that mislead the most.
        """
        if self.shape == "continuous":
            return quantile + 10 * (special.ndtri(uniform) - special.ndtri(level))
        steps = (1 if self.shape == "two values" else 10) * (uniform - level)
        tied = quantile + 10 * (np.ceil(steps - HAIR) if flattered else np.floor(steps + HAIR))
        if self.shape != "infinite":
            return tied
        return np.where(uniform < 0.03, -np.inf, np.where(uniform > 0.97, np.inf, tied))


PROBLEMS = {
    "2 units": Problem(100, 2.0),
    "2 units, tied, p90": Problem(100, 2.0, 0.9, "tied"),
    "5%, minimising p95": Problem(-100, "5%", 0.05, minimize=True),
    "5%, two values, negative": Problem(-100, "5%", shape="two values"),
    "5%, minimising, negative": Problem(100, "5%", minimize=True),
    "5% of 0, tied, infinities": Problem(0, "5%", shape="infinite"),
    "5%, two values, rows 10 to 1": Problem(100, "5%", shape="two values", shares=(1, 0.1)),
    "2 units, 4 unequal arms": Problem(100, 2.0, shares=(0.3, 1, 1, 0.6)),
    "2 units, two values, epsilon 0.05": Problem(100, 2.0, shape="two values", epsilon=0.05),
    "No tolerance, 3 equal arms": Problem(100, None, shares=(1, 1, 1)),
}


def evidence(counts, n, p, alpha, t_opt, two_sided=False):
    distinct, places = np.unique(counts, return_inverse=True)
    return SmallSampleMixture(t_opt)._log_evidence(distinct, n, p, alpha, two_sided)[places]


class Runs:
    """Uniform numbers for each arm of many runs, and the looks at which an answer may be wrong."""

    def __init__(self, problem, runs, length, seed, t_opt):
        self.problem, self.length, self.t_opt = problem, length, t_opt
        self.uniform = np.random.default_rng(seed).random((len(problem.shares), runs, length))
        self.spot = np.zeros(runs)
        self.spot[::4] = np.resize(np.geomspace(10, length, 8).round(), len(self.spot[::4]))
        levels = {problem.level + side * problem.epsilon for side in (-1, 0, 1)}
        self.below = {p: np.cumsum(self.uniform < p, axis=2, dtype=np.int32) for p in levels}

    def sizes(self, look):
        return [math.ceil(share * look) for share in self.problem.shares]

    def pair_may_fail(self, look, slack, alpha):
        """Mark the runs in which one arm looks too high and another too low."""
        high, low = self.problem.level + slack, self.problem.level - slack
        too_high, too_low = [], []
        for k, n in enumerate(self.sizes(look)):
            above = n - self.below[high][k, :, n - 1]
            too_high.append(evidence(above, n, 1 - high, alpha, self.t_opt))
            too_low.append(evidence(self.below[low][k, :, n - 1], n, low, alpha, self.t_opt))
        pairs = itertools.permutations(range(len(too_high)), 2)
        most = np.max([too_high[k] + too_low[j] for k, j in pairs], axis=0)
        return most > -math.log(alpha) - MARGIN

    def bound_may_fail(self, look, alpha):
        p = self.problem.level
        terms = [
            evidence(self.below[p][k, :, n - 1], n, p, alpha, self.t_opt, two_sided=True)
            for k, n in enumerate(self.sizes(look))
        ]
        return np.max(terms, axis=0) > -math.log(alpha) - MARGIN

    def arms(self, run, look, others, flatter_the_others=True):
        """Return a run's rows so far. ``others`` is the quantile of each arm but the first."""
        problem, arms = self.problem, {}
        for k, n in enumerate(self.sizes(look)):
            quantile, slack = (others, problem.epsilon) if k else (problem.best, -problem.epsilon)
            flattered = bool(k) == flatter_the_others
            values = problem.values(
                self.uniform[k, run, :n], quantile, problem.level + slack, flattered
            )
            arms[str(k)] = problem.sign * values
        return arms


def errors_of_best(runs, delta):
    """Return the shares of runs that ever name a wrong winner, and that ever say anything false."""
    problem, n_arms = runs.problem, len(runs.problem.shares)
    goal = qb.Goal(
        1 - problem.level if problem.minimize else problem.level,
        problem.epsilon,
        delta,
        minimize=problem.minimize,
        tolerance=problem.tolerance,
    )
    are_equal = problem.tolerance is None
    others = problem.best if are_equal else problem.edge - HAIR
    middle = np.array([problem.level])
    truth = {
        str(k): problem.values(middle, x, problem.level + slack, bool(k))[0]
        for k, (x, slack) in enumerate(
            [(problem.best, -problem.epsilon)] + [(others, problem.epsilon)] * (n_arms - 1)
        )
    }
    best = max(truth.values())

    alpha = (1 - BOUNDS_SHARE) * delta / (2 if problem.epsilon else 1) / (n_arms - 1)
    wrong, false = np.zeros((2, len(runs.spot)), bool)
    for look in range(1, runs.length + 1):
        verdict_in_doubt = runs.pair_may_fail(look, problem.epsilon, alpha) | (runs.spot == look)
        rest_in_doubt = runs.bound_may_fail(look, BOUNDS_SHARE * delta / n_arms)
        if problem.epsilon:
            verdict_in_doubt |= runs.pair_may_fail(look, 0, alpha)
        for run in np.flatnonzero((verdict_in_doubt & ~wrong) | (rest_in_doubt & ~false)):
            answer = qb.best(runs.arms(run, look, others), goal, t_opt=runs.t_opt)
            wrong[run] |= answer.outright if are_equal else answer.best not in (None, "0")
            false[run] |= wrong[run] or (
                any(truth[name] == best for name in set(truth) - set(answer.in_race))
                or answer.shortfall < best - truth[answer.best or answer.in_race[0]] - HAIR
                or any(
                    not arm.lower <= problem.sign * truth[name] <= arm.upper
                    for name, arm in answer.arms.items()
                )
            )
    return wrong.mean(), false.mean()


def errors_of_the_gate(runs, delta):
    """Return the shares of runs that ever pass an arm just outside, and fail one on the edge."""
    problem = runs.problem
    question = {
        "quantile": 1 - problem.level if problem.minimize else problem.level,
        "tolerance": problem.tolerance or 0,
        "minimize": problem.minimize,
        "delta": delta,
        "t_opt": runs.t_opt,
    }
    cases = {"pass": (problem.edge - HAIR, True), "fail": (problem.edge, False)}
    wrong = {verdict: np.zeros(len(runs.spot), bool) for verdict in cases}
    alpha = delta / (len(problem.shares) - 1)
    for look in range(1, runs.length + 1):
        in_doubt = runs.pair_may_fail(look, 0, alpha) | (runs.spot == look)
        for verdict, case in cases.items():
            for run in np.flatnonzero(in_doubt & ~wrong[verdict]):
                answer = gate(runs.arms(run, look, *case), a="0", **question)
                wrong[verdict][run] = any(c.verdict == verdict for c in answer.comparisons)
    return wrong["pass"].mean(), wrong["fail"].mean()


def measure(problem, runs, length, delta=0.05, t_opt=100, seed=0):
    """Return the four error rates. The gate has no epsilon, so a problem with one has two."""
    sample = Runs(problem, runs, length, seed, t_opt)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # one answer in a thousand has one
        rates = errors_of_best(sample, delta)
        return rates if problem.epsilon else (*rates, *errors_of_the_gate(sample, delta))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--length", type=int, default=500)
    parser.add_argument("--delta", type=float, default=0.05)
    options = parser.parse_args()
    print("| problem | wrong winner | anything false | wrong pass | wrong fail |")
    print("|---|--:|--:|--:|--:|")
    worst = 0.0
    for seed, (name, problem) in enumerate(PROBLEMS.items()):
        rates = measure(problem, options.runs, options.length, options.delta, seed=seed)
        cells = [f"{rate:.2%}" for rate in rates] + [""] * (4 - len(rates))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        worst = max(worst, *rates)
    print(f"\nThe highest error rate is {worst:.2%}; delta is {options.delta:.0%}.")
    return int(worst > options.delta)


if __name__ == "__main__":
    sys.exit(main())
