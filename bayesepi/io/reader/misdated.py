"""Dates and times that can be read, but that the rest of the table contradicts."""

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, warn
from bayesepi.io.reader import words
from bayesepi.io.reader.date_advice import holds_years
from bayesepi.io.reader.period_codes import year_in
from bayesepi.io.reader.table import Table
from bayesepi.io.reader.yearless import IN_A_YEAR

_MOST_OF_A_YEAR = 300


def warn_of_other_years(table: Table, name: str, days: np.ndarray) -> None:
    """A column of dates, such as those of the last update, beside a column with the data's years."""
    is_dated = ~np.isnat(days)
    years = days[is_dated].astype("datetime64[Y]").astype(int) + 1970
    for other, sample in table.samples().items():
        is_named = words.is_year(other) or words.hints_at_date(other)
        if other == name or not is_named or not holds_years(sample):
            continue
        texts = table.texts(table.column(other))[is_dated]
        written = texts.map({text: year_in(text) for text in texts.unique()}).to_numpy()
        # A week or a season at New Year may belong to the year beside its date's.
        if np.mean(written != years) > 0.9:
            warn(
                f"The rows were dated by {name!r}, though {other!r} gives them other years. If those "
                f"are the years of the data, pass date={other!r} with period='year'; if not, date={name!r}.",
                UserWarning,
            )
            return


def warn_of_a_seasons_year(names: list[str], days: np.ndarray) -> None:
    """January under the same year as the December above it. `days` are in the file's order."""
    steps = np.diff(days).astype("timedelta64[D]").astype(int)
    back = np.flatnonzero((steps < -_MOST_OF_A_YEAR) & (steps > -366))
    if len(back) and np.median(steps) > 0 and pd.Index(days).is_unique:
        before, after = days[back[0] : back[0] + 2].astype("datetime64[D]")
        warn(
            f"The row after {before} is dated {after}, most of a year earlier. If {names[0]!r} is the "
            f"season's, delete that column, and pass year= with that of the first row.",
            UserWarning,
        )


def refuse_new_year(name: str, times: np.ndarray) -> None:
    """Weeks or months that start again at 1 would be sorted before those of the year before."""
    period, steps = words.period_named(name), np.diff(times)
    if period not in IN_A_YEAR or len(steps) < 2 or not pd.Index(times).is_unique:
        return
    wraps = np.abs(steps) > 0.75 * IN_A_YEAR[period] - 1
    if times.max() <= IN_A_YEAR[period] + 1 and (wraps & (steps * np.median(steps) < 0)).any():
        at = wraps.argmax()
        raise InputError(
            f"{name!r} goes from {times[at]:g} to {times[at + 1]:g}, as at New Year, so it is no plain "
            "time. Leave out time=, and pass year= with that of the first row."
        )
