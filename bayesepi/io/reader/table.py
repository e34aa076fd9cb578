"""A file's cells, held as positions in a list of their different texts."""

import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.io.reader.cells import Row
from bayesepi.io.reader.numbers import Numbers, as_text, cell_text, narrowed
from bayesepi.io.reader.words import find_name

MAX_CELLS = 300_000_000
_BATCH = 500_000
BLANK = 0


@dataclass(frozen=True)
class Table:
    """Each different text is examined once, and a cell takes four bytes."""

    names: list[str]
    cells: np.ndarray
    lines: np.ndarray
    numbers: Numbers

    @cached_property
    def _position(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.names)}

    def column(self, name: str) -> np.ndarray:
        return self.cells[:, self._position[name]]

    def texts(self, cells: np.ndarray) -> pd.Series:
        return self.numbers.texts.iloc[cells].reset_index(drop=True)

    def rows(self, chosen: np.ndarray) -> "Table":
        return (
            self
            if chosen.all()
            else replace(self, cells=self.cells[chosen], lines=self.lines[chosen])
        )

    def only(self, names: Sequence[str]) -> "Table":
        at = [self._position[name] for name in names]
        return replace(self, names=list(names), cells=self.cells[:, at])

    def samples(self) -> dict[str, list[str]]:
        """The first filled cells of each column."""
        columns = ((name, self.column(name)) for name in self.names)
        return {name: self.texts(cells[cells != BLANK][:50]).tolist() for name, cells in columns}


@dataclass
class Ragged:
    """The lines that have more cells than there are names, and those that have fewer."""

    long: list[int] = field(default_factory=list)
    short: list[int] = field(default_factory=list)


def load(rows: Iterable[Row], names: list[str], missing: Collection[str]) -> tuple[Table, Ragged]:
    """The table, with short rows filled up and long ones cut."""
    width = len(names)
    texts = [as_text([""])]
    positions: list[np.ndarray] = []
    lines: list[np.ndarray] = []
    ragged = Ragged()
    batch: list[str] = []
    batch_lines: list[int] = []
    stored, known = 0, 1

    def store() -> None:
        nonlocal stored, known
        stored += len(batch)
        if stored > MAX_CELLS:
            raise InputError(f"The table is over the limit of {MAX_CELLS:,} cells.")
        codes, distinct = pd.factorize(np.array(batch, dtype=object))
        positions.append((codes + known).astype("int32"))
        texts.append(as_text(distinct))
        lines.append(np.array(batch_lines, dtype="int32"))
        known += len(distinct)
        batch.clear()
        batch_lines.clear()

    for line, cells in rows:
        if len(cells) != width:
            if not any(cells):
                continue
            if "".join(cells[width:]).strip():
                ragged.long.append(line)
            elif len(cells) < width:
                ragged.short.append(line)
            cells = cells[:width] + [""] * (width - len(cells))
        batch += cells
        batch_lines.append(line)
        if len(batch) >= _BATCH:
            store()
    store()
    codes, distinct = pd.factorize(pd.concat(texts, ignore_index=True))
    texts.clear()
    grid = np.empty(stored, dtype="int32")
    while positions:
        part = positions.pop()
        grid[stored - len(part) : stored] = codes[part]
        stored -= len(part)
    known_texts = Numbers(pd.Series(distinct), missing)
    table = Table(names, grid.reshape(-1, width), np.concatenate(lines), known_texts)
    return table.rows(table.cells.max(axis=1) != BLANK), ragged


def select(table: Table, where: Mapping[str, object], offered: np.ndarray) -> np.ndarray:
    """The rows that match `where`. Only the `offered` rows count when a value is looked up."""
    chosen = np.ones(len(table.lines), dtype=bool)
    for key, wanted in where.items():
        name = find_name("column", key, table.names)
        cells = table.column(name)
        present = pd.unique(cells[offered])
        values = (
            wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
        )
        chosen &= np.isin(
            cells, [at for each in values for at in _equal(table, name, present, each)]
        )
    if not (chosen & offered).any():
        raise InputError(f"No row matches all of where={dict(where)!r}.")
    return chosen


