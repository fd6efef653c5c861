import numpy as np
import pytest

from qbandits import Goal
from qbandits.goal import parse_quantile


def test_defaults():
    assert Goal() == Goal(0.9, 0.025, 0.05, "both", False)
    assert [Goal(q).epsilon for q in (0.5, 0.99, 0.999, 0.01)] == [0.025, 0.005, 0.0005, 0.005]
    assert Goal(np.float32(0.5), np.float64(0.1)).hi == 0.6


@pytest.mark.parametrize(
    ("slack", "minimize", "levels", "mirrored"),
    [
        ("both", False, (0.875, 0.925), (0.875, 0.925)),
        ("upper", False, (0.9, 0.925), (0.9, 0.925)),
        ("both", True, (0.875, 0.925), (0.075, 0.125)),
        ("upper", True, (0.875, 0.9), (0.1, 0.125)),
    ],
)
def test_levels(slack, minimize, levels, mirrored):
    goal = Goal(0.9, slack=slack, minimize=minimize)
    seen = goal.maximizing()
    assert (goal.lo, goal.hi) == levels
    assert (seen.lo, seen.hi, seen.minimize) == (*mirrored, False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantile": 95}, "write 0.95"),
        ({"quantile": 1}, "between 0 and 1"),
        ({"quantile": float("nan")}, "finite"),
        ({"quantile": "high"}, "write it as 0.95"),
        ({"quantile": None}, "must be a number"),
        ({"epsilon": 0.1}, "epsilon must be at least 0 and below 0.1"),
        ({"epsilon": -0.01}, "epsilon"),
        ({"quantile": 0.1, "epsilon": 0.2, "slack": "upper", "minimize": True}, "below 0.1"),
        ({"delta": 0}, "delta"),
        ({"slack": "uper"}, "Did you mean 'upper'"),
        ({"minimize": "false"}, "true or false"),
    ],
)
def test_bad_goals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Goal(**options)


@pytest.mark.parametrize("text", ["95", "p100", "p999", "0%", "-0.5", "high", "", "0.9.5"])
def test_bad_quantile_text(text):
    with pytest.raises(ValueError, match="quantile"):
        parse_quantile(text)
