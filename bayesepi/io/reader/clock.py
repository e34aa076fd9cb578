"""The time of day in a timestamp, and the index that days, moments or plain times make."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from bayesepi._errors import warn
from bayesepi.io.reader.numbers import cell_text, narrowed

CLOCK = (
    r"(?:T|,? +(?:at |- )?|_)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?"
    r" ?([AaPp]\.?[Mm]\.?)? ?(Z|[A-Z]{3,4}|Uhr)? ?([+-][0-9]{2}(?::?[0-9]{2})?)?"
)
_COMPACT = re.compile(r"\d{8}T(\d\d)(\d\d)(\d\d)?()(Z)?()")
_SERIAL = re.compile(r"[1-7]\d{4}[.,](\d+)(?:e0)?")


def make_index(times: np.ndarray) -> pd.Index:
    """Days or moments as `date`; numbers as `time`."""
    if times.dtype.kind == "M":
        return pd.DatetimeIndex(times.astype("datetime64[ns]"), name="date")
    return pd.Index(narrowed(times.astype("float64")), name="time")


def when(value: object) -> str:
    """A value of any of the three kinds of index, for a message.

    >>> when(pd.Timestamp("2020-03-14")), when(pd.Timestamp("2020-03-14 08:30")), when(2.5)
    ('2020-03-14', '2020-03-14 08:30', 'time 2.5')
    """
    if isinstance(value, dt.datetime):
        text = value.isoformat(sep=" ")
        return (
            text.removesuffix(" 00:00:00")
            if value.time() == dt.time()
            else text.removesuffix(":00")
        )
    return f"time {cell_text(value).removesuffix('e0')}"


def stamp_text(value: object) -> str:
    """Like `cell_text`, but a timestamp keeps its time of day."""
    if isinstance(value, dt.datetime) and value is not pd.NaT:
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return cell_text(value)


def _seconds_and_offset(text: str) -> tuple[float, float]:
    """Seconds since midnight, NaN if no clock shows them; and from UTC, NaN if not given."""
    if serial := _SERIAL.fullmatch(text):
        return round(float(f"0.{serial[1]}") * 86_400, 3), np.nan
    found = re.search(CLOCK, text) or _COMPACT.fullmatch(text)
    if not found:
        return 0, np.nan
    hour, minute = int(found[1]), int(found[2])
    second = float((found[3] or "0").replace(",", "."))
    if found[4]:
        hour = hour % 12 + 12 * (found[4][0] in "Pp") if hour <= 12 else hour
    seconds = 3600 * hour + 60 * minute + second
    offset = 0 if found[5] in ("Z", "UTC", "GMT") else np.nan
    if found[6]:
        digits = found[6].replace(":", "")
        offset = int(digits[0] + "1") * (3600 * int(digits[1:3]) + 60 * int(digits[3:] or 0))
    return seconds if minute < 60 and second < 61 and seconds <= 86_400 else np.nan, offset


def clock_of(texts: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each text's seconds since midnight, and its offset from UTC in seconds."""
    positions, distinct = pd.factorize(texts)
    pairs = np.array([_seconds_and_offset(text) for text in distinct], dtype="float64")
    return pairs[positions, 0], pairs[positions, 1]


def several_a_day(days: np.ndarray, seconds: np.ndarray, labels: pd.DataFrame) -> bool:
    """Whether rows with the same labels have different times on one day."""
    keys = pd.DataFrame(dict(enumerate([days, *(cells.array for _, cells in labels.items())])))
    return bool(keys.duplicated().sum() > keys.assign(seconds=seconds).duplicated().sum())


def moments(days: np.ndarray, seconds: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Days with their time of day. NaT where either is unreadable."""
    lapse = pd.to_timedelta(np.round(seconds * 1e6), unit="us").to_numpy()
    times = days.astype("datetime64[ns]") + lapse
    known = ~np.isnan(offsets) & ~np.isnat(times)
    if len(np.unique(offsets[known])) > 1:
        # On the wall clock, an hour would be lost or come twice when summer time changes.
        first = offsets[known][times[known].argmin()]
        times[known] += (first - offsets[known]).astype("int64").astype("timedelta64[s]")
        warn(
            "The timestamps have different offsets from UTC. To keep the time between them, "
            f"all were put on the clock of the first, UTC{first / 3600:+g}.",
            UserWarning,
        )
    return times
