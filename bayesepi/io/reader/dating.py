"""From a column of texts, or the columns of a date's parts, to one day for each row."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesepi._errors import InputError
from bayesepi.io.reader import words
from bayesepi.io.reader.clock import CLOCK
from bayesepi.io.reader.dates import (
    WEEK_SYSTEMS,
    DateStyle,
    Readings,
    full_year,
    readings,
    settle,
    tokens_of,
    valid_dates,
)
from bayesepi.io.reader.decimal_years import decimal_years, nearest_days
from bayesepi.io.reader.period_codes import Code, code_readings, codes_in, period_of_codes, year_in
from bayesepi.io.reader.periods import period_end, period_readings
from bayesepi.io.reader.yearless import (
    IN_A_YEAR,
    day_readings,
    numbered_period,
    share_of_year,
    years_of_rows,
)

_PERIODS = ("week", "month", "quarter", "year", "range")


@dataclass(frozen=True)
class Dates:
    """Each row's day, NaT where unreadable. With a `period`, these are its last days already."""

    days: np.ndarray
    period: str | None = None


def parse_dates(
    columns: Sequence[pd.Series],
    names: Sequence[str],
    style: DateStyle,
    labels: Iterable[np.ndarray] = (),
) -> Dates:
    """Read one column, a year and a part of it, a month and a day, or a year, month and day.

    `labels` are the table's columns of labels, which matter only if the dates have no year.
    """
    if len(columns) == 2 and words.is_month(names[0]) and words.fold(names[1]) in words.DAY:
        months = columns[0].map(lambda text: f"{_month_number(text)}月")
        return _without_year(months.str.cat(columns[1]) + "日", "", style, labels)
    if len(columns) > 1:
        dates = _from_parts(columns, names[1], style)
    else:
        # Without their clock times, even millions of timestamps are a few thousand different texts.
        texts = columns[0] if style.format else columns[0].str.replace(CLOCK, "", regex=True)
        if style.format and not re.search("%[YyGcx]", style.format):
            return _without_year(texts, names[0], style, labels)
        dates = _from_texts(texts, names[0], style)
        if np.isnat(dates.days).all():
            return _without_year(texts, names[0], style, labels)
    if style.year is not None and not np.isnat(dates.days).all():
        raise InputError("The dates have their own years. Leave out year=.")
    return dates


def _distinct(texts: pd.Series) -> tuple[np.ndarray, list[str]]:
    positions, distinct = pd.factorize(texts)
    return positions, distinct.tolist()


def _period_of(ways: Readings) -> str | None:
    return next((period for period in _PERIODS if period in ways), None)


def _settled(
    candidates: list[Readings], texts: list[str], positions: np.ndarray, style: DateStyle
) -> Dates:
    periods = {_period_of(each) for each in candidates if each}
    period = periods.pop() if len(periods) == 1 else None
    return Dates(settle(candidates, texts, style)[positions], period)


def _from_texts(column: pd.Series, name: str, style: DateStyle) -> Dates:
    """The form that most rows have decides. `March 2020` among days is not a day."""
    positions, texts = _distinct(column)
    days = [readings(text, style, bare=True) for text in texts]
    if style.format:
        return _settled(_by_format(days, style.format), texts, positions, style)
    rows = np.bincount(positions, minlength=len(texts))
    codes = codes_in(texts, name, style)
    years = decimal_years(texts)
    periods = [
        {} if day else period_readings(text, style) for text, day in zip(texts, days, strict=True)
    ]
    forms = Counter({"day": 0})
    for at, text in enumerate(texts):
        is_year = not np.isnan(years[at]) or year_in(text)
        form = "code" if codes[at] else "day" if days[at] else "year" if is_year else None
        if form := form or _period_of(periods[at]):
            forms[form] += rows[at]
    form = forms.most_common(1)[0][0]
    if form == "code":
        known = {code: text for code, text in zip(codes, texts, strict=True) if code}
        period = period_of_codes(known, name, style)
        days = [
            code_readings(code, period) if code or _period_of(day) != period else day
            for code, day in zip(codes, days, strict=True)
        ]
    elif form == "year" and (years % 1 > 0).any() and words.fold(name) not in words.DAY:
        found = np.full(len(texts), "NaT", dtype="datetime64[D]")
        found[~np.isnan(years)] = nearest_days(years[~np.isnan(years)])
        return Dates(found[positions])
    elif form == "year":
        _require_years_meant(name, style)
        days = [period_end("year", year_in(text) or 0) for text in texts]
    elif form != "day":
        days = [each if form in each else {} for each in periods]
    return _settled(days, texts, positions, style)


def _by_format(days: list[Readings], layout: str) -> list[Readings]:
    """A format without a day is that of a month or a year."""
    if re.search("%[djcxUWV]", layout):
        return days
    if re.search("%[mbB]", layout):
        return [each and period_end("month", each[""].year, each[""].month) for each in days]
    return [each and period_end("year", each[""].year) for each in days]


def _require_years_meant(name: str, style: DateStyle) -> None:
    named = words.period_named(name)
    plain = words.fold(name) in words.DATE or (words.hints_at_period(name) and not named)
    if style.period or words.is_year(name) or named == "year":
        return
    if not plain or words.fold(name) in words.DAY:
        advice = style.advice(f"period='year' if they are years, or time={name!r} if not")
        raise InputError(f"The numbers in {name!r} could be years or plain times. {advice}")


