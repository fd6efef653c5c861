"""The entry point: picks the command, and turns bad input into a message and status 2."""

import argparse
import importlib
import io
import os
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
    "best": "find the arm with the best quantile in a file",
    "interval": "bound one column's quantile, from a file or live from standard input",
    "ab": "compare the quantiles of two arms in a file",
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
    except BrokenPipeError:  # as in `qbandits ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        _say("error", error)
        return 2
    except KeyboardInterrupt:
        print("qbandits: interrupted", file=sys.stderr)
        return 130
    return status


def _say(kind: str, message: object) -> None:
    lines = f"qbandits: {kind}: {message}".split("\n")
    print(*map(printable, lines), sep="\n", file=sys.stderr)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    _say("note", message)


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
