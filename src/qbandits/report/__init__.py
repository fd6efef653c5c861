"""Plots and the HTML report. Matplotlib is loaded only when something is drawn."""

from qbandits.report._write import PLOT_FORMATS, write_report
from qbandits.report._write import write_trace as write_trace

__all__ = ["PLOT_FORMATS", "write_report"]
