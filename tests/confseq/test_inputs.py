"""What every entry point promises about its input."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from qbandits import confseq

A, B = np.random.default_rng(0).integers([[0], [40]], [[60], [120]], (2, 400))
UNBOUNDED = (-math.inf, math.inf)


def fed(stream, *batches):
    stream.update(*batches)
    return stream


# Each entry point, and its answer when there are no data.
CALLS = {
    "sequence": (lambda a, b: fed(confseq.QuantileSequence(0.5), a).interval(), UNBOUNDED),
    "intersection": (
        lambda a, b: fed(confseq.QuantileSequence(0.5, intersect=True), a).interval(),
        UNBOUNDED,
    ),
    "path": (lambda a, b: [x.tolist() for x in confseq.interval_path(a, 0.5)], [[], []]),
    "cdf": (lambda a, b: fed(confseq.DistributionBand(), a).cdf(30), (0, 1)),
    "quantile": (lambda a, b: fed(confseq.DistributionBand(), a).quantile(0.5), UNBOUNDED),
    "ab": (lambda a, b: confseq.ab_p_value(a, b, 0.5), 1),
    "shift": (lambda a, b: confseq.ab_p_value(a, b, 0.5, alternative="less", shift=-90), 1),
    "stream": (lambda a, b: fed(confseq.ABTest(0.5), a, b).p_value(), 1),
    "stream interval": (lambda a, b: fed(confseq.ABTest(0.5), a, b).interval(), UNBOUNDED),
    "difference": (lambda a, b: confseq.difference_interval(a, b, 0.5), UNBOUNDED),
    "stopping": (lambda a, b: confseq.ab_stopping_time(a, b, 0.5), None),
    "control": (lambda a, b: confseq.compare_to_control(a, [b], 0.5).p_value, 1),
    "ks": (lambda a, b: confseq.ks_p_value(a, stats.uniform(0, 99)), 1),
    "ks two": (confseq.ks_two_sample_p_value, 1),
    "dominance": (lambda a, b: confseq.dominance_p_value(a, b, (40, 70)), 1),
}


def read_only(values):
    copy = values.astype(float)
    copy.flags.writeable = False
    return copy


@pytest.mark.parametrize("name", CALLS)
def test_the_container_makes_no_difference(name):
    call, without_data = CALLS[name]
    expected = call(A.tolist(), B.tolist())
    assert expected != without_data
    for hold in (
        tuple,
        iter,
        read_only,
        lambda x: x.astype(np.uint8),
        lambda x: x.astype(np.int8),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: np.repeat(x, 3)[::3],
        lambda x: x[::-1].copy()[::-1],
        lambda x: pd.Series(x, index=np.arange(len(x))[::-1]),
        lambda x: pd.Series(x, dtype="Int64"),
        lambda x: pd.Series(x, dtype=object),
    ):
        assert call(hold(A), hold(B)) == expected
        assert call(hold(A), B.tolist()) == expected


@pytest.mark.parametrize("name", CALLS)
def test_no_data(name):
    call, without_data = CALLS[name]
    assert call([], []) == without_data
    assert call([], B) == without_data


@pytest.mark.parametrize("name", CALLS)
def test_nan(name):
    with pytest.raises(ValueError, match="nan at position 2: NaN"):
        CALLS[name][0]([1.0, 2.0, math.nan], B)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, y: confseq.ab_p_value(x, y, 0.5),
        lambda x, y: confseq.ab_stopping_time(y, x, 0.5),
        lambda x, y: fed(fed(confseq.ABTest(0.5), x), [], y).p_value(),
        lambda x, y: fed(fed(confseq.QuantileSequence(0.5), x), y).interval(),
        lambda x, y: fed(confseq.DistributionBand(), x).cdf(y[0]),
        lambda x, y: confseq.dominance_p_value(x, x, np.sort(y[:2])),
        confseq.ks_two_sample_p_value,
    ],
)
def test_integers_are_not_read_in_the_unit_of_durations(call):
    seconds = A.astype("timedelta64[s]")
    nanoseconds = seconds.astype("timedelta64[ns]")
    assert call(nanoseconds, seconds) == call(seconds, seconds)
    with pytest.raises(TypeError, match="only with durations"):
        call(nanoseconds, A)
