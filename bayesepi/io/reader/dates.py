"""The days and weeks that a text could be, and the one reading that suits a whole column."""

import datetime as dt
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import epiweeks
import numpy as np

from bayesepi._errors import InputError
from bayesepi.io.reader.clock import CLOCK
from bayesepi.io.reader.words import DATE_FILLERS, MONTHS, fold

FIRST_YEAR, LAST_YEAR = 1700, 2200
WEEK_SYSTEMS = "weeks='iso' (ending on Sunday) or weeks='mmwr' (on Saturday)"
WEEK_WORD = "(?:w|kw|ew|wk|week|se|sem|semana|semaine|settimana|woche)"
_THREE = re.compile(r"(\d{1,4}) (\d{1,2}) (\d{1,4})")
_WEEK = re.compile(rf"(?P<year>\d{{4}}) {WEEK_WORD} (?P<week>\d\d?)(?: (?P<day>[1-7]))?")
_WEEK_FIRST = re.compile(rf"{WEEK_WORD} (?P<week>\d\d?) (?P<year>\d{{4}})(?P<day>)")
_BARE_WEEK = re.compile(r"(?P<year>\d{4})[-/_ ]?(?P<week>\d\d?)")
# "10-16 Jan" is a week, not 10 January 2016.
_DAYS_OF_A_MONTH = re.compile(r"\d\d? ?[-–] ?\d\d? [^\W\d]+\.?|[^\W\d]+\.? \d\d? ?[-–] ?\d\d?")

# One date for each way of reading a text: "dmy", "mdy", "ymd", "iso", "mmwr", or "" for the only.
# A period's last day is also under the period's name, and "likely iso" marks ISO's own spellings.
Readings = dict[str, dt.date]


@dataclass(frozen=True)
class DateStyle:
    """What the user, or the file, has said about how dates are written."""

    dayfirst: bool | None = None
    weeks: str | None = None
    format: str | None = None
    period: str | None = None
    dated: str | None = None
    year: int | None = None
    epoch: dt.date = dt.date(1899, 12, 30)
    in_frame: bool = False

    def advice(self, arguments: str) -> str:
        if self.in_frame:
            return f"Convert them with pd.to_datetime, or load the file with be.read, {arguments}."
        return f"Pass {arguments}."


def valid_dates(ways: dict[str, tuple[int, int, int]]) -> Readings:
    dates = {}
    for way, (year, month, day) in ways.items():
        if FIRST_YEAR <= year <= LAST_YEAR:
            with suppress(ValueError, OverflowError):
                dates[way] = dt.date(year, month, day)
    return dates


def full_year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (1900 if int(digits) >= 69 else 2000)
    return int(digits)


def week_ends(year: int, week: int) -> Readings:
    ends = {}
    if FIRST_YEAR <= year <= LAST_YEAR:
        for way, system in (("iso", "iso"), ("mmwr", "cdc")):
            with suppress(ValueError):
                ends[way] = epiweeks.Week(year, week, system).enddate()
                ends["week"] = ends[way]
    return ends


def _from_digits(text: str, style: DateStyle) -> Readings:
    """Forms that are dates only when the header says so, since they might be counts."""
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:T\d{4,6}Z?|\.0)?", text):
        return valid_dates({"": (int(found[1]), int(found[2]), int(found[3]))})
    if found := re.fullmatch(r"([1-7]\d{4})(?:[.,]\d+(?:e0)?)?", text):
        return {"": style.epoch + dt.timedelta(days=int(found[1]))}
    if style.weeks and (found := _BARE_WEEK.fullmatch(text)):
        return week_ends(int(found["year"]), int(found["week"]))
    return {}


def _from_month_name(tokens: list[str]) -> Readings:
    months = [MONTHS[token] for token in tokens if token in MONTHS]
    digits = [token for token in tokens if token.isdecimal()]
    if len(tokens) != 3 or len(months) != 1 or len(digits) != 2:
        return {}
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    return valid_dates({"": (full_year(year), months[0], int(day))})


def tokens_of(text: str) -> list[str]:
    """The numbers and words of a date, without weekdays and the like."""
    words = re.findall(r"\d+|[^\W\d]+", fold(re.sub("[年月日号년월일]", " ", text)))
    return [token for token in words if token not in DATE_FILLERS]