def _equal(table: Table, name: str, present: np.ndarray, value: object) -> np.ndarray:
    texts = table.texts(present)
    text = cell_text(value).strip()
    same = (texts == text).to_numpy(dtype=bool)
    if isinstance(value, numbers.Real):
        for mark in table.numbers.marks(present)[:1]:
            same = same | (table.numbers.value[mark][present] == value)
    if not same.any():
        alike = texts.str.normalize("NFC").str.casefold()
        same = (alike == as_text([text]).str.normalize("NFC")[0].casefold()).to_numpy(dtype=bool)
    if not same.any():
        raise unknown_name(f"{name!r} equal to", value, texts[:5000])
    return present[same]


class Converter:
    """Turns columns into numbers or text, with the whole file as evidence of which they are."""

    def __init__(
        self, whole: Table, decimal: str | None, sep: str | None, blank: float | None = None
    ) -> None:
        self.whole, self.numbers, self.decimal, self.sep = whole, whole.numbers, decimal, sep
        self.blank = blank

    @cached_property
    def _marks_shown(self) -> dict[str, str]:
        """Each decimal mark that some column of numbers needs, with the first such column."""
        shown: dict[str, str] = {}
        for name in self.whole.names:
            cells = self.whole.column(name)
            marks = self.numbers.marks(cells)
            if len(marks) == 1:
                shown.setdefault(marks, name)
        return shown

    def convert(self, name: str, cells: np.ndarray, label: bool = False) -> object:
        """A `label` column takes its type from all of the file's rows, not only the chosen."""
        every = self.whole.column(name)
        marks = self._allowed(every if label else cells)
        if not marks or self.numbers.code[every].any() or self._is_a_code(every):
            return self.whole.texts(cells).mask(cells == BLANK).array
        values = self.values(name, cells, marks)
        if self.blank is not None and not label and self.numbers.is_number[every].any():
            values[cells == BLANK] = self.blank
        return narrowed(values)

    def values(self, name: str, cells: np.ndarray, marks: str = "") -> np.ndarray:
        """Cells as numbers, NaN where they are none."""
        marks = marks or self._allowed(cells[self.numbers.is_number[cells]]) or self.decimal or ".,"
        doubtful = None if self.decimal else self.numbers.doubtful(cells)
        mark = self._mark(name, cells, marks, doubtful) if doubtful else marks[0]
        return self.numbers.value[mark][cells]

    def _allowed(self, cells: np.ndarray) -> str:
        marks = self.numbers.marks(cells)
        return marks if self.decimal is None else self.decimal * (self.decimal in marks)

    def _is_a_code(self, every: np.ndarray) -> bool:
        """Whether missing marks with no number beside them are labels, as NA is for Namibia."""
        if self.numbers.is_number[every].any():
            return False
        return not self.numbers.marks(every) or set(self.whole.texts(pd.unique(every))) == {"NA"}

    def _mark(self, name: str, cells: np.ndarray, marks: str, doubtful: str) -> str:
        shown = self._marks_shown
        if len(shown) == 2:
            clue = f"The columns {listed(shown.values())} use different decimal marks"
        elif len(marks) == 1 and set(shown) <= {marks}:
            return marks
        elif len(marks) == 2 and shown:
            return next(iter(shown))
        elif self.sep == "," and not self._looks_grouped(cells):
            return "."
        else:
            clue = "Nothing in the file settles the decimal mark"
        point, comma = (f"{Numbers(as_text([doubtful])).value[mark][0]:g}" for mark in ".,")
        raise InputError(
            f"{clue}, so {doubtful!r} in the column {name!r} is ambiguous. "
            f"Pass decimal='.' if it is {point}, or decimal=',' if it is {comma}."
        )

    def _looks_grouped(self, cells: np.ndarray) -> bool:
        """950, 1.204, 3.601: counts with thousands points, even between commas."""
        point, comma = self.numbers.value["."][cells], self.numbers.value[","][cells]
        return bool((comma > point).any() and ((point == comma) & (point > 0)).any())
