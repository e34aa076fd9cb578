"""What was known on each date: from one table, or from tables as they stood on several dates."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi._errors import InputError, as_names, listed, warn
from bayesepi._types import Data, PathLike
from bayesepi.io.reader import as_dated
from bayesepi.io.reader import read as read_table
from bayesepi.observations.aggregation import headings
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import Moment, as_date, format_date, nudged, shifted

_DATE_IN_NAME = re.compile(r"(?<!\d)(\d{4})[-_]?(\d\d)[-_]?(\d\d)(?!\d)")
_TABLES = (".csv", ".tsv", ".xlsx")


class Vintages:
    """Each table must have the columns `by`, and may have any of `strata`.

    The columns `reported` hold dates of report. Vintages that lack them become one triangle.
    """

    def __init__(
        self,
        data: Any,
        by: list[str],
        strata: list[str],
        read: Callable[[Path], Any] | None,
        unit: str = "day",
        reported: Sequence[str] = (),
    ) -> None:
        self._unit, self._reported = unit, reported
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
        reported = [name for name in self._reported if name in headings(data)]
        return as_dated(data, self._labels_in(data), self._unit == "hour" or None, reported)

    def _labels_in(self, data: Any) -> list[str]:
        return [*self._by, *(name for name in self._strata if name in headings(data))]

    def _read_file(self, path: Path) -> pd.DataFrame:
        """A file may be long in some of a model's dimensions and not in others."""
        errors = []
        labels = [*self._strata, *self._reported]
        for count in range(len(labels), -1, -1):
            for strata in combinations(labels, count):
                try:
                    return read_table(path, by=[*self._by, *strata])
                except InputError as error:
                    errors.append(error)
        raise InputError(f"{path.name}: {errors[-1]} To read it your own way, give read=.")

    @property
    def latest(self) -> pd.DataFrame:
        return self._as_it_stood(max(self._tables))

    def _as_it_stood(self, date: Moment) -> pd.DataFrame:
        table = self._tables[date]
        lacking = [name for name in self._reported if name not in table]
        return self.changes(lacking[0], date) if lacking and self.are_dated else table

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
        table = self._as_it_stood(earlier[-1]) if earlier else self.latest.iloc[:0]
        for name in self._reported:
            if name in table:
                table = table[~(table[name] >= shifted(origin, 1))]
        if (table := table[table.index <= nudged(origin)]).empty:
            raise InputError(f"Nothing was known on {format_date(origin)}. Give later origins.")
        return table

    def changes(self, reported: str, until: Moment | None = None) -> pd.DataFrame:
        """The triangle of what each vintage added to each column of numbers."""
        tables = {k: x for k, x in self._tables.items() if until is None or k <= until}
        stacked = pd.concat([x.assign(**{reported: date}) for date, x in tables.items()])
        return _changes(stacked, self._labels_in(stacked), reported)


def _changes(stacked: pd.DataFrame, labels: list[str], reported: str) -> pd.DataFrame:
    """A value that a vintage lacks stays as it was."""
    stacked = stacked.sort_values(reported, kind="stable").sort_index(kind="stable")
    numbers = stacked.drop(columns=[*labels, reported]).select_dtypes("number")
    if numbers.columns.empty:
        raise InputError("The vintages have no column of numbers. Check how they are read.")
    keys = [stacked.index, *(stacked[name] for name in labels)]
    before = numbers.groupby(keys).ffill().groupby(keys).shift()
    added = numbers - before.fillna(0)
    is_news = ((added.fillna(0) != 0) | (before.isna() & numbers.notna())).any(axis=1)
    # The last vintage stays whole, so that the table shows when it was taken.
    is_kept = is_news | (stacked[reported] == stacked[reported].max())
    added = added.mask(numbers.isna() & before.notna(), 0)
    return pd.concat([stacked[[*labels, reported]], added], axis=1)[is_kept.to_numpy()]


def triangle(
    vintages: Data | PathLike | Mapping[Any, Data | PathLike],
    reported: str = "report_date",
    *,
    by: str | Sequence[str] = (),
    read: Callable[[Path], pd.DataFrame] | None = None,
) -> pd.DataFrame:
    """What each report added to each date's counts, for `be.Incidence(..., reported=)`.

    Args:
        vintages: The counts as they stood on several dates: a folder of files with a date in each
            name, {date: a table or a file}, or one long table with those dates in a column.
        reported: The name of the column with the dates of report.
        by: Any columns of labels that tell apart the rows of one date.
        read: A function from a path to a table, where `be.read` needs help.

    >>> import pandas as pd
    >>> days = pd.date_range("2024-03-01", periods=2)
    >>> triangle({
    ...     "2024-03-01": pd.DataFrame({"cases": [4]}, days[:1]),
    ...     "2024-03-02": pd.DataFrame({"cases": [9, 5]}, days),
    ... })
               report_date  cases
    date
    2024-03-01  2024-03-01    4.0
    2024-03-01  2024-03-02    5.0
    2024-03-02  2024-03-02    5.0
    """
    labels = as_names(by)
    if isinstance(vintages, pd.DataFrame | pd.Series):
        table = as_dated(vintages, labels, other_dates=[reported])
        if table[reported].isna().any():
            raise InputError(f"Some rows have no {reported!r}. Fill it in, or drop them.")
        return _changes(table, labels, reported)
    return Vintages(vintages, labels, [], read).changes(reported)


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
