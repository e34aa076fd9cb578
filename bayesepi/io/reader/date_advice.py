"""Why a table's dates cannot be found or read, and the call that would read them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pandas as pd

from bayesepi._errors import InputError
from bayesepi.io.reader import words
from bayesepi.io.reader.dates import FIRST_YEAR, LAST_YEAR, DateStyle, readings
from bayesepi.io.reader.dating import parse_dates
from bayesepi.io.reader.numbers import NUMBER
from bayesepi.io.reader.period_codes import codes_in, year_in

Samples = Mapping[str, Sequence[str]]
_EITHER_SYSTEM = "weeks='iso' or weeks='mmwr'"


def with_digits(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if re.search(r"\d", cell)]


def holds_years(cells: Sequence[str]) -> bool:
    filled = with_digits(cells)
    return 2 * sum(bool(year_in(cell)) for cell in filled) > len(filled)


def _are_successive(cells: Sequence[str]) -> bool:
    """Whether years lie close together, as counts of about 2,000 do not."""
    years = sorted({year for cell in cells if (year := year_in(cell))})
    return all(later - year <= 2 for year, later in pairwise(years))


def _counts_up(cells: Sequence[str], most: int) -> bool:
    """Whether a column runs 1, 2, 3 as the weeks of a year do, or else stands still."""
    numbers = [int(cell) for cell in cells if re.fullmatch(r"\d\d?", cell)]
    if 2 * len(numbers) <= len(cells) or not all(1 <= number <= most for number in numbers):
        return False
    steps = [b - a for a, b in pairwise(numbers) if b != a]
    single = sum(abs(step) == 1 or abs(step) + 1 == max(numbers) for step in steps)
    return 3 * single >= 2 * len(steps)


def finer_call(parts: Sequence[str], samples: Samples) -> str:
    """Advice, if a column after a year, or after its month, seems to number a part of it."""
    names = list(samples)
    # The last column is the count, however it runs.
    following = names[names.index(parts[-1]) + 1 : -1]
    others = [name for name in names if words.is_date_part(name) and not words.is_year(name)]
    for name in [*others, *following]:
        cells = samples[name]
        if name in parts or not _counts_up(cells, 53 if len(parts) == 1 else 31):
            continue
        may_be_month = len(parts) == 1 and _counts_up(cells, 12) and not words.is_week(name)
        repeats = any(a == b for a, b in pairwise(cells))
        if may_be_month and repeats and (call := finer_call([*parts, name], samples)):
            return call
        if len(set(cells)) == 1:
            continue
        call = f"date={(*parts, name)!r}"
        if len(parts) == 2:
            return f"If {name!r} is the day of the month, pass {call}."
        months = ", or with period='month' if it numbers the months" * may_be_month
        return f"If {name!r} numbers the weeks, pass {call} with {_EITHER_SYSTEM}{months}."
    return ""


def likely_call(samples: Samples, style: DateStyle, first: Sequence[str] = ()) -> str:
    """Advice for a table whose dates were not found, from what its numbers look like."""
    names = list(dict.fromkeys([*first, *samples]))
    for name in names:
        cells = with_digits(samples[name])
        if holds_years(cells) and (name == names[0] or _are_successive(cells)):
            yearly = f"If {name!r} holds years, pass date={name!r} with period='year'."
            if call := finer_call([name], samples) or (yearly if name == names[0] else ""):
                return call
        elif name not in first and cells and not words.is_season(name):
            codes = codes_in(cells, name, style)
            # Five digits are a spreadsheet's serial, or just as well a count.
            lengths = (5, 8) if words.hints_at_period(name) or words.says_start(name) else (8,)
            if all(code and 1 <= code[1] <= 53 for code in codes) or all(
                len(cell) in lengths and readings(cell, style, bare=True) for cell in cells
            ):
                return f"If {name!r} holds the dates, pass date={name!r}."
    numeric = [name for name in first or names if _are_numbers(samples[name])]
    timed = [name for name in numeric if words.names_a_time(name)] or [
        name for name in numeric[:1] if first or (name == names[0] and "01" not in samples[name])
    ]
    if not timed or len(samples) < 2:
        return ""
    call = f"If {timed[0]!r} is the time and there is no calendar, pass time={timed[0]!r}."
    period = words.period_named(timed[0])
    if period in ("week", "month", "quarter") and _counts_up(samples[timed[0]], 53):
        weeks = f", and {_EITHER_SYSTEM}" * (period == "week" and not style.weeks)
        call += f" If these are a year's {period}s, pass year= with that of the first row{weeks}."
    return call


def _are_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(re.fullmatch(NUMBER, cell)) for cell in cells) > len(cells)


def ending_column(names: Sequence[str], samples: Samples, style: DateStyle) -> str | None:
    """Of several columns of dates, the one that ends the period which another begins."""
    ends = [name for name in names if words.says_end(name)]
    if len(ends) == 1:
        return ends[0]
    for start, end in permutations(names[:10], 2):
        pairs = [
            (readings(first, style, bare=True), readings(last, style, bare=True))
            for first, last in zip(samples[start], samples[end], strict=False)
        ]
        if all(
            any(
                (last[way] - first[way]).days == 6
                or (first[way].day == 1 and pd.Timestamp(last[way]).is_month_end)
                for way in first.keys() & last.keys()
            )
            for first, last in pairs
        ):
            return end
    return None


def beyond_the_limit(texts: Sequence[str], name: str) -> str:
    """The cause and the fix, if a date's parts are sound but its year is out of reach."""
    text = "-".join(texts)
    year = re.search(r"(?<![\d.])1[0-6]\d\d(?!\d)", text)
    if not year:
        return ""
    limit = f"Dates are limited to the years {FIRST_YEAR} to {LAST_YEAR}."
    if re.fullmatch(NUMBER, text):
        return f"{limit} Pass time={name!r} to take plain numbers." * words.is_year(name)
    if len(texts) == 1 and not readings(text.replace(year[0], "2000"), DateStyle()):
        return ""
    return f"{limit} Number the days in a column of their own, and name it with time=."


def absent_week(
    columns: Sequence[pd.Series], names: Sequence[str], style: DateStyle, at: int
) -> tuple[str, bool]:
    """Why the row `at` has no date, if it is a week 53; and whether the other system has all."""
    text = " ".join(column.iloc[at] for column in columns)
    if not re.search(r"(?<!\d)(\d{4})?53(?!\d)", text):
        return "", False
    read = {}
    for system in ("iso", "mmwr"):
        try:
            dates = parse_dates(columns, names, replace(style, weeks=system))
        except InputError:
            return "", False
        if dates.period != "week":
            continue
        read[system] = ~np.isnat(dates.days)
    having = [system for system in read if read[system][at]]
    if not having:
        return "That year has no week 53 among either ISO or MMWR weeks." * bool(read), False
    if all((read[having[0]] >= each).all() for each in read.values()):
        return f"Only {having[0].upper()} weeks have it. Pass weeks={having[0]!r}.", True
    return (
        f"Neither week system fits: only {having[0].upper()} weeks have this one, but they lack "
        "another year's week 53. Correct the one that is wrong."
    ), True
