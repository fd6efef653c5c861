"""Error rates where the wrong arms are only just wrong, under a tolerance and for several arms.

python scripts/audit_goals.py tolerance [--runs 2000] [--agent SPEC ...]
python scripts/audit_goals.py top

It exits with status 1 if any rate is shown to be above delta.
"""

import argparse
import sys

from scipy import stats

import qbandits as qb
from qbandits.agents import BUILT_IN_AGENTS

DELTA = 0.2  # large, so that errors are common enough to count
JUST = 1.001  # a wrong arm misses by this many tolerances
MAX_PULLS = 2_000_000


def tolerance_problems(n_arms):
    def tied(best, edge):
        """Moving 2% of either arm's mass would move its median, and flip the answer."""
        gap = best - edge
        wrong = {"values": [best - JUST * gap, best + gap / 2], "weights": [52, 48]}
        return {"values": [best - 5 * gap, best - gap / 2, best], "weights": [40, 8, 52]}, wrong

    cases = {
        "units": (0.3, False, stats.norm(), stats.norm(-0.3 * JUST)),
        "percent, minimised": (
            "10%",
            True,
            stats.lognorm(0.3, scale=100),
            stats.lognorm(0.3, scale=100 + 10 * JUST),
        ),
        "percent, negative": ("10%", False, stats.norm(-10, 3), stats.norm(-10 - JUST, 3)),
        "units, tied": (1.0, False, *tied(10, 9)),
        "percent, tied, negative": ("10%", False, *tied(-10, -11)),
    }
    for name, (tolerance, minimize, best, wrong) in cases.items():
        goal = qb.Goal(0.5, delta=DELTA, minimize=minimize, tolerance=tolerance)
        yield f"{name}, {n_arms} arms", [best] + [wrong] * (n_arms - 1), goal


def top_problems(n_arms):
    top, epsilon = n_arms // 2, 0.1
    goal = qb.Goal(0.5, epsilon, DELTA, top=top)
    near = qb.Goal(0.5, delta=DELTA, tolerance=0.5, top=top)

    def coin(zeros):
        return {"values": [0, 1], "weights": [zeros, 1 - zeros]}

    cases = {
        "continuous": (goal, stats.uniform(2 * epsilon * JUST), stats.uniform()),
        "tied": (goal, coin(0.5 - epsilon * JUST), coin(0.5 + epsilon * JUST)),
        "tolerance": (near, stats.norm(0.5 * JUST), stats.norm()),
    }
    for name, (goal, best, wrong) in cases.items():
        yield f"{name}, {top} of {n_arms}", [best] * top + [wrong] * (n_arms - top), goal


def environments(problems):
    for name, arms, goal in problems:
        env = qb.QuantileBanditEnv(arms, goal, MAX_PULLS, shuffle=True)
        assert sum(env.truth.correct) == goal.top, name
        yield name, env


def outcomes(agent, env, runs):
    """Return the number of wrong answers, and of runs without one."""
    verdicts = [qb.run(agent, env, seed).correct for seed in range(runs)]
    return verdicts.count(False), verdicts.count(None)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=["tolerance", "top"])
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--agent", action="append")
    args = parser.parse_args()
    is_top = args.kind == "top"
    specs = args.agent or (["qlucb"] if is_top else BUILT_IN_AGENTS)
    problems = [
        problem
        for n_arms in ((4, 8) if is_top else (2, 6))
        for problem in (top_problems if is_top else tolerance_problems)(n_arms)
    ]
    print(f"{f'wrong (undecided), delta {DELTA}':<34}" + "".join(f"{s:>16}" for s in specs))
    broken = False
    for name, env in environments(problems):
        found = [outcomes(qb.make_agent(spec), env, args.runs) for spec in specs]
        cells = (f"{errors / args.runs:.2%} ({undecided})" for errors, undecided in found)
        print(f"{name:<34}" + "".join(f"{cell:>16}" for cell in cells), flush=True)
        broken |= any(errors > stats.binom.isf(0.001, args.runs, DELTA) for errors, _ in found)
    return int(broken)


if __name__ == "__main__":
    sys.exit(main())
