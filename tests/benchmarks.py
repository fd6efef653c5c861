"""What the tests of benchmarks share."""

import subprocess
import sys
import time

import qbandits as qb

SUITE = """
runs = 10
agents = ["doubled-max-q", "agents.py:Quick"]

[[problem]]
name = "Pair"
quantile = [0.5, 0.7]
epsilon = 0.2
arms = { low = [1, 2, 3, 4, 5], "=high" = [2, 3, 4, 5, 6], "007" = [0, 9] }
"""

AGENTS = '''
import os, pathlib, signal, sys, time
import qbandits as qb

class Quick(qb.Agent):
    """Its rows depend on both the samples and its own generator."""
    def reset(self, n_arms, goal, rng):
        self.n_arms, self.rng, self.means = n_arms, rng, []
    def act(self):
        if len(self.means) < self.n_arms:
            return qb.Pull(len(self.means), int(self.rng.integers(1, 9)))
        return qb.Recommend(self.means.index(max(self.means)))
    def observe(self, arm, samples):
        self.means.append(samples.mean())

class Slow(Quick):
    """Slow for as long as a file says so."""
    def observe(self, arm, samples):
        if pathlib.Path(__file__).with_name("slow").exists():
            time.sleep(0.05)
        super().observe(arm, samples)

class Faulty(Quick):
    def __init__(self, how):
        self.how = how
    def act(self):
        if self.how == "raises":
            print("noise on standard output")
            raise KeyError("two\\nlines")
        if self.how == "exits":
            sys.exit(3)
        if self.how == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.how == "sleeps":
            time.sleep(1000)
        while self.how == "spins":
            pass
        return qb.Pull(0, 10**6)
'''

COMMAND = [sys.executable, "-m", "qbandits", "bench"]


def write_suite(folder):
    (folder / "agents.py").write_text(AGENTS)
    (folder / "suite.toml").write_text(SUITE)
    return folder / "suite.toml"


def bench(suite, out=None, **options):
    return qb.benchmark(suite, out, **{"jobs": 1, "progress": False, **options})


def timeless(rows):
    return [row._replace(seconds=0) for row in rows]


def start(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments), "--no-report"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def lines(out):
    path = out / "runs.csv"
    return path.read_bytes().count(b"\n") if path.exists() else 0


class Sampler(qb.Agent):
    """Recommends the best mean of a few pulls. How many depends on the first sample's digits."""

    def reset(self, n_arms, goal, rng):
        self.n_arms, self.means, self.count = n_arms, [], 1

    def act(self):
        if len(self.means) < self.n_arms:
            return qb.Pull(len(self.means), self.count)
        return qb.Recommend(self.means.index(max(self.means)))

    def observe(self, arm, samples):
        self.means.append(samples.mean())
        self.count = 20 + int(abs(self.means[0]) * 1e6) % 97


def suite_of(env, agents=None, runs=8):
    return qb.Suite([qb.Problem("P", env)], agents or [Sampler()], runs=runs)


def assert_row_is_the_run(row, agent, env):
    result = qb.run(agent, env, row.seed)
    order = list(env.unwrapped.order)
    assert (row.arm_name, row.correct) == (result.name, result.correct)
    assert row.arm == (None if result.arm is None else order[result.arm])
    assert tuple(row.pulls_per_arm[listed] for listed in order) == result.pulls_per_arm
