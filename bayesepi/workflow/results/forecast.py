"""`Forecast`: predicted reports, with their quantiles, scores and plot."""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed, unknown_name, warn
from bayesepi._types import AxesArgument, Data, Panels, PathLike
from bayesepi.analysis.scoring_table import score_table
from bayesepi.io.hub import hub_table
from bayesepi.io.hub_check import require_accepted
from bayesepi.io.hub_targets import Population, Thresholds
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction import nowcast, predictive, recent_days, shares
from bayesepi.prediction.draws import Draws
from bayesepi.timeline.moments import Moment, are_dates, format_date, gaps, moments_of, time_dim
from bayesepi.workflow.results.alignment import as_dataset, over_same_spans
from bayesepi.workflow.results.columns import Column, on_own_dates

LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Predicted reports, from `fit.forecast`, `fit.predict`, `fit.nowcast` or `be.prior_predictive`.

    Args:
        draws: Each data column over chain, draw, date or time, and any strata.
        expected: The same without observation noise.
        observed: The data.
        origin: Their last date.
        columns: For each column, its unit and the days between its reports.
        label_columns: The columns of a long table that hold the strata.
        history: A function that gives the draws on the fitted dates, for `plot`. Pickling drops it.
        completed: Draws of the last days' complete counts, where their reports are incomplete,
            masked or irregular.
        is_nowcast: The draws are the final counts of dates that `observed` holds only in part.

    >>> forecast = fit.forecast(7)
    >>> forecast
    <Forecast of 'in_bed', 1978-02-05 to 1978-02-11, 4,000 draws>
    >>> forecast.draws["in_bed"].dims
    ('chain', 'draw', 'date')
    """

    draws: xr.Dataset
    expected: xr.Dataset
    observed: xr.Dataset
    origin: Moment
    columns: Mapping[str, Column]
    label_columns: Sequence[str] = ()
    history: Callable[[], xr.Dataset] | None = field(default=None, kw_only=True)
    completed: xr.Dataset = field(default_factory=xr.Dataset, kw_only=True)
    is_nowcast: bool = field(default=False, kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "history": None}  # It would take the whole fit along.

    def __repr__(self) -> str:
        dates, count = (
            moments_of(self.draws),
            self.draws.sizes["chain"] * self.draws.sizes["draw"],
        )
        return (
            f"<{'Nowcast' if self.is_nowcast else 'Forecast'} of {listed(self.columns)}, "
            f"{format_date(dates[0])} to {format_date(dates[-1])}, {count:,} draws>"
        )

    def quantiles(self, levels: Iterable[float] | float = LEVELS) -> pd.DataFrame:
        """A row for each date, column and stratum, and a column for each level.

        Args:
            levels: A probability from 0 to 1, or several. By default the median and the ends of the
                50%, 90% and 95% intervals.

        >>> list(fit.forecast(3).quantiles([0.05, 0.5, 0.95]).columns)
        ['column', 0.05, 0.5, 0.95]
        """
        wanted = np.atleast_1d(
            np.array(list(levels) if isinstance(levels, Iterable) else levels, dtype=float)
        )
        if not wanted.size or not ((wanted >= 0) & (wanted <= 1)).all():
            raise InputError(
                f"levels must lie between 0 and 1, such as [0.05, 0.5, 0.95]; got {levels!r}."
            )
        tables = []
        for column in self.columns:
            draws = on_own_dates(self.draws[column]).transpose(
                "chain", "draw", ..., time_dim(self.draws)
            )
            rows = draws.isel(chain=0, draw=0, drop=True).to_series().index.to_frame(index=False)
            rows.insert(0, "column", column)
            numbers = pd.DataFrame(draws.to_numpy().reshape(-1, len(rows)))
            tables.append(rows.join(numbers.quantile(wanted).T))
        table = pd.concat(tables).set_index(time_dim(self.draws))
        return table[[*table.columns.drop(wanted), *wanted]]

    def score(self, actual: Data | xr.Dataset, scale: str = "natural") -> pd.DataFrame:
        """BIAS, the weighted interval score and its parts, CRPS and coverage, by horizon.

        That is in days; in months if the reports follow the calendar's; or else in the model's unit.

        Args:
            actual: What happened, in the form of the fitted data, or as a Dataset over date and the
                strata.
            scale: "natural", or "log" to take the weighted interval score and CRPS of log(1 + x).

        >>> import bayesepi as be
        >>> scores = fit.predict().score(be.datasets.boarding_school())
        >>> len(scores), bool(scores["wis"].mean() < 20)
        (14, True)
        """
        if not isinstance(actual, xr.Dataset):
            actual = as_dataset(self, actual)
        return score_table(over_same_spans(self, actual), actual, self.origin, scale, monthly(self))

    def plot(
        self, ax: AxesArgument = None, *, log: bool = False, label: str | None = None
    ) -> Panels:
        """The median with its 50% and 90% bands, after the fitted dates. Returns the Axes.

        Draw a scenario over another by passing on the Axes, with a `label` for each. A nowcast
        shows its last dates, beside what is reported so far.

        Args:
            ax: Axes to draw on, one for each panel. By default it makes a figure.
            log: Use a logarithmic axis.
            label: Its name in the legend.

        >>> ax = fit.forecast(7).plot(label="no change")
        """
        from bayesepi.reporting.plots import plot_nowcast, plot_series

        units = {name: column.label for name, column in self.columns.items()}
        if self.is_nowcast:
            return plot_nowcast(self.draws, self.observed, units, ax, log=log, label=label)
        ahead = moments_of(self.draws)[-1] > self.origin
        return plot_series(
            self.draws,
            self.observed,
            units=units,
            history=self.history() if self.history else None,
            origin=self.origin if ahead else None,
            ax=ax,
            log=log,
            label=label,
        )

    def to_hub(
        self,
        location: str | None = None,
        target: str | None = None,
        reference_date: str | datetime.date | None = None,
        *,
        column: str | None = None,
        horizons: Iterable[int] | None = None,
        samples: int | None = None,
        rate_change: bool | Thresholds = False,
        population: Population | None = None,
        peak: Sequence[str | datetime.date] | None = None,
        tasks: PathLike | Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """The hubverse table: FluSight's 23 quantiles for each week that ends on a Saturday.

        Daily counts are added up by week in each draw; levels and totals are Saturday's. The first
        week's earlier days are as reported, with any late or masked reports drawn from the model.
        A report that holds days of two weeks is shared between them by the model. Whole counts give
        quantiles that are rounded to integers. Write the table with `be.write`.

        A stratum called `location` gives all places at once. Further targets are named as FluSight
        names them: "wk inc flu hosp" gives "wk flu hosp rate change", "peak inc flu hosp" and
        "peak week inc flu hosp".

        Args:
            location: The hub's code for the place, as text, such as "06". Leave it out if the
                forecast has a stratum called `location`; with neither, the table has no such
                column.
            target: The hub's name for what is forecast; by default the column's name.
            reference_date: The Saturday that horizons count from; by default the one that ends the
                first week.
            column: Which column to give, if the forecast has several.
            horizons: The weeks to give, counted from `reference_date`. By default all whole weeks,
                with a warning if a partial one is left out.
            samples: Add so many draws. Rows with one `output_type_id` are one future of all weeks
                and places.
            rate_change: Add the chances of the five categories of change since the week before
                `reference_date`. True takes FluSight's thresholds, for horizons 0 to 3. Or give
                your own, per 100,000, as `{horizon: (stable below, large from)}`.
            population: For `rate_change`: the number of people, or a Series of them by location.
            peak: The Saturdays that end a season's first and last weeks. Adds the size and the week
                of its peak, among the weeks observed and forecast, which must reach the last.
            tasks: A hub's `tasks.json`. A table that `be.check_hub` faults is then an error.

        >>> fit.forecast(14).to_hub(location="06", target="wk in bed").shape
        (46, 8)
        >>> fit.forecast(14).to_hub("06", samples=100)["output_type"].value_counts().to_dict()
        {'sample': 200, 'quantile': 46}
        """
        if self.is_nowcast and reference_date is None:
            raise InputError(
                "A nowcast's weeks lie in the past. Give the reference_date= to count from."
            )
        if column is None and len(self.columns) > 1:
            raise InputError(
                f"The forecast has the columns {listed(self.columns)}. Choose one with column=."
            )
        column = next(iter(self.columns)) if column is None else column
        if column not in self.columns:
            raise unknown_name("column", column, self.columns)
        kind, draws = self.columns[column], on_own_dates(self.draws[column])
        dates = moments_of(draws)
        if kind.months or not are_dates(dates) or not dates.is_normalized:
            raise InputError(
                "A hub's table is by calendar week, so it needs daily or weekly dates."
            )
        if kind.rules.is_part and kind.period != 7:
            raise InputError("Shares do not add up to weeks. For a hub, fit weekly reports.")
        if kind.rhythm is None and len(dates) > 1 and gaps(dates).max() > 1:
            raise InputError("Irregular reports must be forecast day by day for a hub. Give days=.")
        if column in self.completed:
            first = draws.indexes["date"][0]
            sunday = first - pd.Timedelta(days=(first.day_of_week + 1) % 7)
            earlier = self.completed[column].sel(date=slice(sunday, None)).dropna("date", how="all")
            draws = xr.concat([earlier, draws], "date")
        looks_back = rate_change is not False or peak is not None
        table = hub_table(
            draws,
            period=int(kind.period or 1),
            location=location,
            target=target,
            reference_date=reference_date,
            horizons=horizons,
            observed=self.observed[column] if kind.period == 1 else None,
            weekly="sum" if kind.rules.per_period else "last",
            # The draws tell, also for a user's own forecaster or a file, which name no family.
            whole=bool((draws.fillna(0) % 1 == 0).all()),
            samples=samples,
            rate_change=rate_change,
            population=population,
            peak=peak,
            earlier=_earlier_counts(self, column) if looks_back else None,
        )
        if tasks is not None:
            require_accepted(table, tasks)
        return table


def _earlier_counts(forecast: Forecast, column: str) -> xr.DataArray | None:
    """The reports, or their complete counts where those are drawn. None unless they add up to weeks."""
    kind, reported = forecast.columns[column], forecast.observed[column]
    if not kind.rules.per_period or kind.rules.is_part or kind.period not in (1, 7):
        return None
    if kind.reported and not forecast.is_nowcast:
        warn(
            f"The last reports of {column!r} are incomplete. Rate changes and peaks that look back "
            "at them take them as they stand, and so lean towards a rise."
        )
    if column not in forecast.completed:
        return reported
    return forecast.completed[column].combine_first(reported)


def monthly(forecast: Forecast) -> list[str]:
    """The columns whose horizons are in months."""
    return [name for name, kind in forecast.columns.items() if kind.months]


def _column(observer: ObservationModel) -> Column:
    reports, given = observer.reports, observer.observation
    triangle = getattr(reports, "triangle", None)
    return Column(
        given.unit,
        reports.period,
        observer.grouping.parts,
        reports.rhythm.months if reports.rhythm else 0,
        reports.clock.span_unit,
        of=getattr(given, "of", None),
        below=given.below,
        along=getattr(given, "along", None),
        reported=given.report_column,
        final_after=0 if triangle is None else int(triangle.lags[-1]),
    )


def nowcast_from(draws: Draws, seed: int) -> Forecast:
    """The final counts of the columns that still await reports."""
    problem = draws.problem
    nowcast.require_incomplete(problem)
    counts, expected = nowcast.final_counts(draws, seed)
    return Forecast(
        counts,
        expected,
        observed=predictive.observed(problem)[list(counts)],
        origin=problem.end,
        columns={column: _column(each) for column, each in nowcast.incomplete(problem).items()},
        label_columns=[dim for dim in problem.structure.coords if dim in problem.data],
        is_nowcast=True,
    )


def forecast_from(
    draws: Draws,
    days: float,
    changes: Changes | None,
    seed: int,
    reports: predictive.Ahead | None = None,
    of: Any = None,
) -> Forecast:
    """The prediction of some draws: for some `reports` or `days`, and in sample with neither."""
    problem = draws.problem
    days = predictive.days_for(problem, reports) if reports else days
    draws.warn_of_held_values(draws.axis(days, changes), changes, of_reports=True)

    tested, counted = shares.by_column(problem, of), shares.counted(problem)
    as_shares = [column for column in counted if days and column not in tested]

    def described(observer: ObservationModel) -> Column:
        kind = _column(observer)
        if days and predictive.is_forecast_by_row(observer, reports):
            kind = replace(kind, months=0)
        if isinstance(reports, tuple) and not observer.reports.unit.per_period:
            kind = replace(kind, period=None, months=0)
        if observer.column in counted and observer.column not in as_shares:
            kind = replace(kind, unit="number in the sample" if kind.along else "positives")
        sizes = shares.listed_by_date(tested.get(observer.column), problem.clock)
        return replace(kind, by_report=bool(reports), tested=sizes)

    def history() -> xr.Dataset:
        in_sample = {
            name: [
                change
                for change in steps
                if change.begins(problem.parameters.full_slot(name), problem.start)
                <= problem.axis.end
            ]
            for name, steps in problem.parameters.checked(changes, draws.axis(days)).items()
        }
        return shares.as_shares(
            problem, predictive.predictions(draws, 0, in_sample, seed)[0], as_shares
        )

    return Forecast(
        *predictive.predictions(draws, days, changes, seed, reports, tested),
        observed=shares.as_shares(problem, predictive.observed(problem), as_shares),
        origin=problem.end,
        columns={column: described(each) for column, each in problem.observers.items()},
        label_columns=[dim for dim in problem.structure.coords if dim in problem.data],
        history=history if days else None,
        completed=recent_days.completed(draws, seed) if days else xr.Dataset(),
    )
