"""What goes into the reading of either layout, and what comes out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesepi.io.reader.dates import DateStyle
from bayesepi.io.reader.header import Header
from bayesepi.io.reader.table import Table
from bayesepi.timeline.rhythm import Rhythm


@dataclass(frozen=True)
class Source:
    """What a file shows beside its cells. `sep` is None unless it is text.

    `clocks` has the times of day of a sheet's date cells, by line and column.
    """

    style: DateStyle
    sep: str | None = None
    clocks: Mapping[tuple[int, int], str] = field(default_factory=dict)


@dataclass(frozen=True)
class DatedRows:
    """The chosen rows and their days or times, with all of the file's rows as evidence of types.

    `rhythm` is the length of the rows' periods, if known. `stamps` gives the dates as written.
    """

    whole: Table
    chosen: Table
    times: np.ndarray
    labels: list[str]
    rhythm: Rhythm | None = None
    stamps: Callable[[], pd.Series] | None = None


def spacers(table: Table, header: Header, data: np.ndarray) -> np.ndarray:
    """Which columns have neither a name nor any data."""
    return np.array(
        [not name and not table.cells[data, at].any() for at, name in enumerate(header.written)]
    )
