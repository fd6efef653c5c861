"""The arguments that `best`, `interval` and `ab` share, and reading the table that they name."""

import argparse
import dataclasses
import io
import sys
from pathlib import Path
from typing import cast

from qbandits._text import printable
from qbandits.analysis._inputs import T_OPT
from qbandits.tables._options import Options
from qbandits.tables._read import Table, read_file, read_table

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_file(parser: argparse.ArgumentParser) -> None:
    """Add the table's path."""
    parser.add_argument(
        "file", metavar="FILE", help="a long or wide table: text, gzip or .xlsx; - reads a pipe"
    )


def add_question(parser: argparse.ArgumentParser) -> None:
    """Add what is asked, and the forms of the answer."""
    add = parser.add_argument
    add("-q", "--quantile", required=True, metavar="Q", help="as 0.95, p95, 95%% or median")
    add(
        "--delta",
        type=float,
        default=0.05,
        metavar="D",
        help="the acceptable probability of a wrong answer (default: %(default)s)",
    )
    add(
        "--t-opt",
        type=float,
        default=T_OPT,
        metavar="N",
        help="the rows per arm at which the bounds are tightest; fix it before you see the data "
        "(default: %(default)s)",
    )
    add("--json", action="store_true", help="print the answer as JSON")
    add("--plot", type=_plot_path, metavar="FILE", help="also draw it, as .png, .svg or .pdf")


def add_layout(parser: argparse.ArgumentParser) -> None:
    """Add one flag for each keyword of `read_arms`."""
    add = parser.add_argument_group(
        "reading the table", "Needed only where the file is ambiguous; the message then says which."
    ).add_argument
    add("--arm", metavar="COLUMN", help="the column of arm names, by heading or by number from 1")
    add("--value", metavar="COLUMN", help="the column of values")
    add("--wide", action="store_true", help="each column of numbers is an arm")
    add("--columns", nargs="+", default=(), metavar="COLUMN", help="just these columns are arms")
    add("--header-line", type=int, metavar="N", help="the line that names the columns; 0 for none")
    add("--separator", metavar="CHARACTER", help="one character, tab or space")
    add("--decimal", metavar="MARK", help="point or comma")
    add("--missing", action="append", default=[], metavar="TEXT", help="skip such cells too")
    add("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")
    add("--sheet", metavar="NAME", help="the worksheet of an .xlsx file")


def options_of(args: argparse.Namespace) -> Options:
    """Return the layout flags."""
    names = [field.name for field in dataclasses.fields(Options) if field.name != "flags"]
    return Options(**{name: getattr(args, name) for name in names}, flags=True)


def standard_input() -> io.BufferedIOBase:
    """Return standard input as bytes."""
    if sys.stdin is None:
        raise ValueError("standard input is closed; give a file")
    return cast(io.BufferedIOBase, sys.stdin.buffer)


def load_table(file: str, options: Options) -> Table:
    """Read a file, or standard input for "-"."""
    if file == "-":
        return read_table(standard_input(), "standard input", options)
    try:
        return read_file(Path(file), options)
    except OSError as error:
        raise ValueError(f"cannot read {printable(file)}: {error.strerror or error}") from None


def _plot_path(text: str) -> Path:
    """Refuse a bad path now, and not after a long stream has been read."""
    path = Path(text)
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path
