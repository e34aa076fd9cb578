"""Days, weeks and months that are written without their year, and the year of each row."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayesepi._errors import InputError
from bayesepi.io.reader.dates import WEEK_WORD, DateStyle, Readings, readings, tokens_of
from bayesepi.io.reader.periods import QUARTER_WORD, period_readings
from bayesepi.io.reader.words import MONTHS

IN_A_YEAR = {"week": 53, "month": 12, "quarter": 4}
_LEAP_YEAR = 2000
_MARKED = {
    "week": re.compile(rf"(?:{WEEK_WORD}|第) (\d\d?)(?: 周)?"),
    "month": re.compile(r"m (\d\d?)"),
    "quarter": re.compile(rf"{QUARTER_WORD} (\d)"),
}


def numbered_period(text: str) -> tuple[str, int] | None:
    """Such as ("week", 1) for `Semana 01`, and ("month", 3) for `March`."""
    if found := re.fullmatch(r"(\d\d?) ?[月월]", text):
        return "month", int(found[1])
    joined = " ".join(tokens_of(text))
    if joined in MONTHS:
        return "month", MONTHS[joined]
    for period, pattern in _MARKED.items():
        if found := pattern.fullmatch(joined):
            return period, int(found[1])
    return None


def day_readings(text: str, style: DateStyle, year: int = _LEAP_YEAR) -> Readings:
    """The days of that year that a text such as `Mar 1`, `2月1日` or `14.03.` could be."""
    if style.format:
        return readings(f"{text} {year}", replace(style, format=f"{style.format} %Y"))
    text = unicodedata.normalize("NFKC", text)
    if re.fullmatch(r"\d\d? ?[月월] ?\d\d? ?[日号일]?", text):
        return readings(f"{year}年{text}", style)
    # 1.5 is a number, unless the user has said that these are dates without a year.
    if re.fullmatch(r"\d\d?[-/]\d\d?|\d\d?\.\d\d?\." + "?" * bool(style.year), text):
        return readings(f"{text.rstrip('.')}/{year}", style)
    if MONTHS.keys().isdisjoint(tokens_of(text)) or not re.search(r"\d", text):
        return {}
    return readings(f"{text} {year}", style) or period_readings(f"{text} {year}", style)


def share_of_year(days: np.ndarray) -> np.ndarray:
    """Of days that `day_readings` has put in its leap year. NaN for NaT."""
    return (days - np.datetime64(dt.date(_LEAP_YEAR, 1, 1))) / np.timedelta64(366, "D")


def years_of_rows(shares: np.ndarray, first_year: int, labels: Iterable[np.ndarray]) -> np.ndarray:
    """Each row's year, given how far through its year it lies. It changes at New Year.

    A long table may go through the same dates again for each of its `labels`.
    """
    steps = np.diff(shares)
    nearest = steps - steps.round()
    turns_back = steps < 0 if np.sign(nearest).sum() >= 0 else steps > 0
    leaps = np.abs(steps) > 0.1 + (np.median(np.abs(steps)) if len(steps) else 0)
    may_restart = turns_back | leaps | (shares[1:] == shares[0])
    cuts = np.zeros(len(steps), dtype=bool)
    for cells in labels:
        changes = cells[1:] != cells[:-1]
        if 2 * changes.sum() <= len(changes):
            cuts |= changes & may_restart
    seen: dict[float, int] = {}
    years: list[np.ndarray] = []
    last = 0.0
    for block in np.split(shares, np.flatnonzero(cuts) + 1):
        passed = _new_years_passed(block)
        again = next((at for at, share in enumerate(block) if share in seen), None)
        if again is not None:
            start = seen[block[again]] - passed[again]
        else:
            start = round(last - block[0]) if years else first_year
        years.append(start + passed)
        last = years[-1][-1] + block[-1]
        for share, year in zip(block.tolist(), years[-1].tolist(), strict=True):
            seen.setdefault(share, year)
    return np.concatenate(years)


def _new_years_passed(shares: np.ndarray) -> np.ndarray:
    """Since the first row; below 0 if the newest come first."""
    steps = np.diff(shares, prepend=shares[0])
    for way in (1, -1):
        # A short step back is a row out of order, not a gap of nearly a year.
        if ((way * steps <= -0.5) | ((way * steps >= 0) & (way * steps <= 0.75))).all():
            return way * np.cumsum(way * steps < 0)
    passed = -np.cumsum(steps.round()).astype("int64")
    if np.ptp(shares + passed) >= 0.5:
        raise InputError(
            "The dates have no year and are not in order, so it is unclear where a new year "
            "begins. Sort the rows by date, or add a column 'year'."
        )
    return passed
