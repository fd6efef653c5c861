"""``qbandits init``."""

import argparse
from pathlib import Path

from qbandits._text import counted, printable

_FOLDERS = ("agents", "envs", "examples")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.epilog = (
        "It writes agents/ and envs/, with agents and suites to copy from, and examples/, with the "
        "tables that the manual uses. A file that exists is never replaced."
    )
    parser.add_argument(
        "folder", metavar="DIR", type=Path, nargs="?", default=Path(), help="(default: here)"
    )


def execute(args: argparse.Namespace) -> int:
    """Write the files that are missing, and name those that differ from ours."""
    if args.folder.exists() and not args.folder.is_dir():
        raise ValueError(f"{args.folder} is a file; the templates need a folder")
    workbench, written = _workbench(), 0
    for source in sorted(path for name in _FOLDERS for path in workbench.glob(f"{name}/*")):
        target = args.folder / source.relative_to(workbench)
        if not source.is_file():
            continue
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())
            written += 1
        elif not target.is_file() or target.read_bytes() != source.read_bytes():
            print(printable(f"Kept your {target}."))
    print(printable(f"Wrote {counted(written, 'file')} into {args.folder.resolve()}."))
    return 0


def _workbench() -> Path:
    """Return the folder that holds the templates: inside an installed package, or a clone."""
    package = Path(__file__).parents[1]
    installed = package / "_workbench"
    return installed if installed.is_dir() else package.parents[1]