def _month_number(text: str) -> object:
    found = numbered_period(text)
    return found[1] if found and found[0] == "month" else text


def _from_parts(columns: Sequence[pd.Series], name: str, style: DateStyle) -> Dates:
    positions, texts = _distinct(columns[0].str.cat(list(columns[1:]), sep=", "))
    rows = [[re.sub(r"\.0$", "", part) for part in text.split(", ")] for text in texts]
    if len(columns) == 3:
        spelled = (f"{year} {_month_number(month)} {' '.join(day)}" for year, month, *day in rows)
        found = (re.fullmatch(r"(\d{4}) (\d\d?) (\d\d?)", text) for text in spelled)
        ways = [valid_dates({"": (int(f[1]), int(f[2]), int(f[3]))}) if f else {} for f in found]
        return _settled(ways, texts, positions, style)
    pairs = [(year_in(year) or 0, ", ".join(rest)) for year, *rest in rows]
    marked, numbers = _numbers([part for _, part in pairs], bare=True)
    codes = [
        (year, number) if year and number is not None else None
        for (year, _), number in zip(pairs, numbers, strict=True)
    ]
    ways = [day_readings(part, style, year) for year, part in pairs]
    if sum(map(bool, codes)) > sum(map(bool, ways)):
        known: dict[Code, str] = {c: text for c, text in zip(codes, texts, strict=True) if c}
        period = marked or period_of_codes(known, name, style, may_be_seasons=False)
        ways = [code_readings(code, period) for code in codes]
    return _settled(ways, texts, positions, style)


def _numbers(texts: list[str], bare: bool) -> tuple[str | None, list[int | None]]:
    """The period that texts such as `W01` or `March` name, if they do, and their numbers."""
    found = [numbered_period(text) for text in texts]
    named = Counter(each[0] for each in found if each).most_common(1)
    period = named[0][0] if named else None
    numbers: list[int | None] = []
    for text, each in zip(texts, found, strict=True):
        if each:
            numbers.append(each[1] if each[0] == period else None)
        else:
            digits = re.fullmatch(r"[^\W\d]* ?(\d\d?)", text) if bare else None
            numbers.append(int(digits[1]) if digits else None)
    return period, numbers


def _without_year(
    column: pd.Series, name: str, style: DateStyle, labels: Iterable[np.ndarray]
) -> Dates:
    positions, texts = _distinct(column)
    days = np.full(len(positions), "NaT", dtype="datetime64[D]")
    said = style.period or words.period_named(name) or (style.weeks and "week")
    if style.format and re.search("%[YyGcx]", style.format):
        return Dates(days)
    ways = [day_readings(text, style) for text in texts]
    months = [_month_and_short_year(text) for text in texts]
    has_no_day = any(month and month[""].year % 100 > 31 for month in months)  # Mar-99
    if style.year is None and any(months) and (said == "month" or has_no_day):
        return _settled(months, texts, positions, style)
    marked, numbers = _numbers(texts, bare=style.year is not None and said in IN_A_YEAR)
    period = None if any(ways) else marked or said
    examples = [text for at, text in enumerate(texts) if (numbers[at] if period else ways[at])]
    if style.year is None and examples:
        raise _no_year(examples, period, style)
    if style.year is None or not examples:
        return Dates(days)
    if period:
        last = IN_A_YEAR[period]
        shares = np.array([(n - 1) / last if n and n <= last else np.nan for n in numbers])
    else:
        shares = share_of_year(settle(ways, texts, style))
    rows = np.flatnonzero(~np.isnan(shares[positions]))
    if not len(rows):
        return Dates(days)
    years = years_of_rows(shares[positions[rows]], style.year, (cells[rows] for cells in labels))
    again, pairs = pd.factorize(years * len(texts) + positions[rows])
    ways, shown = [], []
    for year, at in (divmod(pair, len(texts)) for pair in pairs.tolist()):
        shown.append(f"{texts[at]}, {year}")
        if period:
            ways.append(code_readings((year, numbers[at] or 0), period))
        else:
            ways.append(day_readings(texts[at], style, year))
    dates = _settled(ways, shown, again, style)
    if np.isnat(dates.days).any():
        wrong = shown[again[np.isnat(dates.days).argmax()]]
        weeks = " and weeks=" * (period == "week")
        raise InputError(f"There is no {wrong!r}. Check year=, the year of the first row{weeks}.")
    days[rows] = dates.days
    return Dates(days, dates.period)


def _month_and_short_year(text: str) -> Readings:
    """`Jan-23`, as a spreadsheet shows a month."""
    tokens = sorted(tokens_of(text))
    if len(tokens) == 2 and re.fullmatch(r"\d\d", tokens[0]) and tokens[1] in words.MONTHS:
        return period_end("month", full_year(tokens[0]), words.MONTHS[tokens[1]])
    return {}


def _no_year(texts: list[str], period: str | None, style: DateStyle) -> InputError:
    calls = "year= with the year of the first row"
    if period == "week" and not style.weeks:
        calls += f", and {WEEK_SYSTEMS}"
    months = [_month_and_short_year(text) for text in texts]
    if all(months):
        calls += f", or period='month' if it is {months[0]['']:%B %Y}"
    return InputError(f"The date {texts[0]!r} does not show its year. {style.advice(calls)}")
