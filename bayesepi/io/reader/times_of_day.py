"""Whether a file's rows need their times of day, and where it keeps them."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from bayesepi._errors import InputError
from bayesepi.io.reader.clock import CLOCK, clock_of, make_index, moments, several_a_day
from bayesepi.io.reader.dated_rows import DatedRows
from bayesepi.io.reader.repeats import groups_of, is_text


def with_times_of_day(
    frame: pd.DataFrame, dated: DatedRows, by: list[str], layout: str | None, is_asked: bool
) -> pd.DataFrame:
    """With times of day in its index, if asked, or if rows with the same labels differ in them on one day."""
    is_one_a_day = frame.index.is_unique or groups_of(frame, by).max() + 1 == len(frame)
    if dated.stamps is None or (is_one_a_day and not is_asked):
        return frame
    stamps = dated.stamps()
    seconds, offsets = _by_format(stamps, layout) if layout else clock_of(stamps)
    beside = [] if seconds.any() else [n for n in frame if n not in by and _is_clock(frame[n])]
    if len(beside) == 1:
        stamps = " " + frame[beside[0]]
        seconds, offsets = clock_of(stamps)
    if not is_asked and not several_a_day(dated.times, seconds, frame[by]):
        return frame
    if len(wrong := np.flatnonzero(np.isnan(seconds))):
        raise InputError(
            f"No time of day can be read from {stamps.iloc[wrong[0]].strip()!r} at line "
            f"{dated.chosen.lines[wrong[0]]}. Correct the file."
        )
    return frame.drop(columns=beside).set_axis(make_index(moments(dated.times, seconds, offsets)))


def _is_clock(cells: pd.Series) -> bool:
    return is_text(cells) and all(re.fullmatch(CLOCK, f" {cell}") for cell in cells.unique())


def _by_format(stamps: pd.Series, layout: str) -> tuple[np.ndarray, np.ndarray]:
    if not re.search("%[HIXc]", layout):
        return clock_of(stamps)
    positions, distinct = pd.factorize(stamps)
    # Without a year, 29 February would not be read.
    year = ("", "") if re.search("%[YyGcx]", layout) else (" 2000", " %Y")
    times = [dt.datetime.strptime(text + year[0], layout + year[1]) for text in distinct]
    seconds = [3600 * t.hour + 60 * t.minute + t.second + t.microsecond / 1e6 for t in times]
    offsets = pd.to_timedelta([each.utcoffset() for each in times]).total_seconds()
    return np.array(seconds)[positions], offsets.to_numpy()[positions]
