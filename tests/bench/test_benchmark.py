import csv
import json
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import gymnasium as gym
import pytest

import qbandits as qb
from benchmarks import SUITE, bench, timeless
from qbandits.bench import load_suite


def test_rows_are_the_runs(suite, out):
    results, loaded = bench(suite, out), load_suite(suite)
    assert len(results) == 40
    assert list(qb.load_results(out)) == list(results)
    envs = {problem.quantile: problem.env for problem in loaded.problems}
    for row in results:
        result = qb.run(loaded.agents[row.agent], envs[row.quantile], row.seed)
        names = results.problems[0].arms
        assert (result.name, result.correct, result.pulls) == (
            names[row.arm],
            row.correct,
            row.pulls,
        )
        assert dict(zip(result.names, result.pulls_per_arm, strict=True)) == dict(
            zip(names, row.pulls_per_arm, strict=True)
        )
    # Agents share the seed of a run, and no two runs do.
    assert (
        len({row.seed for row in results})
        == len({(r.quantile, r.run, r.seed) for r in results})
        == 20
    )


def test_rows_do_not_depend_on_how_they_were_made(suite, out):
    expected = timeless(bench(suite))
    assert timeless(bench(suite, jobs=2)) == expected
    with ThreadPoolExecutor(3) as threads:
        assert timeless(bench(suite, executor=threads, jobs=None)) == expected
    with ProcessPoolExecutor(1, get_context("spawn")) as processes:
        assert timeless(bench(suite, executor=processes)) == expected

    first = list(bench(suite, out, runs=5, agents=["doubled-max-q"]))
    results = bench(suite, out)
    assert timeless(results) == expected
    assert set(first) < set(results)  # timings and all: they were not run again
    assert list(bench(suite, out, runs=2, agents=["doubled-max-q"])) == list(results)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("runs = 10", "seed = 4", "its seed is 0, not 4"),
        ("epsilon = 0.2", "epsilon = 0.1", "epsilon was 0.2, and is now 0.1"),
        ("[0.5, 0.7]", "[0.5]", "has the problem 'Pair' at quantile 0.7"),
        ("[0.5, 0.7]", "[0.5, 0.6, 0.7]", "lacks the problem 'Pair' at quantile 0.6"),
        ("[0, 9]", "[0, 8]", "arm 2 was '007'"),
        ("epsilon = 0.2", "epsilon = 0.2\nshuffle = false", "shuffle was True"),
    ],
)
def test_another_benchmark_is_refused_and_nothing_is_lost(suite, out, old, new, message):
    bench(suite, out, runs=1)
    before = {path: path.read_bytes() for path in out.glob("[!.]*")}
    suite.write_text(SUITE.replace(old, new))
    with pytest.raises(ValueError, match=message):
        bench(suite, out)
    assert {path: path.read_bytes() for path in out.glob("[!.]*")} == before


def test_a_changed_agent_is_refused_unless_it_only_ever_failed(suite, out):
    agents = suite.with_name("agents.py")
    working = agents.read_text()
    agents.write_text(working.replace("samples.mean()", "samples.maen()"))
    assert {row.status for row in bench(suite, out)} == {"decided", "failed"}
    agents.write_text(working)
    assert {row.status for row in bench(suite, out)} == {"decided"}
    agents.write_text(working.replace("samples.mean()", "samples.max()"))
    with pytest.raises(ValueError, match=r"agent 'agents.py:Quick' was Quick, source"):
        bench(suite, out)

    bench(suite, out, runs=1, agents={"mine": qb.QLUCB("dkw")})
    with pytest.raises(ValueError, match="was qlucb:bound=dkw, and is now qlucb"):
        bench(suite, out, runs=1, agents={"mine": qb.QLUCB()})


def test_an_option_that_the_folder_cannot_see_is_pointed_out(suite, out):
    class Tuned(qb.QLUCB):
        def __init__(self, kind, ties="all"):
            super().__init__(ties=ties)
            self.sort = kind

    bench(suite, out, runs=1, agents=[Tuned("one")])
    with pytest.warns(UserWarning, match="does not record kind of the agent 'Tuned'"):
        bench(suite, out, runs=1, agents=[Tuned("another")])


def test_an_option_in_a_private_attribute_is_recorded(suite, out):
    class Tuned(qb.QLUCB):
        def __init__(self, size):
            super().__init__()
            self._size = size

    bench(suite, out, runs=1, agents=[Tuned(5)])
    bench(suite, out, runs=2, agents=[Tuned(5)])
    with pytest.raises(ValueError, match=r"'size': 5.* and is now .*'size': 9"):
        bench(suite, out, runs=3, agents=[Tuned(9)])


