"""Small versions of the measurements in the docs."""

import importlib
import sys
from pathlib import Path

import pytest

from qbandits import confseq


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")

    def load(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return importlib.import_module(name)

    return load


def test_no_method_is_wrong_too_often_and_broken_ones_are(script):
    """Each method sees 120 streams, and fails with 15 errors or more.

    At a true rate of 5% that has a chance of 0.1%; at 20% it has a chance of 99%.
    """
    coverage = script("measure_coverage")
    broken = {
        **coverage.BROKEN,
        "a fixed-time band": coverage.band(coverage.Misused(confseq.FixedTimeNormal())),
    }
    rates = coverage.measure(coverage.INTERVALS | coverage.TESTS | broken, streams=40, length=400)
    assert {name for name, rate in rates.items() if round(40 * rate.sum()) >= 15} == set(broken)


def test_every_test_rejects_a_false_null(script):
    coverage = script("measure_coverage")
    power = coverage.measure(coverage.TESTS, streams=1, length=10_000, moved=True)
    assert {name: rate.min() for name, rate in power.items()} == dict.fromkeys(coverage.TESTS, 1)


def test_the_ab_simulation_agrees_with_the_published_one(script, capsys):
    """Four combined standard errors are 16% to 32% of these means."""
    assert script("compare_ab", "--runs", 48, "--quantile", 0.1).main() == 0
    assert "4 of 4 rows" in capsys.readouterr().out


def test_figures_are_drawn(script, tmp_path):
    names = ["cauchy", "radii", "all-radii", "tuning", "ab-ratio"]
    script("figures", "--out", tmp_path, "--format", "svg", "--ab-runs", 2, "--only", *names).main()
    assert {path.stem for path in tmp_path.iterdir()} == set(names)
    assert "Double stitching as printed" in (tmp_path / "radii.svg").read_text(encoding="utf-8")
