"""A worker of `_pool.Pool`: calls come pickled on standard input, results go to standard output."""

import os
import pickle
import queue
import sys
import threading
from typing import Any, BinaryIO


def _listen(source: BinaryIO, calls: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            calls.put(pickle.load(source))
    finally:  # the pipe closes when the parent ends, even by SIGKILL and in the middle of a task
        os._exit(0)


def _main() -> None:
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what an agent prints must not land among the results
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, calls), daemon=True).start()
    while True:
        function, args, kwargs = calls.get()
        result = function(*args, **kwargs)
        sys.stdout.flush()
        try:
            pickle.dump(result, sink)
            sink.flush()
        except OSError:  # the parent has ended; on Windows that is not a BrokenPipeError
            os._exit(0)


if __name__ == "__main__":
    _main()
