"""Plots and the HTML report. Matplotlib is loaded only when something is drawn."""

from qbandits.report._write import PLOT_FORMATS, write_report

__all__ = ["PLOT_FORMATS", "write_report"]
