"""What was known on each date: from one table, or from tables as they stood on several dates."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi._errors import InputError, listed, warn
from bayesepi.io.reader import as_dated
from bayesepi.io.reader import read as read_table
from bayesepi.observations.aggregation import headings
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import Moment, as_date, format_date, nudged

_DATE_IN_NAME = re.compile(r"(?<!\d)(\d{4})[-_]?(\d\d)[-_]?(\d\d)(?!\d)")
_TABLES = (".csv", ".tsv", ".xlsx")


class Vintages:
    """Each table must have the columns `by`, and may have any of `strata`."""

    def __init__(
        self,
        data: Any,
        by: list[str],
        strata: list[str],
        read: Callable[[Path], Any] | None,
        unit: str = "day",
    ) -> None:
        self._unit = unit
        self._by, self._strata, self._read = by, strata, read or self._read_file
        if isinstance(data, str | os.PathLike):
            data = _dated_files(Path(data).expanduser(), any_kind=read is not None)
        self.are_dated = isinstance(data, Mapping)
        if self.are_dated and not data:
            raise InputError("The dict of vintages is empty. Give {date: table} for each.")
        given = data if self.are_dated else {None: data}
        self.are_series = all(isinstance(each, pd.Series) for each in given.values())
        tables = {key: self.table(each) for key, each in given.items()}
        indexes = [each.index for each in tables.values()]
        self.clock = Clock.of(unit, indexes[0].append(indexes[1:]))
        dated = {
            self.clock.moment(key, "Each vintage's key") if self.are_dated else each.index[0]: each
            for key, each in tables.items()
        }
        self._tables = {date: dated[date] for date in sorted(dated)}

    def table(self, data: Any) -> pd.DataFrame:
        """A table or a file, dated and checked."""
        if isinstance(data, str | os.PathLike):
            data = self._read(Path(data))
        return as_dated(
            data,
            by=[*self._by, *(name for name in self._strata if name in headings(data))],
            clock=self._unit == "hour" or None,
        )

    def _read_file(self, path: Path) -> pd.DataFrame:
        """A file may be long in some of a model's dimensions and not in others."""
        errors = []
        for count in range(len(self._strata), -1, -1):
            for strata in combinations(self._strata, count):
                try:
                    return read_table(path, by=[*self._by, *strata])
                except InputError as error:
                    errors.append(error)
        raise InputError(f"{path.name}: {errors[-1]} To read it your own way, give read=.")

    @property
    def latest(self) -> pd.DataFrame:
        return self._tables[max(self._tables)]

    def origins(self, given: Any) -> list[Moment]:
        if given is None and self.are_dated:
            return list(self._tables)
        several = isinstance(given, Iterable) and not isinstance(given, str)
        dates = [] if given is None else list(given) if several else [given]
        if not dates:
            raise InputError(
                "Give origins=, the dates to forecast from, such as data.index[14::7]."
            )
        return sorted({self.clock.moment(date, "Each origin") for date in dates})

    def known(self, origin: Moment) -> pd.DataFrame:
        """The rows up to `origin`, as the last vintage of that date or before had them."""
        earlier = [date for date in self._tables if date <= origin]
        table = self._tables[earlier[-1]] if earlier else self.latest.iloc[:0]
        if (table := table[table.index <= nudged(origin)]).empty:
            raise InputError(f"Nothing was known on {format_date(origin)}. Give later origins.")
        return table


def _dated_files(folder: Path, any_kind: bool) -> dict[pd.Timestamp, Path]:
    if not folder.is_dir():
        raise InputError(
            f"There is no folder {str(folder)!r}. Give a folder of vintages, or a table from be.read."
        )
    files: dict[pd.Timestamp, Path] = {}
    visible = [p for p in sorted(folder.iterdir()) if not p.name.startswith((".", "~$"))]
    others = [p for p in visible if p.suffix.lower() not in _TABLES]

    def add(path: Path) -> None:
        if len(found := _DATE_IN_NAME.findall(path.stem)) != 1:
            raise InputError(
                f"The name {path.name!r} must hold one date, as in cases_2024-01-31.csv. Rename "
                "the file, or move it out of the folder."
            )
        date = as_date("-".join(found[0]), f"The date in {path.name!r}")
        if date in files:
            raise InputError(f"{listed([files[date].name, path.name])} share a date. Keep one.")
        files[date] = path

    for path in visible:
        if path not in others:
            add(path)
    # A file of another kind is a vintage too, unless it only accompanies a table.
    covered = {date for path in files.values() for date in _DATE_IN_NAME.findall(path.stem)}
    others = [p for p in others if p.is_file() and set(_DATE_IN_NAME.findall(p.stem)) - covered]
    for path in others if any_kind else ():
        add(path)
    if others and files and not any_kind:
        warn(
            f"{listed((path.name for path in others), 3)} are left out, as only CSV, TSV and xlsx "
            "files are read. To use them, give read=."
        )
    if not files:
        raise InputError(
            f"{str(folder)!r} holds no CSV, TSV or xlsx file. Check the folder's name, or give read=."
        )
    return files
