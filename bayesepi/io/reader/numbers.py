"""Numbers written as text: missing marks, codes, decimal commas and thousands marks."""

import datetime as dt
import numbers
from collections.abc import Collection, Iterable
from decimal import Decimal

import numpy as np
import pandas as pd

# "Not determined" or "not detected": only the user knows.
ND = frozenset({"nd", "n.d.", "n/d"})
MISSING = ND | frozenset(
    {"", ".", "..", "...", "…", "-", "--", "–", "—", ":", "?", "*", "x", "na", "n/a", "n.a."}
    | {"nan", "null", "none", "k.a.", "missing", "<na>", "#n/a", "#div/0!"}
)
_SPACES = "[ '’\u00a0\u2009\u202f]"
_EXPONENT = "[eE][+-]?[0-9]+"
# Nobody groups thousands before an exponent, so a point there is a decimal point in any country.
_PLAIN = rf"[+-]?(?:[0-9]+|[0-9]+(?:\.[0-9]*)?{_EXPONENT})"
_CODE = r"0[0-9]+|[0-9]{16,}"
_TO_ASCII = str.maketrans("０１２３４５６７８９．，－−–", "0123456789.,---")


def _pattern(decimal: str, group: str) -> str:
    spaced = rf"[1-9][0-9]{{0,2}}(?:(?:{group}|{_SPACES})[0-9]{{3}})+"
    indian = rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = rf"(?:[0-9]+|{spaced}|{indian})"
    return rf"[+-]?(?:{whole}(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:{_EXPONENT})?"


_WRITTEN = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
NUMBER = f"{_WRITTEN['.']}|{_WRITTEN[',']}"


def cell_text(value: object) -> str:
    """A typed cell as text that reads back as the same value whatever the decimal mark."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        if not np.isfinite(number):
            return "" if np.isnan(number) else str(number)
        if number.is_integer() and abs(number) < 1e15:
            return str(int(number))
        return repr(number) if "e" in repr(number) else f"{number!r}e0"
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, pd.Period):
        value = value.end_time
    if isinstance(value, dt.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    return str(value)


def as_text(cells: Iterable[str]) -> pd.Series:
    return pd.Series(cells, dtype=str).str.strip()


def matches(texts: pd.Series, pattern: str) -> np.ndarray:
    return texts.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)


class Numbers:
    """What each of some texts is worth under either decimal mark. Cells are positions in them."""

    def __init__(self, texts: pd.Series, missing: Collection[str] = ()) -> None:
        self.texts = texts
        self.absent = (texts.str.lower().isin(MISSING) | texts.isin(missing)).to_numpy(dtype=bool)
        self.code = matches(texts, _CODE) & ~self.absent
        foreign = texts.str.contains("[０-９−–]").to_numpy(dtype=bool)
        if foreign.any():
            texts = texts.copy()
            texts[foreign] = texts[foreign].str.translate(_TO_ASCII)
        plain = matches(texts, _PLAIN) & ~self.absent
        shared = np.full(len(texts), np.nan)
        shared[plain] = texts[plain].astype("float64")
        rest = np.flatnonzero(~plain & ~self.absent)
        self.value = {".": shared, ",": shared.copy()}
        for mark, group in (".,", ",."):
            at = rest[matches(texts.iloc[rest], _WRITTEN[mark])]
            digits = texts.iloc[at].str.replace(f"[{group}]|{_SPACES}", "", regex=True)
            self.value[mark][at] = digits.str.replace(",", ".").astype("float64")
        self.fits = {mark: self.absent | ~np.isnan(self.value[mark]) for mark in ".,"}
        self.is_number = (self.fits["."] | self.fits[","]) & ~self.absent
        self.two_ways = (self.value["."] < self.value[","]) | (self.value["."] > self.value[","])

    def marks(self, cells: np.ndarray) -> str:
        """The decimal marks under which every one of the cells is a number or missing."""
        return "".join(mark for mark in ".," if self.fits[mark][cells].all())

    def doubtful(self, cells: np.ndarray) -> str | None:
        """The first cell, such as 3.601, whose value depends on the decimal mark."""
        ambiguous = cells[self.two_ways[cells]]
        return str(self.texts.iloc[ambiguous[0]]) if len(ambiguous) else None


def narrowed(values: np.ndarray) -> np.ndarray:
    """int64 where nothing is lost by it, otherwise float64."""
    whole = (np.abs(values) < 2**53).all() and (values == np.rint(values)).all()
    return values.astype("int64") if whole else values
