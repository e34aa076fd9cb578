"""The fitted dates' final counts: what is in, and draws of what is still to come."""

import numpy as np
import xarray as xr

from bayesepi._errors import InputError
from bayesepi._random import stream
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.windows import Spans
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem


def incomplete(problem: Problem) -> dict[str, ObservationModel]:
    """The columns whose last dates still await reports."""
    return {name: x for name, x in problem.observers.items() if x.reports.as_of is not None}


def require_incomplete(problem: Problem) -> None:
    if not incomplete(problem):
        raise InputError(
            "Every column is taken as complete, so there is nothing to nowcast. Observe a reporting "
            "triangle, as in be.Incidence('onsets', reported='report_date'), or give delay= and as_of=."
        )


def _late(
    draws: Draws, observer: ObservationModel, spans: Spans, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Over (draw, entry), with and without noise. An entry that was not fitted tells nothing."""
    axis, fitted = draws.problem.axis, observer.spans
    outstanding = draws.measured(
        lambda given, solutions: observer.outstanding(solutions, given, axis, spans), axis
    )
    known = dict(zip(zip(fitted.series, fitted.until, strict=True), observer.observed, strict=True))
    so_far = np.array([known.get(x, np.nan) for x in zip(spans.series, spans.until, strict=True)])
    noisy = observer.still_to_come(outstanding, so_far, stream(seed, f"late {observer.column}"))
    return noisy, (outstanding["mean"] - outstanding["so far"]).clip(0)


def final_counts(draws: Draws, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    """With and without noise, for each date that has a report, in the form of the data's columns."""
    problem = draws.problem
    both: tuple[list[xr.DataArray], ...] = ([], [])
    for column, observer in incomplete(problem).items():
        reports = observer.reports
        spans = reports.spans[reports.explicable(problem.start)]
        labels = {problem.clock.dim: reports.dates, **observer.grouping.labels}
        for numbers, columns in zip(_late(draws, observer, spans, seed), both, strict=True):
            late = np.zeros((len(draws), *reports.table.shape))
            late[:, reports.dates.get_indexer(spans.until), spans.series] = numbers
            if reports.are_increments:
                late = late.cumsum(axis=1)
            elif reports.are_totals:  # Each total drew the late reports of all its dates afresh.
                late = np.maximum.accumulate(late, axis=1)
            columns.append(draws.labelled(reports.table.to_numpy() + late, labels, column))
    return xr.merge(both[0], join="outer"), xr.merge(both[1], join="outer")
