"""The entry point: picks the command, and turns bad input into a message and status 2."""

import argparse
import contextlib
import errno
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from qbandits import __version__
from qbandits._text import printable

__all__ = ["main"]

# Each is a module of this package with `configure(parser)` and `execute(args) -> int`. Only the
# chosen one is imported, which keeps start-up quick.
_COMMANDS = {
    "bench": "benchmark agents on a suite of problems",
    "report": "write the HTML report of a results folder",
    "summary": "print a results folder's summary, or write it as CSV, Markdown or LaTeX",
    "replay": "play one stored run again, and plot or animate it",
    "best": "find the arm with the best quantile in a file",
    "interval": "bound one column's quantile, from a file or live from standard input",
    "ab": "compare quantiles with a baseline's, and fail a build on a regression",
    "init": "write the templates and example files into a folder",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names the terminal cannot encode
    try:
        args = _parser(words[0] if words else None).parse_args(words)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status: int = args.execute(args)
        sys.stdout.flush()
    except (ValueError, OSError) as error:
        if _is_closed_pipe(error):  # as in `qbandits ... | head`
            _discard_output()
            return 141
        _say("error", error)
        return 2
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        _say("error", f"out of memory{detail}; try less data, fewer jobs, or a larger machine")
        return 2
    except KeyboardInterrupt:
        print("qbandits: interrupted", file=sys.stderr)
        return 130
    return status


def _is_closed_pipe(error: Exception) -> bool:
    """Windows reports a pipe that nobody reads as an invalid argument, with no file's name."""
    if isinstance(error, BrokenPipeError):
        return True
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL
    return is_invalid and getattr(error, "filename", None) is None and error.__cause__ is None


def _discard_output() -> None:
    """Keep Python from complaining at exit about output that it still holds."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _say(kind: str, message: object) -> None:
    lines = f"qbandits: {kind}: {message}".split("\n")
    with contextlib.suppress(OSError):  # a note that nobody reads must not end the work
        print(*map(printable, lines), sep="\n", file=sys.stderr)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    _say("note", re.sub(r"\x1b\[[\d;]*m", "", str(message)))  # Gymnasium colours its warnings


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qbandits", description="Find the arm with the best quantile, with a guarantee."
    )
    parser.add_argument("--version", action="version", version=f"qbandits {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"qbandits.cli._{name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    return parser
