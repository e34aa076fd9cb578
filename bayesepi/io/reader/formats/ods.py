"""OpenDocument workbooks, through python-calamine."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from bayesepi.io.reader.formats.limits import require_room
from bayesepi.io.reader.formats.workbook import (
    Merged,
    Workbook,
    damage_reported,
    refuse_bomb,
    require_size,
)

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_BYTES_A_CELL = 8


@dataclass
class _Survey:
    """What calamine does not tell of a sheet. It would give errors and merged cells as blanks."""

    rows: int = 0
    columns: int = 0
    text: int = 0
    merged: Merged = field(default_factory=dict)
    errors: list[tuple[range, range, str]] = field(default_factory=list)

    def add(self, row: ElementTree.Element, rows: range) -> None:
        beyond = 0
        for cell in row:
            columns = range(beyond, beyond + int(cell.get(f"{_TABLE}number-columns-repeated", 1)))
            beyond = columns.stop
            text = "".join(cell.itertext()) or cell.get(f"{_OFFICE}string-value", "")
            formula = cell.get(f"{_TABLE}formula")
            if not (text or formula or cell.get(f"{_OFFICE}value-type")):
                continue
            self.rows, self.columns = rows[-1], max(self.columns, beyond)
            self.text += (len(text) + len(formula or "")) * len(rows) * len(columns)
            if (down := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                self.merged.setdefault(rows[0], []).append((columns[0], rows[0] + down - 1))
            if cell.get(f"{_CALC}value-type") == "error":
                self.errors.append((rows, columns, text))


def _surveys(content: IO[bytes]) -> dict[str, _Survey]:
    surveys, survey, number = {}, _Survey(), 1
    for _, element in ElementTree.iterparse(content):
        if element.tag == f"{_TABLE}table-row":
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            survey.add(element, range(number, number + repeats))
            number += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            surveys[element.get(f"{_TABLE}name", "")], survey, number = survey, _Survey(), 1
            element.clear()
    return surveys


class Ods(Workbook):
    errors = (CalamineError,)

    def __init__(self, path: Path, book: Any, surveys: dict[str, _Survey]) -> None:
        shown = {
            each.name: each.visible == SheetVisibleEnum.Visible for each in book.sheets_metadata
        }
        super().__init__(path, shown)
        self.book, self.surveys = book, surveys

    def values(self, name: str) -> Iterator[Sequence[object]]:
        grid = self.book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for rows, columns, text in self.surveys[name].errors:
            for cells in grid[rows.start - 1 : rows.stop - 1]:
                cells[columns.start : columns.stop] = [text] * len(columns)
        return iter(grid)

    def merged(self, name: str) -> Merged:
        return self.surveys[name].merged


@contextmanager
def opened(path: Path) -> Iterator[Workbook]:
    with path.open("rb") as file, damage_reported(path, CalamineError):
        with zipfile.ZipFile(file) as archive, archive.open("content.xml") as content:
            refuse_bomb(archive, path)
            surveys = _surveys(content)
        # One line of the file can repeat a cell a billion times, and calamine would make them all.
        for name, each in surveys.items():
            require_size(name, each.rows, each.rows * each.columns)
        room = sum(
            _BYTES_A_CELL * each.rows * each.columns + each.text for each in surveys.values()
        )
        require_room(path, room, "Save the table as CSV.")
        file.seek(0)
        book = Ods(path, CalamineWorkbook.from_filelike(file), surveys)
    yield book
