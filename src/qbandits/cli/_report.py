"""``qbandits report``."""

import argparse
from pathlib import Path

from qbandits.report import PLOT_FORMATS, write_report


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.epilog = "It writes DIR/report.html, which needs no other file, and DIR/plots/."
    parser.add_argument("folder", metavar="DIR", type=Path, help="what `qbandits bench` wrote")
    parser.add_argument(
        "--plot-format", choices=PLOT_FORMATS, default="svg", help="for DIR/plots/ (default: svg)"
    )


def execute(args: argparse.Namespace) -> int:
    """Write the report, and say where it is."""
    print(f"Report: {write_report(args.folder, plot_format=args.plot_format)}")
    return 0
