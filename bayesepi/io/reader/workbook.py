"""The rows of an xlsx workbook's sheets."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from bayesepi._errors import InputError
from bayesepi.io.reader.header import Row
from bayesepi.io.reader.numbers import cell_text
from bayesepi.io.reader.words import find_name

MAX_UNPACKED = 600_000_000
# Real sheets shrink about tenfold when zipped.
MAX_RATIO, ANY_RATIO_UP_TO = 100, 20_000_000
_MAX_ROWS, _MAX_CELLS = 1_048_576, 100_000_000
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    SyntaxError,
    LookupError,
    ValueError,
    TypeError,
    EOFError,
    OSError,
    RuntimeError,
)
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')
_NEVER_COMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f(?:[^<>]*/>|[^<>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path.name} is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV."
        ) from error


def _refuse_bomb(archive: zipfile.ZipFile, path: Path) -> None:
    # zipfile stops at the size that a member declares, so understating it gains nothing.
    unpacked = sum(member.file_size for member in archive.infolist())
    packed = path.stat().st_size
    if unpacked > min(MAX_UNPACKED, max(MAX_RATIO * packed, ANY_RATIO_UP_TO)):
        raise InputError(
            f"{path.name} unpacks to {unpacked / 1e6:,.0f} MB, over the limit of "
            f"{MAX_UNPACKED / 1e6:,.0f} MB or {MAX_RATIO} times its size. Save the table as CSV."
        )


class Workbook:
    """An open workbook. Cells come out as text, so that both kinds of file are read alike."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, book: Any) -> None:
        self.path, self.archive, self.book = path, archive, book
        self.epoch = book.epoch.date()

    def sheets(self, sheet: str | int | None) -> list[str]:
        """The sheet that `sheet=` names or numbers, or else all the visible ones."""
        names = [each.title for each in self.book.worksheets]
        if sheet is None:
            return [name for name in names if self.book[name].sheet_state == "visible"] or names
        if isinstance(sheet, int) and 0 <= sheet < len(names):
            return [names[sheet]]
        return [find_name("sheet", sheet, names)]

    def preview(self, name: str) -> Iterator[Row]:
        """A sheet's first rows, without the checks that would stop it from being read."""
        with _damage_reported(self.path):
            self.book[name].reset_dimensions()
            first = list(islice(self.book[name].iter_rows(values_only=True), 100))
        return enumerate(([cell_text(value) for value in values] for values in first), start=1)

    def rows(self, name: str) -> Generator[Row, None, None]:
        with _damage_reported(self.path):
            sheet = self.book[name]
            merged = self._merged_down(sheet)
            # The size that a sheet declares is often wrong, and would cut the table short.
            sheet.reset_dimensions()
            carried: dict[int, tuple[int, str]] = {}
            seen = 0
            for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
                seen += len(values)
                if number > _MAX_ROWS or seen > _MAX_CELLS:
                    raise InputError(
                        f"The sheet {name!r} is over the limit of {_MAX_ROWS:,} rows or "
                        f"{_MAX_CELLS:,} cells. Save the table as CSV."
                    )
                cells = [cell_text(value) for value in values]
                # A merged label or date belongs to all its rows; a merged count only to one.
                for column, last in merged.get(number, []):
                    if column < len(values) and not isinstance(values[column], int | float):
                        carried[column] = last, cells[column]
                carried = {at: held for at, held in carried.items() if held[0] >= number}
                for column, (_, text) in carried.items():
                    if column < len(cells):
                        cells[column] = text
                yield number, cells

    def _merged_down(self, sheet: Any) -> dict[int, list[tuple[int, int]]]:
        """Merged cells as {first row: [(column, last row)]}. Refuses formulas with no result.

        openpyxl's streaming mode reports neither, and both would look like missing values.
        """
        from openpyxl.utils import range_boundaries

        merged: dict[int, list[tuple[int, int]]] = {}
        text = b""
        with self.archive.open(sheet._worksheet_path) as file:
            for block in iter(partial(file.read, 1 << 20), b""):
                text = text[-10_000:] + block
                if b"<f" in text and (formula := _NEVER_COMPUTED.search(text)):
                    raise InputError(
                        f"Cell {formula[1].decode()} of the sheet {sheet.title!r} is a formula "
                        "with no saved result. Open the workbook in a spreadsheet and save it."
                    )
                for cell_range in _MERGED.findall(text):
                    column, first, _, last = range_boundaries(cell_range.decode())
                    merged.setdefault(first, []).append((column - 1, last))
        return merged


@contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    # Imported here because it is slow to load and most files are text.
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts
        with _damage_reported(path):
            archive = zipfile.ZipFile(file)
            _refuse_bomb(archive, path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield Workbook(path, archive, book)
