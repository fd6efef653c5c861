"""One column of numbers from a pipe, as they arrive."""

import codecs
import csv
import io
from collections.abc import Iterator

import numpy as np

from qbandits.tables import _limits
from qbandits.tables._collect import Skipped, Values
from qbandits.tables._delimited import SEPARATORS
from qbandits.tables._encoding import chosen_encoding, marked_encoding
from qbandits.tables._grid import block_of, tidy_name, tidy_row
from qbandits.tables._numbers import CellError, CommaError, NotANumberError, NumberReader, is_word
from qbandits.tables._options import Options, listing, quoted
from qbandits.tables._roles import find_column
from qbandits.tables._table import Columns


class LiveColumn:
    """Yields a number per line, or one column of a table whose first line is its header.

    Nothing can be settled by looking ahead, so the decimal mark is the point unless the options
    say otherwise. With ``only``, just the rows of that arm count.
    """

    def __init__(self, source: io.BufferedIOBase, options: Options, only: str | None) -> None:
        if options.sheet or options.wide or options.columns or options.header_line is not None:
            raise ValueError(
                "a live stream is one number per line, or a table with its header first and "
                f"{options.spell(value='COLUMN')}; for the other layouts save it to a file"
            )
        if (options.arm is None) != (only is None):
            raise ValueError(
                f"to follow one arm of a live table, pass {options.spell(arm='COLUMN', only='ARM')}"
            )
        self._source, self._options, self._only = source, options, only
        self._notes: list[str] = []
        self._numbers = NumberReader(options.decimal, options, self._notes)
        self._missing = Skipped("missing value")
        self._headings: list[str] | None = None
        self._separator: str | None = None  # None for a number per line
        self._value = self._arm = 0
        self.name = only
        self.unit: str | None = None
        self.columns = Columns()

    @property
    def notes(self) -> list[str]:
        return self._notes + self._missing.describe()

    def __iter__(self) -> Iterator[Values]:
        count = 0
        for numbered in self._lines():
            rows = [(n, text) for n, text in numbered if text.strip() and text[:2] != "# "]
            if rows and self._headings is None and self._take_header(*rows[0]):
                del rows[0]
            for values in self._values(rows):
                count += len(values)
                if count > _limits.VALUES:
                    raise ValueError(f"the stream is past the limit of {_limits.VALUES:,} values")
                yield values

    def _values(self, rows: list[tuple[int, str]]) -> Iterator[Values]:
        """Yield the rows' values. What comes before a bad line still counts."""
        try:
            lines, cells = self._column(rows)
        except ValueError:
            if len(rows) == 1:
                raise
            half = len(rows) // 2
            yield from self._values(rows[:half])
            yield from self._values(rows[half:])
            return
        try:
            yield self._read(lines, cells)
        except CellError as error:
            good = lines.index(error.line)
            yield self._read(lines[:good], cells[:good])
            raise ValueError(f"{error}{self._remedy(error)}") from None

    def _read(self, lines: list[int], cells: list[str]) -> Values:
        values = self._numbers.read(lines, cells)
        absent = np.isnan(values)
        self._missing.add_where(lines, absent)
        return values[~absent]

    def _remedy(self, error: CellError) -> str:
        spell = self._options.spell
        if isinstance(error, CommaError):
            return (
                f"; pass {spell(decimal='comma')} if that is the decimal mark, or "
                f"{spell(decimal='point')} if it marks thousands"
            )
        if isinstance(error, NotANumberError):
            return f"; pass {spell(missing=[error.cell[:60]])} to skip such lines"
        return ""

    def _take_header(self, line: int, text: str) -> bool:
        options = self._options
        self._headings = []
        if options.value is None and not is_word(text.strip(), options):
            return False
        self._separator = options.separator or next((s for s in SEPARATORS if s in text), None)
        headings = self._headings = tidy_row(line, self._split(line, text)).cells
        if options.value is None and (len(headings) != 1 or options.arm is not None):
            raise ValueError(
                f"line {line} has the cells {listing(headings)}; send one number per line, or a "
                f"header first and pass {options.spell(value='COLUMN')}"
            )
        self._value = find_column(options.value or "1", headings)
        self._arm = find_column(options.arm or "1", headings)
        self.name = self.name or headings[self._value]
        if options.value is None:
            self._notes.append(f"took {quoted(headings[0])} on line {line} as the header")
        return True

    def _column(self, rows: list[tuple[int, str]]) -> tuple[list[int], list[str]]:
        lines = [line for line, _ in rows]
        if self._separator is None or not self._headings:
            return lines, [text for _, text in rows]
        block = block_of(lines, [self._split(*row) for row in rows], len(self._headings))
        arms, cells = block.columns[self._arm], block.columns[self._value]
        only = None if self._only is None else tidy_name(self._only)
        wanted = [i for i, arm in enumerate(arms) if only is None or tidy_name(arm) == only]
        return [block.lines[i] for i in wanted], [cells[i] for i in wanted]

    def _split(self, line: int, text: str) -> list[str]:
        if self._separator is None:
            return [text]
        try:
            return next(csv.reader([text], delimiter=self._separator, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"line {line} cannot be split: {error}") from None

    def _lines(self) -> Iterator[list[tuple[int, str]]]:
        """Yield the numbered whole lines of each read, without waiting for more."""
        chunk = self._source.read1(2**16)
        if len(chunk) == 1:  # half a byte-order mark, perhaps
            chunk += self._source.read1(2**16)
        if chunk.startswith((b"\x1f\x8b", b"PK\x03\x04")):
            raise ValueError("a live stream must be plain text; unpack it, or give the file's name")
        encoding = marked_encoding(chunk) or chosen_encoding(self._options)
        # A byte that cannot be decoded is no digit, so it is refused where it matters.
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(encoding)("replace"), translate=True
        )
        line, rest = 1, ""
        while chunk:
            *whole, rest = (rest + decoder.decode(chunk).replace("\ufeff", "")).split("\n")
            yield list(enumerate(whole, line))
            line += len(whole)
            if len(rest) > _limits.LINE_LENGTH:
                raise ValueError(
                    f"line {line} is longer than the limit of {_limits.LINE_LENGTH:,} characters; "
                    "send one number per line"
                )
            chunk = self._source.read1(2**16)
        yield list(enumerate((rest + decoder.decode(b"", final=True)).split("\n"), line))


Stream = LiveColumn
