"""What each entry of a likelihood covers: one series, and a stretch of time."""

from dataclasses import dataclass

import numpy as np

from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import Moments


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
    after: Moments
    until: Moments

    def __getitem__(self, chosen: np.ndarray) -> "Spans":
        return Spans(self.series[chosen], self.after[chosen], self.until[chosen])

    @classmethod
    def grid(cls, after: Moments, until: Moments, series: int) -> "Spans":
        """The same spans for every series, in the order (date, series)."""
        return cls(
            np.tile(np.arange(series), len(until)), after.repeat(series), until.repeat(series)
        )

    def on(self, axis: TimeAxis) -> Windows:
        return Windows(self.series, axis.rows(self.after), axis.rows(self.until))
