"""Suites, parallel and cluster runs, the results folder, and summaries."""

from qbandits.bench._benchmark import benchmark
from qbandits.bench._keys import ProblemKey, RunKey
from qbandits.bench._paired import Paired as Paired
from qbandits.bench._results import ProblemRecord, Results, Row, load_results
from qbandits.bench._study import Breach as Breach
from qbandits.bench._study import Case as Case
from qbandits.bench._study import ErrorRate as ErrorRate
from qbandits.bench._study import Study as Study
from qbandits.bench._suite import Problem, Suite
from qbandits.bench._suite_file import load_suite
from qbandits.bench._summary import Summary, summarize
from qbandits.bench._summary import error_interval as error_interval

__all__ = [
    "Problem",
    "ProblemKey",
    "ProblemRecord",
    "Results",
    "Row",
    "RunKey",
    "Suite",
    "Summary",
    "benchmark",
    "load_results",
    "load_suite",
    "summarize",
]
