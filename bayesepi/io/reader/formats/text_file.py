"""The rows of a CSV, TSV or similar text file."""

import csv
import re
from collections.abc import Generator, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from bayesepi._errors import InputError
from bayesepi.io.reader.cells import Kind, Row, kind_of
from bayesepi.io.reader.dates import DateStyle
from bayesepi.io.reader.formats.encoding import encoding_of
from bayesepi.io.reader.row_names import Punctuation
from bayesepi.io.reader.words import is_date_part

MAX_LINE = 4_000_000
_END = "\uffff"


class TextFile:
    """A text file's rows. `punctuation` is known once the first has been taken."""

    def __init__(self, path: Path, encoding: str | None, sep: str | None, style: DateStyle) -> None:
        self.path, self.style = path, style
        self.encoding = encoding or encoding_of(path)
        self.punctuation = Punctuation(sep or "")

    def rows(self) -> Generator[Row, None, None]:
        try:
            with self.path.open(encoding=self.encoding, newline="") as file:
                yield from self._split(_lines(file))
        except UnicodeError as error:
            raise InputError(
                f"{self.path.name} is not {self.encoding} text throughout. "
                "Name its encoding with encoding=, or save it as UTF-8."
            ) from error

    def _split(self, lines: Iterator[str]) -> Iterator[Row]:
        head, sep = list(islice(lines, 200)), self.punctuation.sep
        if head:
            head[0] = head[0].lstrip("\ufeff")
            if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', head[0], re.IGNORECASE):
                sep, head[0] = sep or declared[1], "\n"
        self.punctuation.quoted = {n for n, text in enumerate(head, start=1) if text[:1] == '"'}
        sep = self.punctuation.sep = sep or _separator(head, self.style)
        # The last line comes out as a row of its own unless an open quote has swallowed it.
        reader = csv.reader(chain(head, lines, [_END]), delimiter=sep, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if cells == [_END]:
                    return
                if cells and cells[-1].endswith(_END):
                    break
                if reader.line_num > line and self._swallowed_rows(cells, sep):
                    break
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"Line {line} cannot be split into cells ({error}). Look for an unclosed quote."
            ) from error
        raise InputError(f"Line {line} opens a quote that it does not close. Remove or close it.")

    def _swallowed_rows(self, cells: list[str], sep: str) -> bool:
        """Whether a cell of several lines holds dated rows, as between two stray quotes."""
        return sep != " " and any(
            cell.count(sep) >= max(len(cells) - 1, 1)
            and any(kind_of(part.strip(), self.style) is Kind.DATE for part in parts)
            for cell in cells
            if "\n" in cell or "\r" in cell
            for parts in (line.split(sep) for line in cell.splitlines())
        )


def _lines(file: TextIO) -> Iterator[str]:
    for line in iter(partial(file.readline, MAX_LINE), ""):
        if len(line) == MAX_LINE:
            raise InputError(f"A line is over the limit of {MAX_LINE:,} characters.")
        # Old Windows programs end a file with Ctrl-Z.
        yield line.rstrip("\x1a")


def _separator(head: list[str], style: DateStyle) -> str:
    """The separator that cuts out the most dates and numbers."""

    def dates_and_numbers(sep: str) -> tuple[int, int]:
        rows = (
            next(csv.reader([line[:500]], delimiter=sep, skipinitialspace=True), [])
            for line in head
        )
        kinds = [kind_of(cell.strip(), style) for cells in rows for cell in cells]
        return kinds.count(Kind.DATE), kinds.count(Kind.NUMBER)

    scores = {sep: dates_and_numbers(sep) for sep in "\t;|, "}
    # A date outweighs the pieces that decimal commas leave when a row is cut at its commas.
    weight = {sep: 100 * dates + numbers for sep, (dates, numbers) in scores.items()}
    lines = [line for line in head if line.strip()]
    choices = "\t;|,"
    if len(lines) > 1 and all("," in line for line in lines):
        # Left whole, "Mar 1,2020" would pass for a date, though 2020 is its count.
        choices = "".join(sep for sep in choices if any(sep in line for line in lines))
    best = max(choices, key=lambda sep: (weight[sep], any(sep in line for line in head)))
    marked = sum(best in line for line in head) * 2 > len(head)
    # So would "2023 1 10" under "year month cases".
    if not marked and lines and len({len(line.split()) for line in lines}) == 1:
        first, *rest = lines[0].split()
        if rest and is_date_part(first) and rest[0] != "of":
            return " "
    return " " if not marked and weight[" "] > 3 * weight[best] else best
