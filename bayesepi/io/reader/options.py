"""The arguments of `read`, checked once."""

import codecs
import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from bayesepi._errors import InputError, require_choice, require_count
from bayesepi.io.reader.dates import FIRST_YEAR, LAST_YEAR, DateStyle
from bayesepi.io.reader.numbers import cell_text
from bayesepi.io.reader.period_ends import RHYTHMS


def as_texts(value: object) -> list[str]:
    """One value or several, as a list of texts."""
    if value is None:
        return []
    several = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return list(dict.fromkeys(cell_text(each).strip() for each in several))


@dataclass(frozen=True)
class Options:
    date: str | Sequence[str] | None
    where: Mapping[str, object]
    sheet: str | int | None
    count: bool
    by: list[str]
    add_up: bool
    drop_undated: bool
    style: DateStyle
    decimal: str | None
    missing: list[str]
    encoding: str | None
    sep: str | None
    header: int | None
    time: str | None
    blank: float | None
    times_of_day: bool

    @property
    def wanted(self) -> list[str]:
        """The columns that date= or time= names."""
        return as_texts(self.date if self.time is None else self.time)

    def names_as_label(self, name: str) -> bool:
        """Whether by= or where= names a column."""
        return name.casefold() in {str(key).strip().casefold() for key in [*self.by, *self.where]}

    def __post_init__(self) -> None:
        if not isinstance(self.where, Mapping):
            raise InputError(f"where must be like {{'region': 'North'}}; got {self.where!r}.")
        flags = {"count": self.count, "add_up": self.add_up, "drop_undated": self.drop_undated}
        flags["times_of_day"] = self.times_of_day
        if self.style.dayfirst is not None:
            flags["dayfirst"] = self.style.dayfirst
        for name, flag in flags.items():
            if flag not in (True, False):
                raise InputError(f"{name} must be True or False; got {flag!r}.")
        if self.times_of_day and (self.count or self.add_up):
            raise InputError("count= and add_up= go by whole days. Leave out times_of_day=.")
        if self.count and self.add_up:
            raise InputError("count=True counts rows and add_up=True sums them. Pass only one.")
        if self.decimal is not None:
            require_choice("decimal", self.decimal, ".,")
        if self.style.weeks is not None:
            require_choice("weeks", self.style.weeks, ["iso", "mmwr"])
        if self.header is not None:
            require_count("header", self.header)
        if self.sep is not None and not (
            isinstance(self.sep, str) and re.fullmatch(r'[^"\r\n]', self.sep)
        ):
            raise InputError(f"sep must be one character, such as ';'; got {self.sep!r}.")
        if self.encoding is not None:
            _require_encoding(self.encoding)
        if self.style.format is not None:
            _require_format(self.style.format, needs_year=self.style.year is None)
        is_number = isinstance(self.blank, Real) and not isinstance(self.blank, bool)
        if self.blank is not None and not (is_number and abs(self.blank) < 1e15):
            raise InputError(f"blank must be a number, such as 0; got {self.blank!r}.")
        _require_periods(self.style)
        if self.time is not None:
            self._require_no_calendar()

    def _require_no_calendar(self) -> None:
        if not isinstance(self.time, str):
            raise InputError(f"time must be the name of one column; got {self.time!r}.")
        for name, value in {
            "date": self.date,
            "date_format": self.style.format,
            **{n: getattr(self.style, n) for n in ("dayfirst", "weeks", "period", "dated", "year")},
        }.items():
            if value is not None:
                raise InputError(
                    f"time= takes plain numbers, and {name}= is for dates. Leave out one of them."
                )


def _require_periods(style: DateStyle) -> None:
    if style.period is not None:
        require_choice("period", style.period, RHYTHMS)
    if style.dated is not None:
        require_choice("dated", style.dated, ["start", "end"])
    is_whole = hasattr(style.year, "__index__")
    if style.year is not None and not (is_whole and FIRST_YEAR <= style.year <= LAST_YEAR):
        raise InputError(
            f"year must be a whole number from {FIRST_YEAR} to {LAST_YEAR}; got {style.year!r}."
        )


def _require_encoding(encoding: str) -> None:
    try:
        "a".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError, UnicodeError):
        raise InputError(
            f"encoding must be a name such as 'utf-8', 'cp1252' or 'gbk'; got {encoding!r}."
        ) from None


def _require_format(layout: str, needs_year: bool) -> None:
    try:
        has_year = re.search("%[YyGcx]", layout) is not None
        whole = layout if has_year else f"{layout} %Y"
        usable = (has_year or ("%" in layout and not needs_year)) and dt.datetime.strptime(
            dt.datetime(2020, 3, 14, tzinfo=dt.UTC).strftime(whole), whole
        )
    except (ValueError, TypeError, re.error):
        usable = False
    if not usable:
        raise InputError(
            f"date_format must be like '%d/%m/%Y', with a year unless year= gives it; got {layout!r}."
        )
