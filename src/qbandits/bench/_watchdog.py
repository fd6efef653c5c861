"""Ends a call of an agent that never returns.

The limit is on one call and not on the run, so that a slow machine changes no row: a run that
keeps pulling ends at ``max_pulls``. Watching the stack from a thread costs the run nothing.
"""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from qbandits.engine import Driver

_CALLS = {method.__code__ for method in (Driver.__init__, Driver.decide, Driver.deliver)}
_LOOKS = 4  # in each period of the limit


class Stuck(BaseException):
    """Raised inside the agent. Not an `Exception`, which the agent might swallow."""


@contextmanager
def watchdog(seconds: float) -> Iterator[None]:
    """Raise `Stuck` in this thread whenever one call of an agent has lasted this long."""
    thread, done = threading.get_ident(), threading.Event()

    def watch(interrupt: Callable[[], object]) -> None:
        last, looks = None, 0
        while not done.wait(seconds / _LOOKS):
            call = _agent_call(thread)
            looks = looks + 1 if call is not None and call is last else 0
            last = call
            if looks >= _LOOKS:
                interrupt()

    with _interrupter(thread) as interrupt:
        watcher = threading.Thread(target=watch, args=(interrupt,), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


def _agent_call(thread: int) -> FrameType | None:
    frame = sys._current_frames().get(thread)
    while frame is not None and frame.f_code not in _CALLS:
        frame = frame.f_back
    return frame


@contextmanager
def _interrupter(thread: int) -> Iterator[Callable[[], object]]:
    # A signal also ends a sleep or a blocked read, but only the main thread can take one.
    if threading.current_thread() is not threading.main_thread() or sys.platform == "win32":
        raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
        yield lambda: raise_in(ctypes.c_ulong(thread), ctypes.py_object(Stuck))
        return

    def handle(number: int, frame: FrameType | None) -> None:
        raise Stuck

    previous = signal.signal(signal.SIGUSR2, handle)
    try:
        yield lambda: signal.pthread_kill(thread, signal.SIGUSR2)
    finally:
        signal.signal(signal.SIGUSR2, previous or signal.SIG_DFL)
