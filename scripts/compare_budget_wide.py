"""Compare borderline with Q-SR on the problems of the wide suite, given budgets.

python scripts/compare_budget_wide.py            # about two minutes

Each problem gets the budget at which Q-SR errs in about a fifth of its runs. That budget is found
on other seeds than the comparison's. The script fails if borderline is anywhere behind by more
than 2 standard errors.
"""

import argparse
import math
import statistics
import sys
from dataclasses import replace

import numpy as np

import qbandits as qb
from qbandits.bench import load_suite

TARGET = 0.2
PILOT_RUNS = 400


def problems():
    """Yield the wide problems, but for those that differ from an earlier one in delta alone."""
    seen = set()
    for problem in load_suite("wide").problems:
        env = problem.env.unwrapped
        key = tuple(arm.describe() for arm in env.arms), replace(env.goal, delta=0.05)
        if key not in seen:
            seen.add(key)
            yield problem.name, env


def wrong(spec, env, budget, seeds):
    """Return whether each run was wrong."""
    limited = qb.QuantileBanditEnv(env.arms, replace(env.goal, budget=budget), shuffle=True)
    agent = qb.make_agent(spec)
    return np.array([not qb.run(agent, limited, seed).correct for seed in seeds])


def find_budget(env):
    """Return the budget at which Q-SR errs as often as wanted, or None if it never does."""

    def is_enough(budget, runs=PILOT_RUNS):
        return wrong("q-sr", env, budget, range(runs)).mean() <= TARGET

    if is_enough(env.n_arms):
        return None
    high = 2 * env.n_arms
    while not is_enough(high, runs=PILOT_RUNS // 8):
        high *= 2
    low, high = max(high // 4, env.n_arms), high * 2
    for _ in range(5):
        middle = round(math.sqrt(low * high))
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return round(math.sqrt(low * high))


def main():
    parser = argparse.ArgumentParser(description="Compare borderline with Q-SR on wide problems.")
    parser.add_argument("--runs", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=10**6, help="the first of the runs' seeds")
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.runs)
    print("| problem | quantile | budget | `q-sr` | `borderline` | lead, in standard errors |")
    print("|---|---:|---:|---:|---:|---:|")
    ratios, leads, skipped = [], [], []
    for name, env in problems():
        if (budget := find_budget(env)) is None:
            skipped.append(name)
            continue
        theirs, ours = (wrong(spec, env, budget, seeds) for spec in ("q-sr", "borderline"))
        # Both face the same samples, so only the runs in which they differ count (McNemar).
        leads.append((theirs.sum() - ours.sum()) / math.sqrt(max((theirs != ours).sum(), 1)))
        ratios.append(max(ours.sum(), 1) / max(theirs.sum(), 1))
        print(
            f"| {name} | {env.goal.quantile} | {budget:,} | {theirs.mean():.3f} "
            f"| {ours.mean():.3f} | {leads[-1]:.1f} |",
            flush=True,
        )
    print(f"\nborderline is ahead on {sum(lead > 0 for lead in leads)} of {len(leads)} problems,")
    print(f"with {statistics.geometric_mean(ratios):.2f} of Q-SR's errors as a geometric mean.")
    print(f"One pull an arm is already enough on: {', '.join(skipped) or 'none'}")
    return int(min(leads) < -2)


if __name__ == "__main__":
    sys.exit(main())
