import numpy as np
import pandas as pd
import pytest

from qbandits.analysis import best, compare, interval
from qbandits.tables import DataWarning

RNG = np.random.default_rng(0)
ARMS = {"007": RNG.normal(0, 1, 300), "NA": RNG.normal(1, 1, 300)}
WIDE = pd.DataFrame(ARMS)
LONG = WIDE.melt(var_name="build", value_name="ms")


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (WIDE, {}),
        (WIDE.assign(host="x"), {"wide": True}),
        (LONG, {"arm": "build"}),
        (LONG.rename(columns={"build": "Arm"}), {}),
        (LONG.astype({"build": "category", "ms": "Float64"}), {"value": "MS"}),
        (LONG.astype(object).assign(other=1.5), {"arm": "build", "value": "ms"}),
    ],
)
@pytest.mark.filterwarnings("ignore:did not take as an arm")
def test_a_frame_gives_the_mappings_answer(frame, options):
    assert best(frame, 0.5, **options).arms == best(ARMS, 0.5).arms
    assert compare(frame, 0.5, **options).p_value == compare(ARMS, 0.5).p_value


def test_the_callers_data_is_left_alone():
    values = ARMS["007"].copy()
    interval(values, 0.5)
    assert np.array_equal(values, ARMS["007"])


def test_interval_takes_a_series_an_arm_or_a_column():
    expected = interval(ARMS, 0.5, only="NA")
    assert interval(WIDE["NA"], 0.5) == interval(WIDE, 0.5, value="NA") == expected
    assert interval(LONG, 0.5, arm="build", only="NA") == expected
    with pytest.raises(ValueError, match='only="007"'):
        interval(WIDE, 0.5)


def test_missing_labels_and_values_are_counted():
    frame = pd.DataFrame({"arm": ["a", None, "b", "b"], "v": pd.array([1, 2, None, 4], "Int64")})
    with pytest.warns(DataWarning) as caught:
        answer = best(frame, 0.5)
    assert [str(warning.message)[:23] for warning in caught] == [
        "skipped 1 row with no a",
        "skipped 1 missing value",
    ]
    assert {name: arm.estimate for name, arm in answer.arms.items()} == {"a": 1, "b": 4}


def test_an_ambiguous_frame_names_the_keyword():
    with pytest.raises(ValueError, match='arm="arm", value="x"'):
        best(pd.DataFrame({"arm": ["a", "b"], "x": [1, 2], "y": [3, 4]}), 0.5)


def test_durations_are_not_taken_for_numbers():
    with pytest.raises(TypeError, match="not a number"):
        interval(pd.Series(pd.to_timedelta([1, 2], "s")), 0.5)
