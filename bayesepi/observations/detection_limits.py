"""Values at or under a limit of detection, which may be written as 0 or as a cell such as "<0.5"."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import NOT_DETECTED, InputError
from bayesepi.io.reader import numeric_column
from bayesepi.io.reader.numbers import ND
from bayesepi.timeline.moments import format_date

_UNDER = r"^\s*(<=|≤|<|＜)\s*(?=[\d.,])"
_IN_WORDS = r"\s*(<\s*l?l?o[dq]|bdl|bl[dq]|not detected|undetect(ed|able))\s*"


def column_or_number(table: pd.DataFrame, given: float | str | None) -> pd.Series:
    """Each row's value of an argument such as `below`; NaN where it has none."""
    if isinstance(given, str):
        return numeric_column(table, given)
    return pd.Series(np.nan if given is None else float(given), table.index)


def censored_column(
    table: pd.DataFrame, column: str, below: float | str | None, are_whole: bool
) -> pd.Series:
    """A column's numbers, with the limit in the place of each that is at or under it."""
    signs = pd.Series(np.nan, table.index)
    if column in table and not pd.api.types.is_numeric_dtype(table[column]):
        cells = table[column].astype(object)
        signs = cells.astype(str).str.extract(_UNDER)[0]
        bare = cells.astype(str).str.replace(_UNDER, "", regex=True)
        cells = cells.where(signs.isna().to_numpy(), bare.to_numpy())
        if below is not None:
            in_words = cells.astype(str).str.fullmatch(_IN_WORDS, case=False).to_numpy()
            if np.isnan(limits := column_or_number(table, below).to_numpy())[in_words].any():
                raise InputError(f"{column!r} is under a limit that {below!r} lacks. Fill it in.")
            cells = cells.where(~in_words, limits)
        table = table.assign(**{column: cells})
    values, limits = numeric_column(table, column), column_or_number(table, below).to_numpy()
    limits = np.floor(limits) if are_whole else limits
    # A count under 5 is at most 4.
    is_strict = are_whole & signs.isin(["<", "＜"]).to_numpy()
    values = values.where(~is_strict, np.ceil(values.to_numpy()) - 1)
    if (beyond := signs.notna().to_numpy() & ~(values.to_numpy() <= limits)).any():
        raise InputError(
            f"{column!r} is only known to be at most {values[beyond].iloc[0]:g} on "
            f"{format_date(table.index[beyond][0])}. Give below={values[beyond].max():g}, so that such "
            "values are fitted as censored; if the limit changes, give below= a column of limits."
        )
    return values.where(~(values.to_numpy() <= limits), limits)


def lost_non_detects(data: Any, column: str) -> Iterator[str]:
    """Left out of a fit, the lowest values would bias it. `data` is as the user gave it."""
    cells = data.get(column) if isinstance(data, pd.DataFrame) else data
    is_text = isinstance(cells, pd.Series) and not pd.api.types.is_numeric_dtype(cells)
    has_nd = is_text and cells.astype(str).str.strip().str.lower().isin(ND).any()
    if has_nd or column in data.attrs.get(NOT_DETECTED, ()):
        yield (
            f"ND in {column!r} is taken as missing, and not as under the limit. If it means not "
            "detected, write it as 0 or <LOD."
        )
