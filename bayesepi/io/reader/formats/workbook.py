"""What all workbooks share: choosing a sheet, and its cells as text."""

import datetime as dt
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from bayesepi._errors import InputError
from bayesepi.io.reader.cells import Row
from bayesepi.io.reader.formats.limits import require_room
from bayesepi.io.reader.numbers import cell_text
from bayesepi.io.reader.words import find_name

MAX_ROWS, MAX_CELLS = 1_048_576, 100_000_000
# Cells that are merged downwards, as {first row: [(column, last row)]}. Rows count from 1.
Merged = dict[int, list[tuple[int, int]]]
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


@contextmanager
def damage_reported(path: Path, *errors: type[Exception]) -> Iterator[None]:
    errors += _DAMAGE
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(
            f"{path.name} is damaged, protected by a password, or not a workbook. "
            "Save it as xlsx or CSV."
        ) from error


def refuse_bomb(archive: zipfile.ZipFile, path: Path) -> None:
    # zipfile stops at the size that a member declares, so understating it gains nothing.
    unpacked = sum(member.file_size for member in archive.infolist())
    require_room(path, unpacked, "Save the table as CSV.")


def require_size(sheet: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"The sheet {sheet!r} is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Save the table as CSV."
        )


class Workbook(ABC):
    """An open workbook. `visible` has each sheet's name, and whether it is shown.

    A date cell comes out as its day. Its time of day is kept in `clocks`, by row and column.
    """

    epoch = dt.date(1899, 12, 30)
    errors: tuple[type[Exception], ...] = ()

    def __init__(self, path: Path, visible: dict[str, bool]) -> None:
        self.path, self.visible = path, visible
        self.clocks: dict[tuple[int, int], str] = {}

    @abstractmethod
    def values(self, name: str) -> Iterator[Sequence[object]]:
        """A sheet's rows from its first, with an error such as #REF! as its text."""

    @abstractmethod
    def merged(self, name: str) -> Merged:
        """A sheet's merged cells."""

    def sheets(self, sheet: str | int | None) -> list[str]:
        """The sheet that `sheet=` names or numbers, or else all the visible ones."""
        names = list(self.visible)
        if sheet is None:
            return [name for name in names if self.visible[name]] or names
        if isinstance(sheet, int) and 0 <= sheet < len(names):
            return [names[sheet]]
        return [find_name("sheet", sheet, names)]

    def preview(self, name: str) -> Iterator[Row]:
        """A sheet's first rows, without the checks that would stop it from being read."""
        with damage_reported(self.path, *self.errors):
            first = list(islice(self.values(name), 100))
        return enumerate(([cell_text(value) for value in values] for values in first), start=1)

    def rows(self, name: str) -> Generator[Row, None, None]:
        with damage_reported(self.path, *self.errors):
            merged = self.merged(name)
            carried: dict[int, tuple[int, object]] = {}
            seen = 0
            for number, row in enumerate(self.values(name), start=1):
                values = list(row)
                seen += len(values)
                require_size(name, number, seen)
                # A merged label or date belongs to all its rows; a merged count only to one.
                for column, last in merged.get(number, []):
                    if column < len(values) and not isinstance(values[column], int | float):
                        carried[column] = last, values[column]
                carried = {at: held for at, held in carried.items() if held[0] >= number}
                for column, (_, value) in carried.items():
                    if column < len(values):
                        values[column] = value
                for column, value in enumerate(values):
                    if isinstance(value, dt.datetime) and value.time() != dt.time():
                        self.clocks[number, column] = f" {value.time()}"
                yield number, [cell_text(value) for value in values]
