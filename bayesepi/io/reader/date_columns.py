"""Which of a table's columns hold its dates."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from bayesepi._errors import InputError, listed
from bayesepi.io.reader import words
from bayesepi.io.reader.date_advice import (
    Samples,
    ending_column,
    finer_call,
    holds_years,
    likely_call,
    with_digits,
)
from bayesepi.io.reader.dates import DateStyle, readings
from bayesepi.io.reader.decimal_years import decimal_years
from bayesepi.io.reader.period_codes import codes_in
from bayesepi.io.reader.periods import period_readings
from bayesepi.io.reader.yearless import day_readings, numbered_period

_SYSTEMS = {
    # ILITOTAL and "weighted ILI" are the headers of the US CDC's FluView downloads.
    "mmwr": re.compile(r"mmwr|\bcdc\b|fluview|ilinet|ilitotal|weighted ili"),
    "iso": re.compile(r"\biso ?(week|year)|\bkw\b|(kalender|melde)woche"),
}


def name_it_time(columns: Iterable[object]) -> str:
    """Advice for a DataFrame with no dates. Named `time`, its row numbers would be taken for times."""
    if timed := [name for name in columns if words.names_a_time(name)]:
        call = f"data.reset_index().rename(columns={{{timed[0]!r}: 'time'}})"
    else:
        call = "data.rename_axis('time') if they are in the index"
    return (
        f"If there is no calendar, the times must be numbers under the name 'time', as by {call}."
    )


def with_week_system(style: DateStyle, headings: Sequence[object]) -> DateStyle:
    """Take the week system from the headers and titles, where they name exactly one."""
    if style.weeks or not any(words.is_week(heading) for heading in headings):
        return style
    text = " ".join(words.fold(heading) for heading in headings)
    named = [system for system, pattern in _SYSTEMS.items() if pattern.search(text)]
    return replace(style, weeks=named[0]) if len(named) == 1 else style


def date_parts(names: Sequence[str]) -> list[str]:
    """The columns for year, month and day, or else for year and week, or else none."""
    years = [name for name in names if words.is_year(name)]
    months = [name for name in names if words.fold(name) in words.MONTH]
    days = [name for name in names if words.fold(name) in words.DAY]
    weeks = [name for name in names if words.is_week(name)]
    for parts in ([years, months, days], [years, weeks]):
        if all(len(part) == 1 for part in parts):
            return [part[0] for part in parts]
    return []


def _mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) >= max(len(cells), 1)


def _mostly_dates(cells: Sequence[str], style: DateStyle, bare: bool) -> bool:
    return _mostly(with_digits(cells), lambda cell: readings(cell, style, bare))


def _lacks_year(name: str, cells: Sequence[str], style: DateStyle) -> bool:
    """Whether a column holds the days, weeks, months or quarters of some year."""
    named = words.is_week(name) or words.is_month(name) or words.is_quarter(name)
    if named and 2 * sum(len(cell) <= 3 for cell in cells) > len(cells):
        return True
    # Under other headers, 5-9 is an age group and T1 a treatment.
    hinted = words.hints_at_date(name) or words.hints_at_period(name)
    spelled = [cell if hinted or re.search(r"[^\W\d]{2}|[月월]", cell) else "" for cell in cells]
    return _mostly(spelled, lambda cell: numbered_period(cell) or day_readings(cell, style))


def named_date_columns(date: str | Sequence[str], samples: Samples, style: DateStyle) -> list[str]:
    """The columns that `date=` names. One whose dates have no year brings the year's along."""
    wanted = list(date) if isinstance(date, list | tuple) else [date]
    if not 1 <= len(wanted) <= 3:
        raise InputError(
            "date must be a column, (year, week), (year, month) or (year, month, day); "
            f"got {date!r}."
        )
    chosen = [words.find_name("column", name, samples) for name in wanted]
    years = [name for name in samples if words.is_year(name) and name not in chosen]
    if len(chosen) == len(years) == 1 and _lacks_year(chosen[0], samples[chosen[0]], style):
        return years + chosen
    if len(chosen) == 2 and _holds_periods(chosen[1], samples[chosen[1]], style):
        return chosen[1:]
    return chosen


def calendar_columns(samples: Samples, style: DateStyle) -> list[str]:
    """The columns that give a table a calendar: their cells are dates, or they are named so."""
    return date_parts(list(samples)) + [
        name
        for name, cells in samples.items()
        if words.fold(name) in words.DATE - {"data"}
        or _mostly_dates(cells, style, bare=words.hints_at_date(name))
    ]