def readings(text: str, style: DateStyle, bare: bool = False) -> Readings:
    """Every date that a text could be. With `bare`, plain numbers can be dates too."""
    if style.format:
        with suppress(ValueError):
            day = dt.datetime.strptime(text, style.format)
            return valid_dates({"": (day.year, day.month, day.day)})
        return {}
    if not 5 <= len(text) <= 60 or re.search(r'^#|^//|[;|\t]|,"', text):
        return {}
    text = re.sub(CLOCK, "", unicodedata.normalize("NFKC", text)).lstrip("'")
    if bare and (as_digits := _from_digits(text, style)):
        return as_digits
    if re.fullmatch(r"[+-]?[\d,]*\.?\d*|[+-]?[\d.]*,\d*|[\d ]+[.,]\d*|[\d:]+", text):
        return {}
    if re.search(r"\d,\d{1,3}(?!\d)|\d{4},\S", text):  # "2021-01,5" is two cells
        return {}
    if _DAYS_OF_A_MONTH.fullmatch(text):
        return {}
    tokens = tokens_of(text)
    joined = " ".join(tokens)
    if three := _THREE.fullmatch(joined):
        first, middle, last = three.groups()
        if len(first) == 4 and len(last) <= 2:
            return valid_dates({"": (int(first), int(middle), int(last))})
        if len(first) > 2:
            return {}
        ways = {
            "dmy": (full_year(last), int(middle), int(first)),
            "mdy": (full_year(last), int(first), int(middle)),
        }
        if len(first) == len(last) == 2:
            ways["ymd"] = (full_year(first), int(middle), int(last))
        return valid_dates(ways)
    if week := _WEEK.fullmatch(joined) or _WEEK_FIRST.fullmatch(joined):
        ends = week_ends(int(week["year"]), int(week["week"]))
        if week["day"]:
            back = dt.timedelta(days=7 - int(week["day"]))
            ends = {way: end - back for way, end in ends.items() if way != "week"}
        if "iso" in ends and ("kw" in tokens or re.fullmatch(r"\d{4}-?W\d\d(-?\d)?", text)):
            ends["likely iso"] = ends["iso"]
        return ends
    return _from_month_name(tokens)


def _one_way(candidates: list[Readings], texts: list[str], ways: list[str], advice: str) -> str:
    """The one of two ways of reading that suits every text; an error if it is not clear."""
    one, other = ways
    only = [
        next((i for i, each in enumerate(candidates) if this in each and that not in each), None)
        for this, that in ((one, other), (other, one))
    ]
    if only[0] is not None and only[1] is not None:
        first, second = texts[only[0]], texts[only[1]]
        cause = f"The dates {first!r} and {second!r} are not written the same way"
        if one == "iso":
            cause = (
                f"Neither week system fits: {first!r} exists only among ISO weeks, and {second!r} "
                "only among MMWR weeks"
            )
        raise InputError(f"{cause}. Correct the one that is wrong.")
    if only != [None, None]:
        return one if only[1] is None else other
    for text, each in zip(texts, candidates, strict=True):
        if each.get(one) != each.get(other) and f"likely {one}" not in each:
            raise InputError(
                f"The dates are ambiguous: {text!r} could be {each[one]} or {each[other]}. {advice}"
            )
    return one


def _refuse_year_first(
    candidates: list[Readings], texts: list[str], order: str, style: DateStyle
) -> None:
    """20-03-14, 20-03-15 is two days running, or 20 March in two years running."""
    short = [i for i, each in enumerate(candidates) if order in each or "ymd" in each]
    if not short or any("ymd" not in candidates[i] for i in short):
        return
    spans = {}
    for way in ("ymd", order):
        days = [candidates[i][way] for i in short if way in candidates[i]]
        spans[way] = max(days) - min(days) if days else dt.timedelta.max
    if spans["ymd"] < spans[order]:
        layout = re.sub(r"\d+(\D+)\d+(\D+)\d+.*", r"%y\1%m\2%d", texts[short[0]])
        advice = style.advice(f"date_format={layout!r} if so, or else dayfirst=True or False")
        raise InputError(f"The date {texts[short[0]]!r} may have its year first. {advice}")


def settle(candidates: list[Readings], texts: list[str], style: DateStyle) -> np.ndarray:
    """One day for each text, all read the same way. NaT where that way gives none."""
    if style.dayfirst is None:
        advice = style.advice("dayfirst=True (day first) or dayfirst=False (month first)")
        order = _one_way(candidates, texts, ["dmy", "mdy"], advice)
        _refuse_year_first(candidates, texts, order, style)
    else:
        order = "dmy" if style.dayfirst else "mdy"
    advice = style.advice(WEEK_SYSTEMS)
    system = style.weeks or _one_way(candidates, texts, ["iso", "mmwr"], advice)
    days = [each.get("") or each.get(order) or each.get(system) for each in candidates]
    return np.array(days, dtype="datetime64[D]")
