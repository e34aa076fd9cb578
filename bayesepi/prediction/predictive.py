"""Predicted reports, on the fitted dates or ahead of them, in the form of the data's own columns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from bayesepi._errors import InputError, warn
from bayesepi._random import stream
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.windows import Spans
from bayesepi.parameters.parameter_set import Values
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction import shares
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.clock import with_unit
from bayesepi.timeline.moments import (
    Moment,
    Moments,
    as_index,
    as_moment,
    elapsed,
    format_date,
    nudged,
)
from bayesepi.timeline.rhythm import usual_gap

# The reports to forecast: how many, or their moments.
Ahead: TypeAlias = int | tuple[Moment, ...]


@dataclass(frozen=True)
class _Grid:
    """The dates to compute for one column, and which of them to show."""

    dates: Moments
    spans: Spans
    shown: np.ndarray


def observed(problem: Problem) -> xr.Dataset:
    """The data, by column, over date and any strata."""
    columns = []
    for column, observer in problem.observers.items():
        coords = {problem.clock.dim: observer.reports.dates, **observer.grouping.labels}
        numbers = observer.reports.table.to_numpy().reshape([len(each) for each in coords.values()])
        columns.append(xr.DataArray(numbers, coords, list(coords), column))
    return with_unit(xr.merge(columns, join="outer"), problem.clock)


def days_for(problem: Problem, reports: Ahead) -> float:
    """How far past the data every column has those reports."""
    if isinstance(reports, tuple):
        return as_moment(float(elapsed(reports[-1], problem.end)), "A span")
    last = max(_next_reports(each, problem.end, reports)[-1] for each in problem.observers.values())
    return as_moment(float(elapsed(last, problem.end)), "A span")


def is_forecast_by_row(observer: ObservationModel, reports: Ahead | None) -> bool:
    """Whether its forecast has every beat of the axis, as it has no rhythm that `days=` keeps to."""
    rhythm = observer.reports.rhythm
    return not reports and (rhythm is None or (rhythm.months > 0 and observer.axis.is_daily))


def predictions(
    draws: Draws,
    days: float,
    changes: Changes | None,
    seed: int,
    reports: Ahead | None = None,
    of: Mapping[str, Any] | None = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Draws with and without observation noise: in sample if `days` is 0, else for the days ahead.

    With `reports`, each column has those, and `days` must reach the last of them. Ahead, a count of
    so many tested becomes a share, unless `of` has the numbers that will be.
    """
    problem, axis = draws.problem, draws.axis(days, changes)
    grids = {
        column: _grid(each, problem.end, axis if days else None, reports)
        for column, each in problem.observers.items()
    }
    if not any(grid.shown.any() for grid in grids.values()):
        gap, unit = math.ceil(days_for(problem, 1)), problem.clock.span_unit
        period = min(each.reports.period or gap for each in problem.observers.values())
        raise InputError(
            f"No report falls within {days} {unit}s: they come every {period:g}. Forecast "
            f"{period:g} {unit}s or more, or give reports= instead."
        )
    axis = axis.showing(*(grid.dates for grid in grids.values()))
    counted = shares.counted(problem) if days else {}
    tested = {
        column: shares.to_be_tested(
            each, grids[column].spans, grids[column].shown.repeat(each.series), of[column]
        )
        for column, each in counted.items()
        if of and column in of
    }

    def measure(
        observer: ObservationModel, parameter_values: Values, solutions: np.ndarray
    ) -> dict[str, np.ndarray]:
        arguments = (solutions, parameter_values, axis, grids[observer.column].spans)
        results = observer.predictive(*arguments, complete=days > 0)
        if observer.column in counted:
            wholes = tested.get(observer.column, 1.0)
            results["mean"] = wholes * counted[observer.column].share(*arguments)
            results["of"] = np.broadcast_to(wholes, results["mean"].shape)
        if days and observer.reports.as_of is not None and observer.reports.are_increments:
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
        draw = (
            counted[column].untested if column in counted.keys() - tested.keys() else observer.noisy
        )
        noisy[:, needed] = draw(
            {name: numbers[:, needed] for name, numbers in measured[column].items()},
            stream(seed, f"noise {days > 0} {column}"),
        )
        labels = {axis.dim: grid.dates[grid.shown], **observer.grouping.labels}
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


def _next_reports(observer: ObservationModel, end: Moment, count: int) -> Moments:
    """Up to the last of `count` after `end`. Uneven reports go on from there at their usual gap."""
    rhythm, last = observer.reports.rhythm, observer.reports.dates[-1]
    if rhythm is None:
        usual = usual_gap(observer.reports.dates)
        if observer.axis.is_discrete:
            beat = observer.axis.beat
            steps = max(round(usual.step / beat.step), 1)
            usual = replace(beat, step=steps * beat.step, months=steps * beat.months)
        return usual.after(end, np.arange(last == end, count + 1))
    passed = np.floor(rhythm.count(last, as_index([end]))[0])
    return rhythm.after(last, np.arange(1, passed + count + 1))


def _ahead(observer: ObservationModel, end: Moment, axis: TimeAxis, count: Ahead | None) -> Moments:
    """The dates after a column's last report, those up to `end` included."""
    rhythm, last = observer.reports.rhythm, observer.reports.dates[-1]
    if isinstance(count, tuple):
        if not (rhythm and observer.reports.unit.per_period):
            return as_index(list(count))
    elif count:
        return _next_reports(observer, end, count)
    if rhythm is None or is_forecast_by_row(observer, count):
        dates = axis.dates[axis.shown]
    else:
        dates = rhythm.between(last, last, axis.end)
    return dates[dates > nudged(last)]


def _grid(
    observer: ObservationModel, end: Moment, longer: TimeAxis | None, count: Ahead | None
) -> _Grid:
    """For the fitted dates or, with a `longer` axis, for those after `end`."""
    reports, start = observer.reports, observer.axis.start
    dates, fitted = reports.dates, len(reports.dates)
    if longer is not None:
        dates = as_index(dates.append(_ahead(observer, end, longer, count)))
    after = reports.starts(dates)
    if reports.cover_periods:
        after = as_index(reports.starts(reports.dates).append(dates[fitted - 1 : -1]))
    shown = np.asarray(nudged(dates) >= start if longer is None else dates > nudged(end))
    if reports.unit.per_period:  # Only part of such a report lies after the start.
        shown &= nudged(after) >= start
    return _Grid(dates, Spans.grid(after, dates, observer.series), shown)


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
