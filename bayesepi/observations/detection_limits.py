"""Values at or under a limit of detection, which may be written as 0 or as a cell such as "<0.5"."""

import numpy as np
import pandas as pd

from bayesepi._errors import InputError
from bayesepi.io.reader import numeric_column
from bayesepi.timeline.moments import format_date

_UNDER = r"^\s*(<=|≤|<|＜)\s*(?=[\d.,])"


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
        table = table.assign(**{column: cells.where(signs.isna().to_numpy(), bare.to_numpy())})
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
