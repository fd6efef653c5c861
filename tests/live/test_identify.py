import io
import itertools
import math
import re
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import qbandits as qb
from qbandits import live
from qbandits.tables import DataWarning

GOAL = qb.Goal(0.5, epsilon=0.1, minimize=True)


@pytest.fixture(autouse=True)
def temporary_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


class Lab:
    """Three arms, and a record of what they have returned. One call may go wrong."""

    def __init__(self, fault=None, at=None):
        self.fault, self.at, self.calls = fault, at, itertools.count()
        self.returned = {name: [] for name in "abc"}
        self.arms = {name: self.arm(name, shift) for shift, name in enumerate("bac")}

    def arm(self, name, shift):
        rng = np.random.default_rng(shift)

        def measure():
            if next(self.calls) == self.at:
                if isinstance(self.fault, BaseException):
                    raise self.fault
                return self.fault
            self.returned[name].append(rng.normal(shift))
            return self.returned[name][-1]

        return measure


def held(result):
    return {name: values.tolist() for name, values in result.samples.items()}


def test_a_list_or_a_mapping_and_nothing_ahead_of_need():
    lab, again = Lab(), Lab()
    result = qb.identify(lab.arms, GOAL, seed=0, progress=False)
    listed = qb.identify(list(Lab().arms.values()), GOAL, seed=0, progress=False)
    assert (result.name, result.arm, listed.name) == ("b", 0, "0")
    assert held(result) == lab.returned
    short = qb.identify(again.arms, GOAL, seed=0, max_pulls=result.pulls - 1, progress=False)
    assert (short.name, next(again.calls)) == (None, result.pulls - 1)


@pytest.mark.parametrize("with_file", [False, True])
@pytest.mark.parametrize("agent", ["race", "doubled-max-q"])  # the second is in mid-batch
@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (ConnectionError("down"), ConnectionError),
        (KeyboardInterrupt(), KeyboardInterrupt),
        (SystemExit(1), SystemExit),
        (StopIteration(), ValueError),
        (math.nan, ValueError),
        (None, TypeError),
        ([1.0, 2.0], TypeError),
    ],
)
def test_a_fault_loses_no_sample(fault, raised, agent, with_file, tmp_path):
    options = {"agent": agent, "seed": 0, "progress": False, "max_pulls": 200}
    lab, state = Lab(fault, at=11), tmp_path / "state" if with_file else None
    with pytest.raises(raised) as caught:
        qb.identify(lab.arms, GOAL, state=state, **options)
    assert held(caught.value.search.result) == lab.returned
    note = caught.value.__notes__[-1]
    (kept,) = tmp_path.iterdir()
    assert "(11)" in note
    assert kept.name in note

    result = qb.identify(lab.arms, GOAL, state=kept, **options)
    assert held(result) == lab.returned
    assert result == qb.identify(Lab().arms, GOAL, **options)


# Python cannot close a file if the interruption falls on the way out of `with`; the collector does.
@pytest.mark.filterwarnings("ignore:unclosed file:ResourceWarning")
def test_ctrl_c_at_any_line_loses_and_repeats_nothing(tmp_path):
    """Interrupt each line in turn that the search or its agent runs, from the third sample on."""
    watched = (str(Path(live.__file__).parent), qb.QLUCB.act.__code__.co_filename)
    options = {"agent": "qlucb", "max_pulls": 5, "seed": 0}

    def interrupted(search, lab, line):
        lines = itertools.count()

        def trace(frame, event, argument):
            if not frame.f_code.co_filename.startswith(watched):
                return None
            if event == "line" and lab.returned["c"] and next(lines) == line:
                raise KeyboardInterrupt
            return trace

        before = sys.gettrace()
        sys.settrace(trace)
        try:
            search.run(lab.arms, progress=False)
        except KeyboardInterrupt:
            return True
        finally:
            sys.settrace(before)
        return False

    expected = held(qb.identify(Lab().arms, GOAL, progress=False, **options))
    for line in itertools.count():
        lab, state = Lab(), tmp_path / str(line)
        search = qb.Search(lab.arms, GOAL, state=state, **options)
        if not interrupted(search, lab, line):
            break
        assert held(qb.Search(lab.arms, GOAL, state=state, **options).result) == lab.returned
        assert held(search.run(lab.arms, progress=False)) == lab.returned == expected
        assert len(state.read_text().splitlines()) == 1 + 5
    assert line > 200


