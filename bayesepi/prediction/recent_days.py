"""The last days' complete counts, where the reports do not give them, to fill out a hub's first week."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._random import stream
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.windows import Spans
from bayesepi.prediction.draws import Draws
from bayesepi.timeline.moments import DAY

_DAYS = 6


def completed(draws: Draws, seed: int) -> xr.Dataset:
    """The last six days of each count in full, if any is incomplete, masked or irregularly reported."""
    problem, columns = draws.problem, []
    for column, observer in problem.observers.items():
        reports = observer.reports
        if (
            not problem.axis.is_daily
            or not reports.unit.per_period
            or reports.period not in (1, None)
        ):
            continue
        if reports.period is None:
            dates = problem.dates[1:][-_DAYS:]
            numbers = _day_by_day(draws, observer, dates, seed)
        else:
            dates = reports.dates[reports.dates > problem.start][-_DAYS:]
            left_out = reports.spans[~reports.usable]
            masked = np.zeros((len(dates), observer.series), dtype=bool)
            rows = dates.get_indexer(left_out.until)
            masked[rows[rows >= 0], left_out.series[rows >= 0]] = True
            if not masked.any() and reports.as_of is None:
                continue
            measured = _predicted(draws, observer, dates, seed)
            reported = np.where(masked, 0.0, reports.table.loc[dates].to_numpy()).ravel()
            numbers = reported + _unreported(observer, measured, masked.ravel(), reported, seed)
        labels = {"date": dates.rename("date"), **observer.grouping.labels}
        columns.append(draws.labelled(numbers, labels, column))
    return xr.merge(columns, join="outer")


def _predicted(
    draws: Draws, observer: ObservationModel, dates: pd.DatetimeIndex, seed: int
) -> dict[str, np.ndarray]:
    """Over (draw, date x series): what `noisy` needs for each whole day, and its mean "so far"."""
    spans, axis = Spans.grid(dates - DAY, dates, observer.series), draws.problem.axis

    return draws.measured(
        lambda given, solutions: observer.outstanding(solutions, given, axis, spans),
        axis,
        seed=seed,
    )


def _unreported(
    observer: ObservationModel,
    measured: dict[str, np.ndarray],
    masked: np.ndarray,
    so_far: np.ndarray | float,
    seed: int,
) -> np.ndarray:
    """Draws of what is still due, and of the whole of each `masked` day."""
    outstanding = {**measured, "so far": np.where(masked, 0.0, measured["so far"])}
    rng = stream(seed, f"late {observer.column}")
    return observer.still_to_come(outstanding, np.where(masked, np.nan, so_far), rng)


def _day_by_day(
    draws: Draws, observer: ObservationModel, dates: pd.DatetimeIndex, seed: int
) -> np.ndarray:
    """Each fitted report shared among its days, since a week may begin within it. Other days are drawn."""
    is_recent = np.asarray(observer.spans.until >= dates[0])
    spans, totals = observer.spans[is_recent], observer.observed[is_recent]
    days = pd.date_range(min([dates[0], *(spans.after + DAY)]), dates[-1], unit="ns")
    measured = _predicted(draws, observer, days, seed)
    # Shares of noisy days, so that the split is as uncertain as a day's count is.
    rng, means = stream(seed, f"shares {observer.column}"), measured["so far"]
    noisy = observer.noisy({**measured, "mean": means}, rng).clip(0)
    reported, masked = np.zeros_like(means), np.ones(means.shape[1], dtype=bool)
    for series, after, until, total in zip(
        spans.series, spans.after, spans.until, totals, strict=True
    ):
        own = np.flatnonzero((days > after) & (days <= until)) * observer.series + series
        weights = np.where(
            noisy[:, own].any(axis=1, keepdims=True), noisy[:, own], means[:, own] + 1e-300
        )
        running = weights.cumsum(axis=1)
        running = total * (running / running[:, -1:])
        if observer.family.whole:  # Rounded at random, which keeps each day's mean and the total.
            running = np.floor(running + rng.random((len(running), 1)))
        reported[:, own], masked[own] = np.diff(running, axis=1, prepend=0.0), False
    return (reported + _unreported(observer, measured, masked, np.nan, seed))[
        :, -len(dates) * observer.series :
    ]
