"""From a path to the bytes of a table: gzip, size limits, and formats that are not tables."""

import gzip
import io
import os
import re
import zlib

from qbandits.tables import _limits

_BEST_RATIO = 1032  # of deflate
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as .xlsx or CSV",
    rb"PAR1\x15": "a Parquet file; save it as CSV, or pass a DataFrame in Python",
    rb"%PDF-": "a PDF document; export the table as CSV",
    rb"\x89PNG|\xff\xd8\xff": "a picture; export the table as CSV",
    rb"SQLite format 3": "an SQLite database; export the table as CSV",
    rb"\x93NUMPY": "a NumPy array; save it as CSV, or pass the arrays in Python",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed, but not by gzip; unpack it",
    rb"\x1f\x8b": "compressed twice; unpack it",
    rb"(?s:.{257})ustar[\0 ]": "a tar archive; unpack it",
    rb"(?i:\s*<(\?xml|!doctype|html))": "XML or HTML; save the table as CSV",
    rb'\s*(\[\s*)?\{\s*"': "JSON; save the table as CSV, or pass a mapping in Python",
}


def load(stream: io.BufferedIOBase) -> bytes:
    """Read a file or a pipe to its end, and decompress it if it is gzip."""
    if stream.seekable():
        start = stream.tell()
        if stream.seek(0, os.SEEK_END) - start > _limits.BYTES:
            raise _too_large("")
        stream.seek(start)
    data = _limited(stream, "")
    if data.startswith(b"\x1f\x8b"):
        # The last four bytes give the size modulo 4 GiB, unless the file was cut short.
        if _limits.BYTES < int.from_bytes(data[-4:], "little") < _BEST_RATIO * len(data):
            raise _too_large(" once decompressed, or else cut short")
        try:
            data = _limited(gzip.GzipFile(fileobj=io.BytesIO(data)), " once decompressed")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(
                f"the gzip data is damaged or cut short ({error}); copy the file again"
            ) from None
    for signature, verdict in _FOREIGN.items():
        if re.match(signature, data[:512]):
            raise ValueError(f"this is {verdict}")
    return data


def _limited(stream: io.BufferedIOBase, when: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(2**20):
        data.write(chunk)
        if data.tell() > _limits.BYTES:
            raise _too_large(when)
    return data.getvalue()


def _too_large(when: str) -> ValueError:
    return ValueError(
        f"it is larger than the limit of {_limits.BYTES // 2**20:,} MiB{when}; "
        "keep only the columns that you need, or pass arrays in Python"
    )