def test_other_library_versions_are_pointed_out(suite, out):
    bench(suite, out, runs=1)
    experiment = json.loads((out / "experiment.json").read_text())
    experiment["versions"]["numpy"] = "1.0"
    (out / "experiment.json").write_text(json.dumps(experiment))
    with pytest.warns(UserWarning, match="begun with numpy 1.0"):
        bench(suite, out, runs=2)


def faulty(suite, *ways):
    return {how: f"{suite.with_name('agents.py')}:Faulty:how={how}" for how in ways}


CAUSES = {
    "raises": ("failed", r"KeyError: 'two\nlines' (in act, line"),
    "exits": ("failed", "SystemExit: 3"),
    "spins": ("failed", "took over 0.5 s"),
    "pulls": ("undecided", "no recommendation in 20,000,000 pulls"),
    "sleeps": ("failed", "took over 0.5 s"),
    "dies": ("failed", "its worker died: signal 9"),
}


@pytest.mark.parametrize("where", ["here", "threads", "workers"])
def test_faulty_agents_are_recorded_and_the_rest_go_on(suite, out, where):
    suite.write_text(SUITE.replace("[0.5, 0.7]", "0.5"))
    ways = list(CAUSES)[: {"threads": 5, "here": 5, "workers": 6}[where]]
    agents = {**faulty(suite, *ways), "sound": "doubled-max-q"}
    with ThreadPoolExecutor(1) as threads:
        options = {"here": {}, "threads": {"executor": threads}, "workers": {"jobs": 2}}[where]
        bench(suite, out, agents=agents, runs=1, timeout=0.5, **options)
    *rows, sound = qb.load_results(out)
    assert [row.agent for row in rows] == ways
    for row in rows:
        status, cause = CAUSES[row.agent]
        assert (row.status, row.arm, row.correct) == (status, None, None)
        assert cause in row.cause
    assert sound.status == "decided"


def test_a_users_fast_path_that_hangs_is_timed_out(suite):
    class Hangs(qb.QLUCB):
        def fast_path(self, streams, max_pulls):
            time.sleep(5)

    results = bench(suite, agents=[Hangs()], runs=1, timeout=0.1)
    assert {row.cause for row in results} == {
        "one call of the agent took over 0.1 s (see --timeout)"
    }


def test_a_cause_names_the_users_line_and_not_a_wrappers():
    def draw_arms(rng):
        return [[0], [1]] if rng.random() < 0.7 else {}["missing"]

    env = gym.wrappers.OrderEnforcing(qb.QuantileBanditEnv(draw_arms))
    results = bench(qb.Suite([qb.Problem("P", env)], ["doubled-max-q"], runs=10))
    (cause,) = {row.cause for row in results if row.status == "failed"}
    assert cause.startswith("KeyError: 'missing' (in draw_arms, line")


def test_a_script_needs_no_main_guard(suite):
    script = suite.with_name("script.py")
    script.write_text(
        "import qbandits as qb\n"
        "class First(qb.DoubledMaxQ):\n"
        "    def act(self): return qb.Recommend(0)\n"
        "print([r.status for r in qb.benchmark('suite.toml', agents=[First()], runs=1, jobs=2)])"
    )
    done = subprocess.run(
        [sys.executable, script], cwd=suite.parent, capture_output=True, text=True
    )
    assert done.stdout == "['decided', 'decided']\n"


def test_users_text_stays_text(out):
    names = ["=1+1", "<script>", "NA", "007", "São Paulo", 'a,\n"b"', "'@x"]
    problems = [
        qb.Problem(f"-{index}", qb.QuantileBanditEnv({name: [2], "other": [1]}, qb.Goal(0.5, 0.3)))
        for index, name in enumerate(names)
    ]
    bench(qb.Suite(problems, {"@agent": "doubled-max-q"}, runs=1), out)
    assert [(r.problem, r.agent, r.arm_name) for r in qb.load_results(out)] == [
        (f"-{index}", "@agent", name) for index, name in enumerate(names)
    ]
    with (out / "runs.csv").open(encoding="utf-8", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert {"'=1+1", "007", "São Paulo"} <= set(cells)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs must be at least 1"),
        ({"runs": 10**9}, "runs must be at most 1,000,000"),
        ({"runs": 10**6, "agents": dict.fromkeys("abcdef", "qpac")}, "at most 10,000,000"),
        ({"seed": -1}, "seed"),
        ({"jobs": 0}, "jobs"),
        ({"timeout": 0}, "timeout"),
        ({"agents": "qlucb"}, "must be a list"),
        ({"agents": []}, "number of agents"),
        ({"agents": ["qlucb", "qlucb"]}, "listed twice"),
        ({"agents": ["qlucb", "nobody"]}, "unknown agent"),
        ({"executor": "tcp://somewhere"}, "Dask client or an Executor"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(suite, out, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bench(suite, out, **options)
    assert not out.exists()
