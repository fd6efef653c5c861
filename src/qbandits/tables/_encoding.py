"""From bytes to text. What the bytes mark is followed; a legacy code page is never guessed."""

import codecs
import contextlib
import re

from qbandits.tables._options import Options, quoted

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac-roman", "gbk", "cp932", "cp949")


def decode(data: bytes) -> str:
    r"""Decode UTF-8, UTF-16 or UTF-32, and drop the byte-order mark.

    Raises:
        ValueError: The bytes are in another encoding. The message names the line.

    >>> decode("São Paulo".encode("utf-16")), decode(b"\xef\xbb\xbfruns = 3")
    ('São Paulo', 'runs = 3')
    """
    encoding = marked_encoding(data) or "utf-8"
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        raise ValueError(f"{_fault(error, encoding)}; save the file as UTF-8") from None


def decode_table(data: bytes, options: Options) -> str:
    """Like `decode`, with the user's encoding for a file that marks none."""
    marked = marked_encoding(data)
    encoding = marked or chosen_encoding(options)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        remedy = "save the file again as UTF-8" if marked else _remedy(error, options)
        raise ValueError(f"{_fault(error, encoding)}; {remedy}") from None


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that the first bytes show, if they show one."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits and separators leave every other byte of unmarked UTF-16 zero.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 8 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def chosen_encoding(options: Options) -> str:
    """Return the user's encoding, or UTF-8."""
    encoding = options.encoding or "utf-8"
    try:
        b"\xff".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise ValueError(
            f"unknown encoding {quoted(encoding)}; common ones are utf-8, {', '.join(_CODE_PAGES)}"
        ) from None
    return encoding


def _fault(error: UnicodeDecodeError, encoding: str) -> str:
    before = error.object[: error.start].decode(encoding, "replace")
    line = 1 + (before.count("\n") or before.count("\r"))
    return f"line {line} is not valid {encoding.upper()}"


def _remedy(error: UnicodeDecodeError, options: Options) -> str:
    """Show the offending cell in each likely code page, for the user to recognise."""
    data, at = error.object, error.start
    if b"\0\0" in data[:4096]:
        return "this looks like a binary file: save the table as CSV or .xlsx"
    lenient = data[: at + 2**20].decode("utf-8", "replace")
    faults = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 3 * faults:
        return "the file mixes UTF-8 with a code page: retype that line's accented letters"
    start = re.split(rb"[\r\n\t,;]", data[max(at - 30, 0) : at])[-1]
    cell = start + re.split(rb"[\r\n\t,;]", data[at : at + 30])[0]
    readings: dict[str, str] = {}
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            readings.setdefault(cell.decode(page), page)
    choices = "".join(
        f"\n  {options.spell(encoding=page)} reads {quoted(text)}"
        for text, page in readings.items()
    )
    return f"save the file as UTF-8, or name its code page:{choices}"
