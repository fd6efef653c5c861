"""Continuing a folder never mixes two experiments."""

import functools
import json

import gymnasium as gym
import pytest
from scipy import stats

import qbandits as qb
from benchmarks import bench, suite_of, timeless
from qbandits.bench import load_suite, replay


def bandit(**goal):
    return qb.QuantileBanditEnv([stats.norm(0), stats.norm(3)], qb.Goal(0.5, 0.1, **goal))


def edit(out, change):
    experiment = json.loads((out / "experiment.json").read_text())
    change(experiment["suite"])
    (out / "experiment.json").write_text(json.dumps(experiment))


class Limit(gym.Wrapper):
    """Records no arguments, and differs only late in an episode."""

    def __init__(self, env, limit):
        super().__init__(env)
        self._most, self.steps_ever = limit, 0

    def reset(self, **options):
        self.steps = 0
        return super().reset(**options)

    def step(self, action):
        observation, reward, terminated, _, info = super().step(action)
        self.steps += 1
        self.steps_ever += 1
        return observation, reward, terminated, self.steps >= self._most, info


def time_limit(steps):
    return gym.make("qbandits/Uniform-v0", n_arms=2, max_episode_steps=steps)


def scaled(factor):
    return gym.wrappers.TransformObservation(bandit(), lambda o: o * [1, factor], None)


@pytest.mark.parametrize(
    ("make", "before", "now", "message"),
    [
        (time_limit, 20, 200_000, "max_episode_steps was 20, and is now 200000"),
        (lambda steps: Limit(bandit(), steps), 100, 200, "Limit._most was 100, and is now 200"),
        (scaled, 1, -1, "the same seed gives other samples"),
    ],
    ids=["declared", "attribute", "closure"],
)
def test_a_wrappers_settings_must_stay(out, make, before, now, message):
    env = make(before)
    bench(suite_of(env, runs=2), out)
    with pytest.raises(ValueError, match=message):
        bench(suite_of(make(now), runs=4), out)
    qb.run("doubled-max-q", env, seed=3)  # which changes its state, and not its settings
    assert timeless(bench(suite_of(env), out)) == timeless(bench(suite_of(make(before))))


@pytest.mark.parametrize(("before", "now"), [(20, 200_000), (200_000, 20)])
def test_a_folder_that_lacks_those_settings_is_checked_by_a_run(out, before, now):
    def as_first_released(suite):
        for key in "parameters", "samples":
            suite["problems"][0].pop(key, None)

    bench(suite_of(time_limit(before), runs=2), out)
    edit(out, as_first_released)
    with pytest.raises(ValueError, match=r"its environment differs.*after 20\b"):
        bench(suite_of(time_limit(now)), out)
    assert len(bench(suite_of(time_limit(before)), out)) == 8


def test_a_goal_field_that_the_folder_lacks_is_not_ignored(out):
    bench(suite_of(bandit()), out)
    edit(out, lambda suite: suite["problems"][0]["goal"].pop("minimize"))
    with pytest.raises(ValueError, match="lacks minimize"):
        bench(suite_of(bandit(minimize=True)), out)


@pytest.mark.parametrize(("field", "value"), [("tolerance", 0.5), ("budget", 500)])
def test_a_newer_goal_field_is_compared_both_ways(tmp_path, field, value):
    plain, newer = suite_of(bandit()), suite_of(bandit(**{field: value}))
    for folder, first, second in (tmp_path / "a", plain, newer), (tmp_path / "b", newer, plain):
        bench(first, folder)
        with pytest.raises(ValueError, match=f"{field} was"):
            bench(second, folder)


def test_other_simulators_and_other_draws_are_other_problems(tmp_path):
    def simulated(scale):
        return [qb.Simulator(lambda rng, size: scale * rng.random(size)), [0.5]]

    def drawn(scale):
        return lambda rng: [[value] for value in scale * rng.random(2)]

    for arms in simulated, drawn:
        first, same, other = (suite_of(qb.QuantileBanditEnv(arms(s))) for s in (1, 1, 2))
        bench(first, tmp_path / arms.__name__, runs=1)
        assert len(bench(same, tmp_path / arms.__name__, runs=2)) == 2
        with pytest.raises(ValueError, match="scale was 1, and is now 2"):
            bench(other, tmp_path / arms.__name__)


