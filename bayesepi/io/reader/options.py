"""The arguments of `read`, checked once."""

import codecs
import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bayesepi._errors import InputError, require_choice, require_count
from bayesepi.io.reader.dates import DateStyle
from bayesepi.io.reader.numbers import cell_text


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

    def __post_init__(self) -> None:
        if not isinstance(self.where, Mapping):
            raise InputError(f"where must be like {{'region': 'North'}}; got {self.where!r}.")
        flags = {"count": self.count, "add_up": self.add_up, "drop_undated": self.drop_undated}
        if self.style.dayfirst is not None:
            flags["dayfirst"] = self.style.dayfirst
        for name, flag in flags.items():
            if flag not in (True, False):
                raise InputError(f"{name} must be True or False; got {flag!r}.")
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
            _require_format(self.style.format)


def _require_encoding(encoding: str) -> None:
    try:
        "a".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError, UnicodeError):
        raise InputError(
            f"encoding must be a name such as 'utf-8', 'cp1252' or 'gbk'; got {encoding!r}."
        ) from None


def _require_format(layout: str) -> None:
    try:
        has_year = re.search("%[YyGcx]", layout) is not None
        usable = has_year and dt.datetime.strptime(
            dt.datetime(2020, 3, 14, tzinfo=dt.UTC).strftime(layout), layout
        )
    except (ValueError, TypeError, re.error):
        usable = False
    if not usable:
        raise InputError(f"date_format must be like '%d/%m/%Y', with a year; got {layout!r}.")
