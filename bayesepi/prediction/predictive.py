"""Predicted reports, on the fitted dates or ahead of them, in the form of the data's own columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, warn
from bayesepi._random import stream
from bayesepi.model.time_axis import (
    DAY,
    format_date,
)
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.windows import Spans
from bayesepi.parameters.parameter_set import Values
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem


@dataclass(frozen=True)
class _Grid:
    """The dates to compute for one column, and which of them to show."""

    dates: pd.DatetimeIndex
    spans: Spans
    shown: np.ndarray


def observed(problem: Problem) -> xr.Dataset:
    """The data, by column, over date and any strata."""
    columns = []
    for column, observer in problem.observers.items():
        coords = {"date": observer.reports.dates, **observer.grouping.labels}
        numbers = observer.reports.table.to_numpy().reshape([len(each) for each in coords.values()])
        columns.append(xr.DataArray(numbers, coords, list(coords), column))
    return xr.merge(columns, join="outer")


def predictions(
    draws: Draws, days: int, changes: Changes | None, seed: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """Draws with and without observation noise: in sample if `days` is 0, else for the days ahead."""
    problem, axis = draws.problem, draws.axis(days)
    grids = {column: _grid(each, problem.end, days) for column, each in problem.observers.items()}
    if not any(grid.shown.any() for grid in grids.values()):
        period = min(each.reports.period or 1 for each in problem.observers.values())
        raise InputError(
            f"No report falls within {days} days: they come every {period}. Forecast {period} days or more."
        )

    def measure(
        observer: ObservationModel, parameter_values: Values, solutions: np.ndarray
    ) -> dict[str, np.ndarray]:
        arguments = (solutions, parameter_values, axis, grids[observer.column].spans)
        results = observer.predictive(*arguments, complete=days > 0)
        if days and observer.observation.as_of is not None:
            results["so far"] = observer.expected(*arguments)
        return results

    measured = draws.by_column(measure, axis, changes, seed)
    needs_baseline = (
        changes and days and any(each.reports.are_increments for each in problem.observers.values())
    )
    baseline = draws.by_column(measure, axis, None, seed) if needs_baseline else measured
    noisy_columns: list[xr.DataArray] = []
    expected_columns: list[xr.DataArray] = []
    for column, observer in problem.observers.items():
        grid, expected = grids[column], measured[column]["mean"]
        needed = np.repeat(grid.shown, observer.series)
        if observer.reports.are_increments:
            needed = _follows_anchor(observer, grid, ahead=days > 0).ravel()
            if days:
                _warn_of_a_doubtful_anchor(observer)
        noisy = np.zeros_like(expected)
        noisy[:, needed] = observer.noisy(
            {name: numbers[:, needed] for name, numbers in measured[column].items()},
            stream(seed, f"noise {days > 0} {column}"),
        )
        labels = {"date": grid.dates[grid.shown], **observer.grouping.labels}
        for numbers, columns in ((noisy, noisy_columns), (expected, expected_columns)):
            if observer.reports.are_increments:
                numbers = _running_totals(observer, grid, np.where(needed, numbers, 0.0), days > 0)
                if days:
                    unchanged = baseline[column]["mean"]
                    so_far = baseline[column].get("so far", unchanged)
                    numbers += _anchor_shift(observer, grid, expected, unchanged, so_far)
            numbers = numbers.reshape(len(draws), -1, observer.series)[:, grid.shown]
            columns.append(draws.labelled(numbers, labels, column))
    return xr.merge(noisy_columns, join="outer"), xr.merge(expected_columns, join="outer")


def _warn_of_a_doubtful_anchor(observer: ObservationModel) -> None:
    reports = observer.reports
    last = reports.dates[_anchors(observer, ahead=True)][reports.spans.series]
    if (left_out := ~reports.usable & (reports.spans.until == last)).any():
        warn(
            f"The forecast of {observer.column!r} goes on from the total of "
            f"{format_date(last[left_out][0])}, though its change was left out of the fit. That is right "
            "after a revision; if the total is a mistake, set it to NaN."
        )


def _grid(observer: ObservationModel, end: pd.Timestamp, days: int) -> _Grid:
    reports = observer.reports
    dates = reports.dates
    if days:
        step = (reports.period or 1) * DAY
        dates = dates.append(
            pd.date_range(dates[-1] + step, end + days * DAY, freq=step, unit="ns")
        )
    after = reports.starts(dates)
    shown = np.asarray(dates > end if days else dates >= observer.axis.start)
    if reports.unit.per_period:  # Only part of such a report lies after the start.
        shown &= after >= observer.axis.start
    return _Grid(dates.rename("date"), Spans.grid(after, dates, observer.series), shown)


def _anchors(observer: ObservationModel, ahead: bool) -> np.ndarray:
    """The row of each series' first report or, for a forecast, of its last."""
    present = observer.reports.table.notna().to_numpy()
    return len(present) - 1 - present[::-1].argmax(axis=0) if ahead else present.argmax(axis=0)


def _follows_anchor(observer: ObservationModel, grid: _Grid, ahead: bool) -> np.ndarray:
    return np.arange(len(grid.dates))[:, None] > _anchors(observer, ahead)


def _anchor_shift(
    observer: ObservationModel,
    grid: _Grid,
    changed: np.ndarray,
    unchanged: np.ndarray,
    so_far: np.ndarray,
) -> np.ndarray:
    """What the last total gains from late reports, and in proportion from a change in the past."""
    past = _follows_anchor(observer, grid, ahead=False) & ~_follows_anchor(
        observer, grid, ahead=True
    )
    changed, unchanged, so_far = (
        (x.reshape(len(x), -1, observer.series) * past).sum(axis=1, keepdims=True)
        for x in (changed, unchanged, so_far)
    )
    table, each = observer.reports.table.to_numpy(), np.arange(observer.series)
    reported = table[_anchors(observer, True), each] - table[_anchors(observer, False), each]
    late = unchanged - so_far
    relative = np.divide(
        changed - unchanged, unchanged, out=np.zeros_like(late), where=unchanged > 0
    )
    return (late + (reported + late) * relative).round()


def _running_totals(
    observer: ObservationModel, grid: _Grid, increments: np.ndarray, ahead: bool
) -> np.ndarray:
    """Increments added to a reported total. A change that was left out of the fit stays as reported."""
    reports, anchors = observer.reports, _anchors(observer, ahead)
    increments = increments.reshape(len(increments), -1, observer.series)
    if not ahead:
        increments = np.where(_follows_anchor(observer, grid, ahead), increments, 0.0)
        left_out = reports.spans[~reports.usable]
        for series, after, until, change in zip(
            left_out.series,
            left_out.after,
            left_out.until,
            reports.values[~reports.usable],
            strict=True,
        ):
            increments[:, (grid.dates > after) & (grid.dates <= until), series] = 0.0
            increments[:, grid.dates == until, series] = change
    totals = reports.table.to_numpy()[anchors, np.arange(observer.series)] + increments.cumsum(
        axis=1
    )
    return np.where(np.arange(len(grid.dates))[:, None] >= anchors, totals, np.nan)
