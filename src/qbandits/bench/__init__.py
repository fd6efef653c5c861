"""Suites, parallel and cluster runs, the results folder, and summaries."""

from qbandits.bench._benchmark import benchmark
from qbandits.bench._keys import ProblemKey, RunKey
from qbandits.bench._results import ProblemRecord, Results, Row, load_results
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
