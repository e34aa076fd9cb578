"""`be.backtest`: forecast from past dates with what was known then, and score the results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, as_names, listed, require_count, unknown_name, warn
from bayesepi._types import AxesArgument, Data, Dates, Key, Panels, PathLike
from bayesepi.analysis import scores as metrics
from bayesepi.analysis.scoring_table import horizons, score_table
from bayesepi.jobs.resume import Results, Task, run_batch, seed_for
from bayesepi.model.model import Model
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import (
    moments_of,
    time_dim,
)
from bayesepi.workflow.batch import origin_forecasts
from bayesepi.workflow.batch.baseline import by_chain_ladder, persistence
from bayesepi.workflow.batch.fit_task import (
    BatchObserve,
    BatchParams,
    BatchStart,
    Specification,
    asked_for,
    grouped,
    observations_in,
    report_columns_of,
)
from bayesepi.workflow.batch.forecast_files import ForecastStore
from bayesepi.workflow.batch.vintages import Vintages
from bayesepi.workflow.results.alignment import as_dataset, other_spacing, over_same_spans
from bayesepi.workflow.results.forecast import Forecast, monthly

if TYPE_CHECKING:
    from distributed import Client

_NOWCAST_DAYS = 7
_INTERVALS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
_AVERAGED = [
    *("wis", "dispersion", "overprediction", "underprediction", "crps", "bias"),
    *("coverage_50", "coverage_90", "baseline_wis"),
]
_NOT_LABELS = ["origin", "date", "time", "horizon", "median", "actual", "failed_draws", *_AVERAGED]


class Backtest:
    """What `be.backtest` returns.

    `forecasts`, `failures`, `warnings` and `files` are dicts by origin, or by (*group, origin).
    `reused` lists the forecasts that were taken from the folder.

    Args:
        results: What the batch's jobs gave.
        contexts: What each forecast was made from: its `data`, `origin`, `days`, `seed` and any
            `group`.
        actual: The table to score against, by group; under None if there are no groups.
        by: The columns that tell the groups apart.

    >>> import bayesepi as be
    >>> options = {"origins": "1978-02-02", "sampler": "laplace", "workers": 1, "progress": False}
    >>> result = be.backtest(fit.model, fit.data, fit.params, fit.observe, fit.start, **options)
    >>> result.score()["horizon"].tolist()
    [1, 2]
    >>> axes = result.plot()
    """

    def __init__(
        self,
        results: Results,
        contexts: Mapping[Key, Mapping[str, Any]],
        actual: Mapping[Key, pd.DataFrame],
        by: list[str],
    ) -> None:
        self.forecasts: dict[Key, Forecast] = results.values
        self.failures, self.warnings = results.failures, results.warnings
        self.files, self.reused = results.files, results.reused
        self._contexts, self._actual, self._by = contexts, actual, by
        self._scores: dict[str, pd.DataFrame] = {}

    @cached_property
    def _outcomes(self) -> dict[Any, tuple[xr.Dataset, xr.Dataset]]:
        """For each forecast that has a target: all the actual values, and those of its targets."""
        outcomes = {}
        for key, forecast in self.forecasts.items():
            table = self._actual.get(self._contexts[key].get("group"))
            if table is None:
                continue
            actual = as_dataset(forecast, table)
            draws = over_same_spans(forecast, actual)
            is_target = draws[time_dim(draws)] > self._contexts[key]["origin"]
            if forecast.is_nowcast:
                is_target = draws.notnull().any(("chain", "draw"))[list(set(actual) & set(draws))]
            targets = actual.reindex_like(draws).where(is_target)
            if any(each.notnull().any() for each in targets.values()):
                outcomes[key] = actual, targets
        if not outcomes:
            raise InputError(
                "No forecast has an actual value yet. Give earlier origins, or later data as actual=."
            )
        return outcomes

    def score(self, scale: str = "natural") -> pd.DataFrame:
        """A row of `forecast.score` for each target with an actual value, and `baseline_wis`.

        `horizon` is since `origin`, in the units of `forecast.score`.

        Args:
            scale: "natural", or "log" to take the weighted interval score and CRPS of log(1 + x).
        """
        if scale not in self._scores:
            self._scores[scale] = pd.concat(self._scored(scale), ignore_index=True)
        return self._scores[scale].copy()

    def _scored(self, scale: str) -> Iterator[pd.DataFrame]:
        for key, (actual, targets) in self._outcomes.items():
            forecast, context = self.forecasts[key], self._contexts[key]
            known = as_dataset(forecast, context["data"])
            if any(other_spacing(forecast, column, known) for column in forecast.columns):
                known = forecast.observed  # A function has added the rows up.
            for column, kind in forecast.columns.items():
                if kind.reported in context["data"]:
                    completed = by_chain_ladder(forecast, column, context["data"])
                    known = xr.merge([known.drop_vars(column), completed], join="outer")
            baseline = replace(forecast, draws=persistence(forecast, known, context["seed"]))
            table, naive = (
                score_table(
                    over_same_spans(each, actual),
                    targets,
                    context["origin"],
                    scale,
                    monthly(forecast),
                )
                for each in (forecast, baseline)
            )
            labels = dict(zip([*self._by, "origin"], key if self._by else [key], strict=True))
            table = table.assign(**labels, baseline_wis=naive["wis"])
            yield table[[*labels, *table.columns.drop(list(labels))]]

    def summary(self, by: str | Sequence[str] = "horizon", scale: str = "natural") -> pd.DataFrame:
        """Mean scores for each horizon, or for any other grouping of the targets.

        `skill` is the mean WIS over the baseline's, so below 1 is better. Over several series
        (groups, columns or strata) it is the geometric mean of those ratios that are finite and
        above 0, so that the largest series does not decide it.

        Args:
            by: The column, or columns, of `score()` to group by; () for one overall row.
            scale: "natural", or "log" to take the weighted interval score and CRPS of log(1 + x).
        """
        table, names = self.score(scale), as_names(by)
        for name in names:
            if name not in table:
                raise unknown_name("column of the scores called", name, table.columns)
        series = list(table.columns.drop(_NOT_LABELS, errors="ignore"))
        groups = table.groupby(names or np.full(len(table), "all"), dropna=False)
        summary = groups[_AVERAGED].mean()
        summary.insert(0, "skill", [_skill(rows, series) for _, rows in groups])
        return summary.assign(targets=groups.size())

    def calibration(self) -> pd.DataFrame:
        """The share of actual values inside each central interval (rows), by horizon (columns)."""
        parts = []
        for key, (actual, targets) in self._outcomes.items():
            matched = over_same_spans(self.forecasts[key], actual)
            for name, values in targets.items():
                draws = matched[name].transpose("chain", "draw", *values.dims)
                in_months = name in monthly(self.forecasts[key])
                ahead = horizons(moments_of(values), self._contexts[key]["origin"], in_months)
                inside = {p: metrics.covered(draws, values, p).ravel() for p in _INTERVALS}
                each = values[time_dim(values)].copy(data=ahead).broadcast_like(values)
                index = pd.Index(each.transpose(*values.dims).to_numpy().ravel(), name="horizon")
                parts.append(pd.DataFrame(inside, index).dropna())
        return pd.concat(parts).groupby("horizon").mean().T.rename_axis("interval")

    def plot(self, ax: AxesArgument = None, *, scale: str = "natural") -> Panels:
        """Skill by horizon, beside the intervals' calibration. Returns the two Axes.

        Args:
            ax: Two Axes to draw on. By default it makes a figure.
            scale: "natural", or "log" for the skill on log(1 + x).
        """
        from bayesepi.reporting.backtest_plots import plot_backtest

        skill = self.summary("horizon", scale)["skill"]
        kind = next(iter(next(iter(self.forecasts.values())).columns.values()))
        return plot_backtest(
            skill, self.calibration(), ax, "month" if kind.months else kind.span_unit
        )

    def __repr__(self) -> str:
        head = f"Backtest of {len(self.forecasts):,} forecast{'s' * (len(self.forecasts) != 1)}"
        head += f" ({len(self.failures):,} more failed)" if self.failures else ""
        try:
            overall = self.summary(()).iloc[0]
        except InputError as error:
            return f"{head}. {error}"
        nowcasts = any(each.is_nowcast for each in self.forecasts.values())
        return (
            f"{head}: the weighted interval score is {overall['skill']:.2f} times that of "
            f"{'the baseline' if nowcasts else 'persistence'}, and "
            f"90% intervals cover {overall['coverage_90']:.0%} of "
            f"{overall['targets']:,.0f} targets."
        )


def _skill(rows: pd.DataFrame, series: list[str]) -> float:
    both = rows.dropna(subset=["wis", "baseline_wis"])
    totals = both.groupby(series, dropna=False)[["wis", "baseline_wis"]].sum()
    totals = totals[(totals > 0).all(axis=1)]
    return float(np.exp(np.log(totals["wis"] / totals["baseline_wis"]).mean()))


def backtest(
    model: Model | Callable[..., Forecast],
    data: Data | PathLike | Mapping[Any, Data | PathLike],
    params: BatchParams = None,
    observe: BatchObserve = None,
    start: BatchStart = None,
    *,
    days: float = 28,
    reports: int | None = None,
    nowcast: float | None = None,
    reported: str | None = None,
    origins: Dates | None = None,
    actual: Data | PathLike | None = None,
    by: str | Sequence[str] = (),
    strata: str | Sequence[str] = (),
    read: Callable[[Path], pd.DataFrame] | None = None,
    folder: PathLike | None = None,
    executor: "Client | None" = None,
    workers: int | None = None,
    timeout: float | None = None,
    seed: int | None = None,
    progress: bool = True,
    **sampling: Any,
) -> Backtest:
    """Refit at each of the `origins` on what was known by then, and forecast `days` past it.

    A fit that fails is reported, and spoils no other. Only later rows of `data` are withheld: a
    covariate's values after the origin are used, unless `params` is a function that cuts them off.

    Args:
        model: A `be.Model`, or a function that returns a `Forecast`. The function may have any of
            the arguments `data` (the rows known), `origin`, `group`, `days` and `seed`. With one,
            leave out `params`, `observe`, `start` and `sampling`.
        data: One table, or vintages: a folder of files with a date in each name, or {date: a table
            or a file}.
        params: As for `be.fit`, or a function that returns it, with any of the arguments listed
            under `model`.
        observe: As for `be.fit`, or such a function.
        start: As for `be.fit`, or such a function.
        days: How many days past each origin to forecast; with no calendar, how many of the model's
            unit.
        reports: In place of `days`, how many reports after the last one known. It needs a `be.Model`.
        nowcast: How many days up to each origin to nowcast as well; their horizons are 0 and below.
            By default 7 for a reporting triangle, and else none. With it, `days` may be 0.
        reported: The column of `data` with the dates of report, if `model` or `observe` is a function.
        origins: The date, or dates, to forecast from; by default those of the vintages. One table
            has no default.
        actual: The table or file to score against; by default `data`, or its last vintage.
        by: A column, or columns, each value of which is backtested on its own.
        strata: Any label columns of the data, if `model` is a function.
        read: A function from a path to a table, where `be.read` needs help.
        folder: Where each forecast is saved as it ends. A rerun makes only those that are missing
            or whose inputs have changed. By default nothing is saved.
        executor: A `dask.distributed.Client`, to run the fits on a cluster.
        workers: Processes on this machine, by default one a core, with 1 GB of free memory for
            each. Give this or `executor`.
        timeout: Seconds after which a fit is stopped, and counts as failed. By default there is no
            limit.
        seed: A forecast's random numbers depend on this, its origin and its group alone. None is
            the same as 0.
        progress: Whether to report how many fits are done, and the time left.
        **sampling: `be.fit`'s `sampler`, `draws`, `tune`, `chains`, `target_accept` and `particles`.

    >>> import bayesepi as be
    >>> result = be.backtest(
    ...     be.models.sir(),
    ...     be.datasets.boarding_school(),
    ...     params={"N": 763, "I0": 1, "gamma": 0.5},
    ...     observe={"in_bed": be.Prevalence("I", overdispersion=0.1)},
    ...     start="1978-01-21",
    ...     origins=["1978-01-28", "1978-01-30"],
    ...     days=3,
    ...     sampler="laplace",
    ...     workers=1,
    ...     progress=False,
    ... )
    Default prior: beta ~ LogNormal(mu=-0.6931, sigma=1)
    >>> result.summary()["targets"].to_dict()
    {1: 2, 2: 2, 3: 2}
    """
    names, labels, unit = as_names(by), as_names(strata), "day"
    reports = None if reports is None else require_count("reports", reports)
    if taken := [name for name in names if name in (*_NOT_LABELS, "column") and name != "time"]:
        raise InputError(
            f"The scores have their own column {listed(taken)}. Rename it in the data."
        )
    if callable(model):
        given = {
            "params": params,
            "observe": observe,
            "start": start,
            "reports": reports,
            **sampling,
        }
        if unused := [name for name, value in given.items() if value is not None]:
            raise InputError(
                f"{listed(unused)} apply to a be.Model, and a function was given. If it makes a "
                "model, call it, as in be.models.sir(); if it forecasts, leave them out."
            )
    else:
        specification = Specification(model, params, observe, start, sampling)
        labels, unit = [*specification.structure.coords], specification.structure.unit
    fixed, late = observations_in(observe), report_columns_of(observe, reported)
    vintages = Vintages(data, names, [x for x in labels if x not in names], read, unit, late)
    if vintages.are_dated:
        _warn_of_one_as_of(fixed)
    back = vintages.clock.span(_NOWCAST_DAYS * bool(late) if nowcast is None else nowcast)
    if back and fixed and not any(each.is_dated_by_event for each in fixed.values()):
        raise InputError("nowcast= needs a column with reported= or as_of=. Leave it out.")
    if back and not late and actual is None:
        raise InputError(
            "A nowcast is scored against final counts, which the last dates of `data` are not. Give "
            "them as actual=."
        )
    days = vintages.clock.span(days, may_be_zero=back > 0)
    truth = grouped(vintages.latest if actual is None else vintages.table(actual), names)

    contexts: dict[Any, dict[str, Any]] = {}
    for origin in vintages.origins(origins):
        for group, rows in grouped(vintages.known(origin), names).items():
            key = origin if not names else (*group, origin) if len(names) > 1 else (group, origin)  # type: ignore[misc]
            contexts[key] = {
                "data": rows.iloc[:, 0] if vintages.are_series and rows.shape[1] == 1 else rows,
                "origin": origin,
                **({"group": group} if names else {}),
                "days": days,
                "seed": seed_for(key, seed),
            }

    def task_for(key: Any) -> Task:
        context = contexts[key]
        if not callable(model):
            origin, later = context["origin"], truth.get(context.get("group"))
            finish = partial(origin_forecasts.from_fit, origin, days, reports)
            # Rows by the day add up to any dated report. Other rows must lie on the reports' times.
            if later is not None and not late and (reports or vintages.clock != Clock()):
                times = origin_forecasts.uneven_times(
                    context["data"].index, later.index, origin, days, reports
                )
                if times:
                    finish = partial(origin_forecasts.at_times, origin, times)
            if back:
                finish = partial(origin_forecasts.with_nowcast, origin, back, days, reports)
            return specification.task(context, finish)
        call = partial(model, **asked_for(model, context, "the model"))
        run = partial(origin_forecasts.from_function, call, context["origin"], days, back)
        return Task(run, lambda: run)

    running = {"executor": executor, "workers": workers, "timeout": timeout, "progress": progress}
    results = run_batch(contexts, task_for, ForecastStore(), folder, **running)
    return Backtest(results, contexts, truth, names)


def _warn_of_one_as_of(observe: Mapping[str, Any]) -> None:
    if fixed := [
        name for name, each in observe.items() if getattr(each, "as_of", None) is not None
    ]:
        warn(
            f"{listed(fixed)} has one as_of= for all the vintages, so the last reports of earlier ones "
            "are taken as complete. Give a function, as in observe=lambda origin: "
            f"{{{fixed[0]!r}: be.Incidence(..., as_of=origin)}}."
        )
