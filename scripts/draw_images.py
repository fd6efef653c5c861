"""Redraw the pictures of the README and the manual.

    python scripts/draw_images.py

`pulls` runs the uniform problems of the `standard` suite, or whatever is missing of them.
"""

import argparse
import dataclasses
import shutil
from pathlib import Path

from scipy import stats

import qbandits as qb
from qbandits.bench import load_suite
from qbandits.report import write_report
from qbandits.report.animation import save_animation
from qbandits.report.traces import plot_trace

LARGEST_ANIMATION = 400_000  # In bytes. Every clone and every visit to the README pays for it.
BACKENDS = {
    "baseline": stats.lognorm(0.25, scale=100),
    "cached": stats.lognorm(0.55, scale=62),
    "pooled": stats.lognorm(0.2, scale=92),
    "batched": stats.lognorm(0.12, scale=122),
    "sharded": stats.lognorm(0.35, scale=98),
}
GOAL = qb.Goal("p90", minimize=True, tolerance="2%")


def pulls(options):
    standard = load_suite("standard")
    uniform = [problem for problem in standard.problems if problem.name == "Uniform"]
    suite = dataclasses.replace(standard, problems=uniform)
    write_report(qb.benchmark(suite, options.results, jobs=options.jobs), plot_format="png")
    (plot,) = (options.results / "plots").glob("pulls-*.png")
    return shutil.copyfile(plot, options.out / "pulls.png")


def traced_run(agent):
    return qb.run(agent, qb.QuantileBanditEnv(BACKENDS, GOAL), seed=0, trace=True)


def trace(options):
    path = options.out / "trace.png"
    plot_trace(traced_run("qlucb")).savefig(path, dpi=110)
    return path


def run(options):
    title = "Which backend has the lowest p90 latency, to within 2%?"
    path = save_animation(traced_run("top-two"), options.out / "run.gif", title)
    if path.stat().st_size > LARGEST_ANIMATION:
        raise SystemExit(f"{path} has more than {LARGEST_ANIMATION:,} bytes")
    return path


IMAGES = {"pulls": pulls, "trace": trace, "run": run}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/images")
    parser.add_argument("--only", nargs="+", choices=IMAGES, default=list(IMAGES))
    parser.add_argument("--results", type=Path, default=Path("results/images"))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        print(IMAGES[name](options))


if __name__ == "__main__":
    main()
