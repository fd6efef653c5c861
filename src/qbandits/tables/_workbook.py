"""An Excel worksheet as a grid. Its row numbers serve as line numbers."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from qbandits.tables import _limits
from qbandits.tables._grid import HEAD_ROWS, Block, Row, block_of, tidy_row
from qbandits.tables._numbers import DOUBTFUL
from qbandits.tables._options import Options, listing, quoted

_EXCEL_ROWS = 2**20
_BLOCK_ROWS = 4096


class _RefusalError(ValueError):
    """Our own verdict, as opposed to whatever a damaged file makes a library raise."""


class Worksheet:
    """A `Grid` over one sheet of an .xlsx file. Formulas give the values that were saved."""

    separator = None

    def __init__(self, data: bytes, options: Options) -> None:
        try:
            _check_archive(data)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions that openpyxl drops
                self._rows = _read_sheet(data, options)
        except _RefusalError:
            raise
        except Exception as error:  # zipfile, zlib, expat and openpyxl raise a dozen kinds
            raise ValueError(
                f"the workbook is damaged ({quoted(str(error))}); save it again, or as CSV"
            ) from None
        self.line_count = len(self._rows)

    def head(self, first_line: int) -> list[Row]:
        rows = itertools.starmap(tidy_row, enumerate(self._rows[first_line - 1 :], first_line))
        return list(itertools.islice((row for row in rows if row.cells), HEAD_ROWS))

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        for start in range(first_line - 1, len(self._rows), _BLOCK_ROWS):
            rows = self._rows[start : start + _BLOCK_ROWS]
            block = block_of(range(start + 1, start + 1 + len(rows)), rows, width)
            yield Block(block.lines, block.columns)  # a sheet's short rows just end in blank cells


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than the size that a member declares.
        if sum(member.file_size for member in archive.infolist()) > _limits.WORKBOOK_BYTES:
            raise _RefusalError(
                f"the workbook is larger than the limit of {_limits.WORKBOOK_BYTES // 2**20:,} MiB "
                "once decompressed; save the sheet as CSV"
            )
        if "[Content_Types].xml" not in archive.namelist():
            raise _RefusalError(
                "this is a zip archive but not an .xlsx workbook; unpack it, or save it as CSV"
            )


def _read_sheet(data: bytes, options: Options) -> list[list[str]]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True, keep_links=False
    )
    sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        names = [name for name in sheets if name.casefold() == options.sheet.casefold()]
        if not names:
            raise _RefusalError(
                f"there is no sheet {quoted(options.sheet)}; the sheets are {listing(sheets)}"
            )
    else:
        names = [
            name
            for name, sheet in sheets.items()
            if sheet.sheet_state == "visible" and any(map(any, _rows(sheet)))
        ]
    if len(names) > 1:
        raise _RefusalError(
            f"the sheets {listing(names)} all hold data; choose one, as in "
            f"{options.spell(sheet=names[0])}"
        )
    return list(_rows(sheets[names[0]])) if names else []


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare too few rows, and openpyxl would stop there
    cells = 0
    for count, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if count > _EXCEL_ROWS or cells > _limits.VALUES:
            raise _RefusalError(
                f"the sheet spans more than the limit of {_EXCEL_ROWS:,} rows or "
                f"{_limits.VALUES:,} cells; save it as CSV"
            )
        yield [_cell_text(cell) for cell in row]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    text = str(value)
    if type(value) is int and set(cell.number_format) == {"0"}:
        return text.zfill(len(cell.number_format))  # the name 007, stored as the number 7
    if type(value) is float and DOUBTFUL.fullmatch(text):
        return text + "0"  # a stored 1.234 must never pass for 1234
    return text
