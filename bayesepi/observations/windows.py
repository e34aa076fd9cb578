"""What each entry of a likelihood covers: one series, and a run of days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesepi.model.time_axis import TimeAxis


@dataclass(frozen=True)
class Windows:
    """Entry k covers the rows of the solution after `after[k]`, up to and including `until[k]`."""

    series: np.ndarray
    after: np.ndarray
    until: np.ndarray


@dataclass(frozen=True)
class Spans:
    """The same by date, as the data give it before the model has a start."""

    series: np.ndarray
    after: pd.DatetimeIndex
    until: pd.DatetimeIndex

    def __getitem__(self, chosen: np.ndarray) -> "Spans":
        return Spans(self.series[chosen], self.after[chosen], self.until[chosen])

    @classmethod
    def grid(cls, after: pd.DatetimeIndex, until: pd.DatetimeIndex, series: int) -> "Spans":
        """The same spans for every series, in the order (date, series)."""
        return cls(
            np.tile(np.arange(series), len(until)), after.repeat(series), until.repeat(series)
        )

    def on(self, axis: TimeAxis) -> Windows:
        return Windows(self.series, axis.rows(self.after), axis.rows(self.until))
