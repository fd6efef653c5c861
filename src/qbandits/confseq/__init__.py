"""Confidence sequences, bands and sequential tests for quantiles.

Everything here stays valid however often one looks and whenever one stops, for independent
samples from any one distribution. The methods are those of Howard and Ramdas, "Sequential
estimation of quantiles with applications to A/B-testing and best-arm identification"
(arXiv:1906.09712).
"""

from qbandits.confseq._all_quantiles import DKWUnion, DoubleStitched, EmpiricalLIL
from qbandits.confseq._bound import Bound
from qbandits.confseq._comparison import (
    DarlingRobbins1967,
    DarlingRobbins1968,
    FixedTimeBernoulli,
    FixedTimeDKW,
    FixedTimeNormal,
    Linear,
    NormalMixture,
)
from qbandits.confseq._empirical import EmpiricalDistribution
from qbandits.confseq._fixed_quantile import BetaBinomial, Stitched, StitchedSimple
from qbandits.confseq._mixture import log_mixture, log_mixture_one_sided
from qbandits.confseq._names import make_bound
from qbandits.confseq._ranks import RankTable

__all__ = [
    "BetaBinomial",
    "Bound",
    "DKWUnion",
    "DarlingRobbins1967",
    "DarlingRobbins1968",
    "DoubleStitched",
    "EmpiricalDistribution",
    "EmpiricalLIL",
    "FixedTimeBernoulli",
    "FixedTimeDKW",
    "FixedTimeNormal",
    "Linear",
    "NormalMixture",
    "RankTable",
    "Stitched",
    "StitchedSimple",
    "log_mixture",
    "log_mixture_one_sided",
    "make_bound",
]
