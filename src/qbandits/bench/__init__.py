"""Suites, parallel and cluster runs, the results folder, and summaries."""

from qbandits.bench._benchmark import benchmark
from qbandits.bench._export import format_summary
from qbandits.bench._folder import load_results
from qbandits.bench._keys import ProblemKey, RunKey
from qbandits.bench._paired import Paired as Paired
from qbandits.bench._paired import PairedErrors as PairedErrors
from qbandits.bench._replay import Replay, replay
from qbandits.bench._results import AgentRecord, ProblemRecord, Results, Row
from qbandits.bench._study import Case as Case
from qbandits.bench._study import ErrorRate as ErrorRate
from qbandits.bench._study import Study as Study
from qbandits.bench._suite import Problem, Suite
from qbandits.bench._suite_file import load_suite
from qbandits.bench._summary import Summary, summarize
from qbandits.bench._sweeps import SweepPoint
from qbandits.bench._wording import percent_text as percent_text
from qbandits.bench._wording import setting_text as setting_text

__all__ = [
    "AgentRecord",
    "Problem",
    "ProblemKey",
    "ProblemRecord",
    "Replay",
    "Results",
    "Row",
    "RunKey",
    "Suite",
    "Summary",
    "SweepPoint",
    "benchmark",
    "format_summary",
    "load_results",
    "load_suite",
    "replay",
    "summarize",
]
