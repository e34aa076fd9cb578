"""Which of a table's columns hold its dates."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from bayesepi._errors import InputError, listed
from bayesepi.io.reader import words
from bayesepi.io.reader.dates import DateStyle, readings

NAME_IT_TIME = (
    "If there is no calendar, put the times in the index and name it 'time', "
    "as in data.rename_axis('time')."
)
_SYSTEMS = {
    # ILITOTAL and "weighted ILI" are the headers of the US CDC's FluView downloads.
    "mmwr": re.compile(r"mmwr|\bcdc\b|fluview|ilinet|ilitotal|weighted ili"),
    "iso": re.compile(r"\biso ?(week|year)|\bkw\b|(kalender|melde)woche"),
}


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


def _mostly_dates(cells: Sequence[str], style: DateStyle, bare: bool) -> bool:
    filled = [cell for cell in cells if re.search(r"\d", cell)]
    return 2 * sum(bool(readings(cell, style, bare)) for cell in filled) >= max(len(filled), 1)


def named_date_columns(
    date: str | Sequence[str], samples: Mapping[str, Sequence[str]]
) -> list[str]:
    """The columns that `date=` names. A column of week numbers brings its year along."""
    wanted = list(date) if isinstance(date, list | tuple) else [date]
    if not 1 <= len(wanted) <= 3:
        raise InputError(
            f"date must be a column, (year, week) or (year, month, day); got {date!r}."
        )
    chosen = [words.find_name("column", name, samples) for name in wanted]
    years = [name for name in samples if words.is_year(name)]
    if len(chosen) == len(years) == 1 and words.is_week(chosen[0]):
        cells = samples[chosen[0]]
        if 2 * sum(len(cell) <= 3 for cell in cells) > len(cells):
            return years + chosen
    return chosen


def shows_dates(samples: Mapping[str, Sequence[str]], style: DateStyle) -> bool:
    """Whether a table has a calendar: cells that are dates, or columns that are named for one."""
    return bool(date_parts(list(samples))) or any(
        words.fold(name) in words.DATE - {"data"}
        or _mostly_dates(cells, style, bare=words.hints_at_date(name))
        for name, cells in samples.items()
    )


def find_date_columns(samples: Mapping[str, Sequence[str]], style: DateStyle) -> list[str]:
    """The date column, or the columns of its parts, judged from a sample of each column."""
    dated = [
        name
        for name, cells in samples.items()
        if _mostly_dates(cells, style, bare=words.fold(name) in words.DATE)
    ]
    hinted = [name for name in samples if words.hints_at_date(name)]
    if not dated and (parts := date_parts(list(samples))):
        return named_date_columns(parts, samples)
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
    if len(dated) == 1 or (not dated and len(hinted) == 1):
        return dated or hinted
    fix = "Choose one with set_index." if style.in_frame else "Name one with date=."
    if dated:
        raise InputError(f"Several columns hold dates: {listed(dated)}. {fix}")
    if style.in_frame:
        fix = f"Put the dates in the index. {NAME_IT_TIME}"
    raise InputError(f"No column of dates was found among {listed(samples)}. {fix}")
