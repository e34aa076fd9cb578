"""How far a page looks ahead, and the series in which it tells of that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesepi.observations.likelihood import ObservationModel
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction.predictive import days_for
from bayesepi.reporting import bands, wording
from bayesepi.workflow.results.columns import Column, on_own_dates
from bayesepi.workflow.results.forecast import Forecast
from bayesepi.workflow.results.indicators import pooled
from bayesepi.workflow.results.posterior import Posterior

# The draws that fail are the extreme ones, so beyond this share the rest would mislead.
_MAX_UNSOLVED = 0.05


@dataclass(frozen=True)
class Horizon:
    """So many `reports`, or else `days`. The parts of a page share its forecast, and so agree."""

    posterior: Posterior
    days: float
    reports: int | None

    @classmethod
    def of(cls, posterior: Posterior, days: float, reports: int | None = None) -> "Horizon":
        return cls(posterior, days, reports or posterior.reports_to_show(days))

    @property
    def span(self) -> float:
        """0 if the page has no forecast."""
        return days_for(self.posterior.problem, self.reports) if self.reports else self.days

    @cached_property
    def forecast(self) -> Forecast:
        return self.under(None)

    def under(self, changes: Changes | None, draws: int | None = None) -> Forecast:
        return self.posterior.forecast(self.days, changes, draws=draws, reports=self.reports)


@dataclass(frozen=True)
class Series:
    """One stratum of a column or, with `is_pooled`, the sum of them all."""

    column: str
    kind: Column
    observer: ObservationModel
    stratum: bands.Stratum
    is_pooled: bool = False

    @property
    def name(self) -> str:
        which = "all groups together" if self.is_pooled else bands.title_for(None, self.stratum)
        return wording.quoted(self.column) + (f" ({which})" if which else "")

    @property
    def is_whole(self) -> bool:
        return _counts_people(self.observer)

    @property
    def is_by_row(self) -> bool:
        """Its reports cover uneven spans, and its forecast single days, so the two are not alike."""
        return self.kind.is_irregular_count and not self.kind.by_report

    @property
    def label(self) -> str:
        if self.kind.rules.is_part:
            return "Share (%)"
        return f"Count per {self.kind.span_unit}" if self.is_by_row else self.kind.label

    def of(self, dataset: xr.Dataset) -> xr.DataArray:
        """Its values on its own dates, with shares as percentages."""
        values = on_own_dates(dataset[self.column])
        values = pooled(values) if self.is_pooled else values.sel(self.stratum, drop=True)
        is_fraction = self.kind.rules.is_part and not getattr(
            self.observer.observation, "percent", False
        )
        return values * 100 if is_fraction else values

    def estimate(self, draws: xr.DataArray, is_difference: bool = False) -> tuple[str, str]:
        """The median and 90% range in words."""
        if self.kind.rules.is_part:
            suffix = " points" if is_difference else "%"
            # Near 100% more decimals would be noise, but a rare thing needs them.
            draws = draws.round(2 if abs(draws).max() > 1 else 6)
            return wording.estimate(draws, signed=is_difference, suffix=suffix)
        # Rounded, a running total could seem to fall below its last report.
        exact = self.kind.rules.accumulates and self.is_whole and not is_difference
        return wording.estimate(draws, whole=self.is_whole, exact=exact, signed=is_difference)


def series_of(posterior: Posterior, forecast: Forecast, column: str) -> list[Series]:
    """Counts of people are added up over the strata. Shares, rates and titres do not add up."""
    observer, kind = posterior.problem.observers[column], forecast.columns[column]
    if not on_own_dates(forecast.draws[column]).size:  # Its next report lies beyond the horizon.
        return []
    strata = bands.strata(forecast.draws[column])
    if len(strata) > 1 and _counts_people(observer):
        return [Series(column, kind, observer, {}, is_pooled=True)]
    return [Series(column, kind, observer, stratum) for stratum in strata]


def is_solved(draws: xr.DataArray) -> bool:
    """Whether enough of them have a value to stand for all."""
    return float(np.isfinite(draws).mean()) >= 1 - _MAX_UNSOLVED


def _counts_people(observer: ObservationModel) -> bool:
    return observer.family.whole and not observer.reports.unit.is_part
