"""The lock that gives a results folder one writer, and ends with that writer's process.

It is not taken with filelock, which in some versions lets a forked child keep the lock: the
workers of a `ProcessPoolExecutor` would then hold the folder after the benchmark was killed.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_held: set[int] = set()  # the descriptors of this process's locks


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and hold it. Refuse if another benchmark holds it."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the results need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
    _held.add(descriptor)
    try:
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            raise ValueError(
                f"another benchmark is writing to {folder}; wait for it, or choose another folder"
            ) from None
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot lock {folder}: {error.strerror}; choose a folder on another disk",
            ) from error
        yield
    finally:
        if descriptor in _held:  # a forked child has closed it already
            _held.remove(descriptor)
            os.close(descriptor)


def _close_inherited() -> None:
    """Close a forked child's descriptors, which leaves the parent's locks in place."""
    while _held:
        os.close(_held.pop())


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    os.register_at_fork(after_in_child=_close_inherited)
