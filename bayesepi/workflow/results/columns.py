"""What a forecast knows of each of its columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from bayesepi.observations.units import UNITS, Unit


@dataclass(frozen=True)
class Column:
    """What a column holds ("count", "people" or "running total"), and the days between reports.

    Where it adds up rows of a long table, `parts` has the labels of each.
    """

    unit: str
    period: int | None
    parts: Sequence[Sequence[str]] = ()

    @property
    def rules(self) -> Unit:
        return UNITS[self.unit]

    @property
    def is_irregular_count(self) -> bool:
        """Such a column is forecast day by day, and each report covers the days since the last."""
        return self.rules.per_period and self.period is None

    @property
    def label(self) -> str:
        if not self.rules.per_period:
            return self.unit.capitalize()
        span = {1: "day", 7: "week", None: "report"}.get(self.period, f"{self.period} days")
        return f"Count per {span}"


def on_own_dates(draws: xr.DataArray) -> xr.DataArray:
    """A column's draws without the dates that only other columns have."""
    return draws.dropna("date", how="all")
