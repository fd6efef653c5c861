"""From a path to the bytes of a table: gzip, size limits, and formats that are not tables."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator

from qbandits.tables import _limits

_BEST_RATIO = 1032  # of deflate
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as .xlsx or CSV",
    rb"ARROW1": "an Arrow or Feather file; save it as Parquet, or pass the table in Python",
    rb"%PDF-": "a PDF document; export the table as CSV",
    rb"\x89PNG|\xff\xd8\xff": "a picture; export the table as CSV",
    rb"SQLite format 3": "an SQLite database; export the table as CSV",
    rb"\x93NUMPY": "a NumPy array; save it as CSV, or pass the arrays in Python",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed, but not by gzip; unpack it",
    rb"\x1f\x8b": "compressed twice; unpack it",
    rb"(?s:.{257})ustar[\0 ]": "a tar archive; unpack it",
    rb"(?s:.*)<testResults": (
        "JMeter's XML; run jmeter with -Jjmeter.save.saveservice.output_format=csv"
    ),
    rb"(?i:\s*<(\?xml|!doctype|html))": "XML or HTML; save the table as CSV",
}


class Content:
    """The bytes of a file or a pipe, decompressed if they are gzip. They can be read once.

    Attributes:
        start: The first bytes, by which to tell the format.
    """

    def __init__(self, stream: io.BufferedIOBase) -> None:
        size, ending = _size_and_ending(stream)
        if size > _limits.BYTES:
            raise _too_large("")
        self._chunks = _limited(stream, "")
        self.start = next(self._chunks, b"")
        if self.start.startswith(b"\x1f\x8b"):
            packed = stream
            if ending:
                stream.seek(-len(self.start), os.SEEK_CUR)
            else:  # a pipe cannot go back
                packed = io.BytesIO(data := self.read())
                size, ending = len(data), data[-4:]
            # The last four bytes give the size modulo 4 GiB, unless the file was cut short.
            if _limits.BYTES < int.from_bytes(ending, "little") < _BEST_RATIO * size:
                raise _too_large(" once decompressed, or else cut short")
            self._chunks = _decompressed(packed)
            self.start = next(self._chunks, b"")
        for signature, verdict in _FOREIGN.items():
            if re.match(signature, self.start[:512]):
                raise ValueError(f"this is {verdict}")

    def chunks(self) -> Iterator[bytes]:
        """Yield all the bytes, a piece at a time."""
        yield self.start
        yield from self._chunks

    def read(self) -> bytes:
        """Return all the bytes."""
        data = io.BytesIO()
        data.writelines(self.chunks())
        return data.getvalue()


def _size_and_ending(stream: io.BufferedIOBase) -> tuple[int, bytes]:
    """Return the number of bytes that are left, and the last four. A pipe tells neither."""
    if not stream.seekable():
        return 0, b""
    start = stream.tell()
    size = stream.seek(0, os.SEEK_END) - start
    stream.seek(start + max(size - 4, 0))
    ending = stream.read(4)
    stream.seek(start)
    return size, ending


def _decompressed(packed: io.BufferedIOBase) -> Iterator[bytes]:
    try:
        yield from _limited(gzip.GzipFile(fileobj=packed, mode="rb"), " once decompressed")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(
            f"the gzip data is damaged or cut short ({error}); copy the file again"
        ) from None


def _limited(stream: io.BufferedIOBase, when: str) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(2**20):
        size += len(chunk)
        if size > _limits.BYTES:
            raise _too_large(when)
        yield chunk


def _too_large(when: str) -> ValueError:
    return ValueError(
        f"it is larger than the limit of {_limits.BYTES // 2**20:,} MiB{when}; "
        "keep only the columns that you need, or pass arrays in Python"
    )
