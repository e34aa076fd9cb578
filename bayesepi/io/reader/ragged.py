"""Rows with more or fewer cells than the header has names."""

import numpy as np

from bayesepi._errors import InputError, warn
from bayesepi.io.reader.table import Ragged, Table


def refuse_long(table: Table, data: np.ndarray, ragged: Ragged) -> None:
    lines = np.intersect1d(table.lines[data], ragged.long)
    if len(lines):
        raise InputError(
            f"Line {lines[0]} has more cells than the header has names. Name every column, put "
            "quotes round cells that hold the separator, or correct sep= or header=."
        )


def warn_of_short(table: Table, chosen: np.ndarray, ragged: Ragged) -> None:
    lines = table.lines[chosen & np.isin(table.lines, ragged.short)]
    if len(lines):
        others = f", as do {len(lines) - 1:,} more" * (len(lines) > 1)
        warn(
            f"Line {lines[0]} has fewer cells than the header has names{others}. The last columns "
            "were read as empty. If the file is cut off or a cell was left out, correct it.",
            UserWarning,
        )
