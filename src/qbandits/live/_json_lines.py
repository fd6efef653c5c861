"""A file of JSON records that only ever grows, so that a crash can tear only its last line.

It is read however an editor or ``jq`` has saved it, and then goes on in that encoding and with
those line ends. Nothing that was written whole is ever rewritten.
"""

import codecs
import json
import math
import os
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from qbandits import tables

_SECONDS_BETWEEN_SYNCS = 1.0
_LINE_END = re.compile(r"\r\n|\r|\n")
# What may stand between records. Joining files can leave a byte-order mark in the middle.
_GAP = re.compile(r"[\s\ufeff]*")
_HEAD_BYTES = 4096


class DamagedLineError(ValueError):
    """A line of the file is not JSON."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class JsonLines:
    """Reads a file's records once, and then adds more.

    Attributes:
        size: The bytes that were read, less any torn line.
        torn: The text of a last line that was cut short, which the next `append` replaces.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self.torn = ""
        self._encoding, self._line_end = "utf-8", "\n"
        self._synced = -math.inf

    def read(self) -> Iterator[tuple[int, Any]]:
        """Yield each record with the number of its first line. A missing file has none."""
        text = self._text()
        if line_end := _LINE_END.search(text):
            self._line_end = line_end[0]
        decoder, line, counted, end = json.JSONDecoder(), 1, 0, 0
        while (start := _after_gap(text, end)) < len(text):
            line += len(_LINE_END.findall(text, counted, start))
            counted = start
            try:
                record, end = decoder.raw_decode(text, start)
            except json.JSONDecodeError as error:
                if not _is_torn(text[start:], error):
                    raise DamagedLineError(line, f"not JSON: {error.msg}") from error
                break
            except (ValueError, RecursionError) as error:  # too many digits, or too deep
                raise DamagedLineError(line, str(error)) from error
            yield line, record
        self.size, self.torn = len(text[:start].encode(self._encoding)), text[start:]

    def append(self, records: Sequence[object], size: int) -> int:
        """Write records after the first ``size`` bytes, and return the new size.

        After a failure or an interruption, it can be called again with the same ``size``.
        """
        line_end = self._line_end.encode(self._encoding)
        data = b"".join(json.dumps(record).encode(self._encoding) + line_end for record in records)
        if not size:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        elif self.path.stat().st_size < size:
            raise self._conflict()
        with self.path.open("a+b") as file:
            file.seek(max(size - len(line_end), 0))
            if size and file.read(min(size, len(line_end))) != line_end:
                data = line_end + data  # an editor may have taken the last one
            beyond = file.read()
            if not data.startswith(beyond):  # else it is this same write, which was interrupted
                if _LINE_END.search(beyond.decode(self._encoding, "ignore")):
                    raise self._conflict()
                file.truncate(size)
                beyond = b""
            file.write(data[len(beyond) :])
            file.flush()  # from here it outlives the process
            if time.monotonic() - self._synced >= _SECONDS_BETWEEN_SYNCS:
                os.fsync(file.fileno())  # and from here, a power cut
                self._synced = time.monotonic()
        return size + len(data)

    def _text(self) -> str:
        """Return the file's text, with any byte-order mark, and without a torn last character."""
        try:
            with self.path.open("rb") as file:
                data = file.read(_HEAD_BYTES)
                self._encoding = tables.marked_encoding(data) or "utf-8"
                # Some other file may be huge, and need not be read to be refused.
                head = data.decode(self._encoding, "replace")
                if not "{".startswith(head[_after_gap(head, 0) :][:1]):
                    raise DamagedLineError(1, "not a JSON record")
                data += file.read()
        except FileNotFoundError:
            return ""
        try:
            return codecs.getincrementaldecoder(self._encoding)().decode(data)
        except UnicodeDecodeError as error:
            before = data[: error.start].decode(self._encoding, "replace")
            raise ValueError(
                f"line {1 + len(_LINE_END.findall(before))} of {self.path} is not valid "
                f"{self._encoding.upper()}; save the file as UTF-8"
            ) from None

    def _conflict(self) -> ValueError:
        return ValueError(
            f"{self.path} was changed by another search or program; only one may write to it at "
            "a time. Open it again to go on from what it holds"
        )


def _after_gap(text: str, start: int) -> int:
    gap = _GAP.match(text, start)
    return gap.end() if gap else start


def _is_torn(rest: str, error: json.JSONDecodeError) -> bool:
    """Tell the start of a line that a crash cut short from a whole line with a mistake in it."""
    if _LINE_END.search(rest):
        return False
    if not rest.startswith("{"):
        return not rest.strip("\0")  # a power cut can leave zeros where the line should be
    ran_out = error.pos == len(error.doc) or error.msg.startswith("Unterminated string")
    return ran_out or not rest.rstrip().endswith("}")