def test_a_folder_goes_on_at_the_revision_that_it_began_with(out):
    env = qb.QuantileBanditEnv([stats.norm(0), stats.norm(0.5)], qb.Goal(0.5, 0.05))
    first, latest = suite_of(env, {"top-two": "top-two@1"}), suite_of(env, ["top-two"])
    bench(first, out, runs=2)
    assert qb.load_results(out).agent_records["top-two"].fingerprint == "top-two"  # as released
    with pytest.warns(UserWarning, match="begun with revision 1 of 'top-two', and go on with it"):
        results = bench(latest, out)
    assert timeless(results) == timeless(bench(first)) != timeless(bench(latest))
    assert replay(out, results[-1], suite=latest).result.pulls == results[-1].pulls

    bench(latest, out / "latest")
    with pytest.raises(ValueError, match=r"was top-two, revision \d, and is now top-two "):
        bench(first, out / "latest")


def test_rows_of_a_later_revision_are_not_joined(out):
    suite = suite_of(bandit(), ["doubled-max-q"])
    bench(suite, out)
    edit(out, lambda suite: suite["agents"].update({"doubled-max-q": "doubled-max-q, revision 9"}))
    with pytest.raises(ValueError, match="was doubled-max-q, revision 9, and is now doubled-max-q"):
        bench(suite, out)


def test_a_built_in_suite_that_has_grown_goes_on_as_it_began(out):
    demo = load_suite("demo")
    began = [problem for problem in demo.problems if problem.env.unwrapped.goal.budget is None]
    bench(qb.Suite(began, ["doubled-max-q"], runs=1, name="demo"), out)
    with pytest.warns(UserWarning, match="had the problem 'Budget' at quantile 0.5, and go on"):
        results = bench("demo", out, runs=2, agents=["doubled-max-q"])
    assert (len(results), results.experiment["format_version"]) == (12, 1)


@pytest.mark.parametrize("lost_its_mean", [False, True])
def test_rows_that_the_first_release_played_on_the_wrong_normal_are_not_extended(
    tmp_path, lost_its_mean
):
    def suite(mean):
        env = qb.QuantileBanditEnv([stats.Normal(mu=mean), stats.Normal()], qb.Goal(0.5, 0.2))
        return qb.Suite([qb.Problem("Normals", env)], ["qlucb"], runs=2)

    right, played = tmp_path / "right", tmp_path / "played"
    bench(suite(5), right)
    bench(suite(0 if lost_its_mean else 5), played)
    experiment = json.loads((right / "experiment.json").read_text())
    del experiment["suite"]["problems"][0]["samples"]
    experiment["suite"]["problems"][0]["truth"]["correct"] = [True, True]
    (played / "experiment.json").write_text(json.dumps(experiment))
    assert len(qb.load_results(played)) == 2
    if lost_its_mean:
        with pytest.raises(ValueError, match="its environment differs in the problem 'Normals'"):
            bench(suite(5), played, runs=3)
    else:
        assert len(bench(suite(5), played, runs=3)) == 3


def outliers(rng, size, rate=0.0):
    return rng.normal(size=size) + 100 * (rng.random(size) < rate)


class Outliers:
    def __init__(self, rate):
        self.rate = rate

    def __call__(self, rng, size):
        return outliers(rng, size, self.rate)


IN_THE_CODE = {
    1e-9: lambda rng, size: outliers(rng, size, 1e-9),
    2e-9: lambda rng, size: outliers(rng, size, 2e-9),
}


@pytest.mark.parametrize(
    "make_arms",
    [
        lambda rate: [qb.Simulator(lambda rng, size: outliers(rng, size, rate)), [5]],
        lambda rate: [qb.Simulator(functools.partial(outliers, rate=rate)), [5]],
        lambda rate: [qb.Simulator(Outliers(rate)), [5]],
        lambda rate: [qb.Simulator(IN_THE_CODE[rate]), [5]],
        lambda rate: lambda rng: [[100 * (rng.random() < rate)], [5]],
    ],
)
def test_a_change_that_the_first_samples_do_not_show(tmp_path, make_arms):
    def suite(rate):
        env = qb.QuantileBanditEnv(make_arms(rate), qb.Goal(0.5, 0.2))
        return qb.Suite([qb.Problem("Rare", env)], ["doubled-max-q"], runs=1)

    bench(suite(1e-9), tmp_path)
    assert len(bench(suite(1e-9), tmp_path, runs=2)) == 2
    with pytest.raises(ValueError, match=r"was \S*1e-09\S*, and is now \S*2e-09"):
        bench(suite(2e-9), tmp_path, runs=3)