def _holds_periods(name: str, cells: Sequence[str], style: DateStyle) -> bool:
    """Whether a column holds months, quarters or the like, each with its year."""
    cells = with_digits(cells)
    hinted = words.hints_at_date(name) or words.hints_at_period(name)
    codes = dict(zip(cells, codes_in(cells, name, style), strict=True))
    return _mostly(
        cells,
        lambda cell: (
            period_readings(cell, style) or (codes[cell] and (hinted or re.search("[-/]", cell)))
        ),
    )


def _period_columns(samples: Samples, style: DateStyle) -> list[list[str]]:
    """The ways to date a table that has no column of whole days."""
    years = [name for name in samples if words.is_year(name)]
    months = [name for name in samples if words.is_month(name)]
    days = [name for name in samples if words.fold(name) in words.DAY]
    if len(months) == len(days) == 1 and len(years) <= 1:
        return [years + months + days]
    whole = [name for name, cells in samples.items() if _holds_periods(name, cells, style)]
    partial = [name for name, cells in samples.items() if _lacks_year(name, cells, style)]
    whole = [name for name in whole if not (partial and words.is_season(name))]
    if found := [name for name in whole + partial if name not in years]:
        found = list(dict.fromkeys(found))
        # Months say more than the quarters beside them.
        order = {"week": 0, "month": 1, "quarter": 2}
        ranks = [order.get(words.period_named(name) or "", -1) for name in found]
        if min(ranks) >= 0:
            found = [found[ranks.index(min(ranks))]]
        if len(years) > 1 and found[0] not in whole:
            return []
        return [named_date_columns(name, samples, style) for name in found]
    if days:
        return []
    if len(years) == 1 and holds_years(samples[years[0]]):
        # Months that cannot be read are an error to report, not a reason to go by the year.
        return [years + [name for name in months if samples[name]][:1]]
    return [
        [name]
        for name, cells in samples.items()
        if words.is_year(name)
        or words.fold(name) in ("time", "period", "time period", "decimal year")
        if _mostly(with_digits(cells), lambda cell: decimal_years([cell])[0] > 0)
    ]


def _refuse_finer(parts: list[str], samples: Samples, style: DateStyle) -> None:
    """Rows that share a year may be its weeks, under a header in some other language."""
    if not words.is_year(parts[0]) or len(parts) > 2 or style.period or style.in_frame:
        return
    keys = list(zip(*(samples[name] for name in parts), strict=False))
    if len(set(keys)) < len(keys) and (call := finer_call(parts, samples)):
        own = parts[0] if len(parts) == 1 else tuple(parts)
        raise InputError(
            f"Several rows have the same {listed(parts)}. {call} If not, pass date={own!r}."
        )


def find_date_columns(samples: Samples, style: DateStyle) -> list[str]:
    """The date column, or the columns of its parts, judged from a sample of each column."""
    dated = [
        name
        for name, cells in samples.items()
        if _mostly_dates(cells, style, bare=words.fold(name) in words.DATE)
    ]
    hinted = [name for name in samples if words.hints_at_date(name)]
    if not dated and (parts := date_parts(list(samples))):
        return named_date_columns(parts, samples, style)
    dated = dated or [name for name in hinted if _mostly_dates(samples[name], style, bare=True)]
    plainly = [name for name in samples if words.fold(name) in words.DATE]
    # A column called "date" whose cells cannot be read is an error to report, not one to pass over.
    dated = (
        [name for name in plainly if name in dated]
        or [name for name in plainly if words.fold(name) != "data"]
        or dated
    )
    if len(dated) > 1:
        dated = [name for name in dated if not words.is_week(name)] or dated
    if len(dated) == 1:
        return named_date_columns(dated, samples, style)
    if not dated:
        ways = _period_columns(samples, style)
        if len(ways) == 1:
            _refuse_finer(ways[0], samples, style)
            return ways[0]
        dated = [way[-1] for way in ways]
    if not dated and len(hinted := hinted or [*filter(words.is_year, samples)]) == 1:
        return hinted
    raise _several(dated, samples, style) if dated else _none(samples, style)


def _several(dated: list[str], samples: Samples, style: DateStyle) -> InputError:
    fix = "Choose one with set_index." if style.in_frame else "Name one with date=."
    if end := ending_column(dated, samples, style):
        call = f"use set_index({end!r})" if style.in_frame else f"pass date={end!r}"
        fix += f" If each row covers a period, {end!r} ends it: {call}."
    return InputError(f"Several columns hold dates: {listed(dated)}. {fix}")


def _none(samples: Samples, style: DateStyle) -> InputError:
    if style.in_frame:
        fix = f"Put the dates in the index. {name_it_time(samples)}"
    else:
        fix = (
            likely_call(samples, style) or "Name one with date=, or one of plain times with time=."
        )
    return InputError(f"No column of dates was found among {listed(samples)}. {fix}")