def test_a_process_that_dies_loses_no_sample(tmp_path):
    code = """if True:
        import itertools, os, sys, qbandits as qb
        calls = itertools.count()
        def measure():
            return os._exit(9) if (call := next(calls)) == 17 else call
        qb.identify([measure, measure], qb.Goal(0.99), agent="qlucb", state=sys.argv[1])
    """
    state = tmp_path / "state"
    process = subprocess.run([sys.executable, "-c", code, state], capture_output=True, check=False)
    assert process.returncode == 9
    samples = qb.Search([0, 1], qb.Goal(0.99), agent="qlucb", state=state).result.samples
    assert sorted(np.concatenate(list(samples.values()))) == list(range(17))


def test_a_state_file_that_vanishes_is_replaced(tmp_path):
    state, calls = tmp_path / "state", itertools.count()

    def measure():
        if next(calls) == 4:
            state.unlink()
        return 1.0

    with pytest.raises(OSError, match="cannot write") as caught:
        qb.identify([measure, measure], GOAL, state=state, progress=False)
    rescued = re.search(r"state='(.*)'", caught.value.__notes__[-1])[1]
    assert qb.Search([0, 1], GOAL, state=rescued).result.pulls == 5


def test_progress_is_shown_and_is_safe(capsys):
    arms = {"\x1b[2J{x}": lambda: 1.5, "São Paulo": lambda: math.inf}
    result = qb.identify(arms, GOAL)
    out, err = capsys.readouterr()
    assert rf"best is \x1b[2J{{x}}: {result.pulls} samples" in err
    assert "1.5, São Paulo: inf" in err
    assert "\x1b" not in err
    qb.identify(arms, GOAL, max_pulls=2)
    assert "undecided" in capsys.readouterr().err
    qb.identify(arms, GOAL, progress=False)
    assert (out, *capsys.readouterr()) == ("", "", "")


def test_progress_that_cannot_be_shown_stops_nothing(monkeypatch):
    class ClosedPipe(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    for stream in None, ClosedPipe():  # pythonw has none
        monkeypatch.setattr(sys, "stderr", stream)
        assert qb.identify(Lab().arms, GOAL).name == "b"


def test_arms_that_are_not_callables():
    with pytest.raises(TypeError, match=r"arm 'b' must be a function.*qbandits\.best"):
        qb.identify({"a": float, "b": [1, 2]}, GOAL)
    with pytest.raises(TypeError, match="a list of callables"):
        qb.identify(float, GOAL)
    with pytest.raises(ValueError, match="mapping from the same names"):
        qb.Search(["a", "b"], GOAL).run([float, float])


class InBlocks(qb.Agent):
    """What people do by hand: one arm after another."""

    def reset(self, n_arms, goal, rng):
        self.n_arms, self.medians = n_arms, []

    def act(self):
        if len(self.medians) < self.n_arms:
            return qb.Pull(len(self.medians), 300)
        return qb.Recommend(int(np.argmax(self.medians)))

    def observe(self, arm, samples):
        self.medians.append(np.median(samples))


def drifting_run(seed, shifts, drift, **options):
    """Return the answer and the arm of each call, for uniform arms that drift together."""
    rng, calls = np.random.default_rng(seed), []

    def measure(arm):
        calls.append(arm)
        return rng.random() + shifts[arm] + drift * len(calls)

    arms = [partial(measure, arm) for arm in range(len(shifts))]
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        result = qb.identify(arms, qb.Goal(0.5, 0.1), seed=seed, progress=False, **options)
    return result.arm, calls


def test_the_default_agent_takes_the_arms_in_turn():
    _, calls = drifting_run(0, [0, 0], drift=0)
    assert np.sort(np.reshape(calls, (-1, 2))).tolist() == [[0, 1]] * (len(calls) // 2)


@pytest.mark.parametrize("drift", [2e-4, -2e-4])
def test_slow_drift_favours_no_place_in_the_list(drift):
    """Of three equal arms, one that won 70% of the time would be found out 9 times in 10."""

    def fairness(**options):
        winners = [drifting_run(seed, [0, 0, 0], drift, **options)[0] for seed in range(36)]
        return stats.chisquare(np.bincount(winners, minlength=3)).pvalue

    assert fairness(agent=InBlocks()) < 0.001 < fairness()


@pytest.mark.parametrize("drift", [5e-4, -5e-4])
def test_slow_drift_hides_no_better_arm(drift):
    """An agent that errs 5% of the time passes with chance 98%; at 30%, with chance 3%."""

    def errors(**options):
        runs = (drifting_run(seed, np.roll([0.25, 0, 0], seed), drift, **options) for seed in seeds)
        return sum(arm != seed % 3 for seed, (arm, _) in zip(seeds, runs, strict=True))

    seeds = range(30)
    assert errors() <= 4 < errors(agent=InBlocks())
