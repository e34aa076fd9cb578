"""The files of `bayesepi forecast`: a long table of weekly counts, its versions, and populations."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed
from bayesepi.io.hub_weeks import week_ends
from bayesepi.io.text_table import read_as_text


@dataclass(frozen=True)
class Admissions:
    """A table by date and location as it stood on `as_of`, if known, and on each earlier date."""

    table: pd.DataFrame
    as_of: pd.Timestamp | None
    vintages: dict[pd.Timestamp, pd.DataFrame]


def read(path: Path, as_of: pd.Timestamp | None) -> Admissions:
    rows = _rows(path, ["date", "location", "value"])
    keys = [name for name in ("as_of", "date", "location") if name in rows]
    for name in keys[:-1]:
        dates = pd.to_datetime(rows[name], format="%Y-%m-%d", errors="coerce")
        _refuse(path, rows[name][dates.isna()], "Write dates as 2024-01-13.")
        if name == "date":
            others = rows[name][dates != week_ends(pd.DatetimeIndex(dates))]
            _refuse(path, others, "Give weekly counts, dated by the Saturday that ends each week.")
        rows[name] = dates
    values = pd.to_numeric(rows["value"], errors="coerce").astype(float)
    is_fine = rows["value"].isin(["", "NA", "NaN"]) | ((values >= 0) & (values % 1 == 0))
    _refuse(
        path, rows["value"][~is_fine], "Give whole counts, and a blank for one that is unknown."
    )
    _refuse(
        path,
        rows["location"][rows.duplicated(keys)],
        f"An earlier row has the same {listed(keys)}. Keep one of them.",
    )
    rows["value"] = values
    if "as_of" not in rows:
        if as_of is not None:
            raise InputError(
                f"{path} has no column 'as_of', so its past versions are unknown. Leave out --as-of."
            )
        return Admissions(_wide(rows), None, {})
    rows = rows.sort_values("as_of", kind="stable")
    days = [day for day in rows["as_of"].unique() if as_of is None or day <= as_of]
    if not days:
        raise InputError(
            f"The first version in {path} is of {rows['as_of'].min():%Y-%m-%d}. "
            "Give that --as-of or a later one."
        )
    versions = {day: _wide(rows[rows["as_of"] <= day]) for day in days}
    return Admissions(versions.pop(days[-1]), days[-1], versions)


def places(path: Path, codes: list[str]) -> pd.DataFrame:
    """Each code's `population`, and its `name` for a reader, in the file's order."""
    rows = _rows(path, ["location", "population"])
    rows = rows[rows["location"].isin(codes)]
    if missing := [code for code in codes if code not in set(rows["location"])]:
        raise InputError(
            f"{path} has no population for {listed(missing)}. Add a row for each, with the code "
            "written alike in both files: 06 is not 6."
        )
    _refuse(path, rows["location"][rows["location"].duplicated()], "Give each location one row.")
    people = pd.to_numeric(rows["population"], errors="coerce")
    is_fine = np.isfinite(people) & (people > 0)
    _refuse(path, rows["population"][~is_fine], "Give the number of people, in digits alone.")
    names = rows["location"]
    if column := next((x for x in ("location_name", "abbreviation") if x in rows), None):
        names = names.where(
            (rows[column] == names) | (rows[column] == ""), names + " " + rows[column]
        )
    return rows.assign(population=people, name=names).set_index("location")


def _rows(path: Path, columns: list[str]) -> pd.DataFrame:
    rows = read_as_text(path, ",;\t").rename(columns=lambda name: name.strip().casefold())
    if rows.columns.has_duplicates:
        raise InputError(
            f"{path} has {listed(rows.columns[rows.columns.duplicated()])} twice. Keep one."
        )
    if missing := [name for name in columns if name not in rows]:
        raise InputError(
            f"{path} has no column {listed(missing)}. It needs {listed(columns)}, "
            f"and has {listed(rows.columns)}."
        )
    rows = rows[(rows != "").any(axis=1)]
    if rows.empty:
        raise InputError(f"{path} has no rows under its header. Check the file.")
    rows = rows.apply(lambda column: column.str.strip())
    _refuse(path, rows["location"][rows["location"] == ""], "Give every row a location.")
    return rows


def _refuse(path: Path, cells: pd.Series, advice: str) -> None:
    if len(cells):
        raise InputError(
            f"Row {cells.index[0] + 2} of {path} has the {cells.name} {cells.iloc[0]!r}. {advice}"
        )


def _wide(rows: pd.DataFrame) -> pd.DataFrame:
    # The last row holds even if it is blank, which withdraws a count.
    latest = rows.drop_duplicates(["date", "location"], keep="last")
    return latest.pivot(index="date", columns="location", values="value").asfreq("7D")
