"""Excel's older workbooks, through xlrd."""

import datetime as dt
import io
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xlrd

from bayesepi.io.reader.formats.workbook import Merged, Workbook, damage_reported

_ERRORS = (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, AssertionError, ArithmeticError)


class Xls(Workbook):
    errors = _ERRORS

    def __init__(self, path: Path, book: Any) -> None:
        super().__init__(path, {sheet.name: not sheet.visibility for sheet in book.sheets()})
        self.book = book
        if book.datemode:
            self.epoch = dt.date(1904, 1, 1)

    def values(self, name: str) -> Iterator[Sequence[object]]:
        sheet = self.book.sheet_by_name(name)
        return ([self._value(cell) for cell in sheet.row(at)] for at in range(sheet.nrows))

    def _value(self, cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and abs(cell.value) < 200_000:
            moment = xlrd.xldate_as_datetime(cell.value, self.book.datemode)
            if cell.value < 0:  # xlrd counts these from a day too late.
                return moment - dt.timedelta(days=not self.book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def merged(self, name: str) -> Merged:
        merged: Merged = {}
        for first, beyond, column, _ in self.book.sheet_by_name(name).merged_cells:
            merged.setdefault(first + 1, []).append((column, beyond))
        return merged


@contextmanager
def opened(path: Path) -> Iterator[Workbook]:
    with damage_reported(path, *_ERRORS):
        # Merged cells come only with the formatting. Remarks would be printed.
        book = xlrd.open_workbook(path, io.StringIO(), formatting_info=True, ragged_rows=True)
    with book:
        yield Xls(path, book)
