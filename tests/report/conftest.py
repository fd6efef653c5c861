"""Results folders that are quick to make, and awkward in every way that the report must bear."""

import gymnasium as gym
import pytest

import qbandits as qb


class Guess(qb.Agent):
    """Names the last arm after a few pulls, however they came out."""

    def reset(self, n_arms, goal, rng):
        self.n_arms, self.left = n_arms, int(rng.integers(5, 30))

    def act(self):
        return qb.Pull(0, self.left) if self.left else qb.Recommend(self.n_arms - 1)

    def observe(self, arm, samples):
        self.left = 0


class Endless(Guess):
    def act(self):
        return qb.Pull(1, 1000)


class Broken(Guess):
    def act(self):
        raise RuntimeError("<img src=x onerror=alert(1)> " + "unbroken" * 30)


@pytest.fixture(scope="session")
def names():
    return ["<script>", "=1+1", "$x$", "007", "NA", "São Paulo", "東京", "_a&b\"'", r"$\frac{$"]


@pytest.fixture(scope="session")
def awkward(tmp_path_factory, names):
    """A folder with its report: odd names, 100 arms, two deltas, and runs of every ending."""
    from qbandits.report import write_report

    def problem(name, arms, *goal, **options):
        return qb.Problem(name, qb.QuantileBanditEnv(arms, qb.Goal(*goal, **options), 5000))

    named = {name: [-k, -k + 0.5] for k, name in enumerate([*names, "line\nbreak\x1b"])}
    wide = gym.make("qbandits/Uniform-v0", n_arms=100, quantile=0.5, epsilon=0.2, max_pulls=9000)
    problems = [
        problem("</title><script>alert(1)</script>", named, 0.5),
        problem("</title><script>alert(1)</script>", named, 0.75),
        problem("../../" + "W" * 200, [[3, 4], [1, 2]], 0.5, delta=0.001),
        problem("live", [lambda: 1.0, lambda: 2.0], 0.5),
        problem("all correct", [[1], [1]], 0.5),
        qb.Problem("100 arms", wide),
    ]
    agents = {
        "qlucb": "qlucb",
        "_$guess$ <b>": Guess(),
        "endless-" + "x" * 150: Endless(),
        "broken": Broken(),
    }
    folder = tmp_path_factory.mktemp("awkward")
    suite = qb.Suite(problems, agents, runs=8, name="<i>São Paulo</i> & co")
    qb.benchmark(suite, folder, jobs=1, progress=False)
    write_report(folder)
    return folder
