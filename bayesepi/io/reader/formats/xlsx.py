"""xlsx workbooks, through openpyxl.

python-calamine is quicker, but gives errors such as #REF! as blanks and loses dates before 1900.
"""

import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from bayesepi._errors import InputError
from bayesepi.io.reader.formats.workbook import Merged, Workbook, damage_reported, refuse_bomb

_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')
_NEVER_COMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f(?:[^<>]*/>|[^<>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class Xlsx(Workbook):
    def __init__(self, path: Path, archive: zipfile.ZipFile, book: Any) -> None:
        super().__init__(
            path, {each.title: each.sheet_state == "visible" for each in book.worksheets}
        )
        self.archive, self.book, self.epoch = archive, book, book.epoch.date()

    def values(self, name: str) -> Iterator[Sequence[object]]:
        # The size that a sheet declares is often wrong, and would cut the table short.
        self.book[name].reset_dimensions()
        return self.book[name].iter_rows(values_only=True)

    def merged(self, name: str) -> Merged:
        """Also refuses formulas with no result.

        openpyxl's streaming mode reports neither, and both would look like missing values.
        """
        sheet = self.book[name]
        merged: Merged = {}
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
def opened(path: Path) -> Iterator[Workbook]:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts
        with damage_reported(path):
            archive = zipfile.ZipFile(file)
            refuse_bomb(archive, path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield Xlsx(path, archive, book)
