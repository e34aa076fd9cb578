"""Forecasts of `be.Proportion` and `be.Shares`: the share or, for a sample of given size, counts."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.observations.share_likelihood import ShareModel
from bayesepi.observations.windows import Spans
from bayesepi.problem.problem import Problem
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import format_date, snapped, some_dates


def counted(problem: Problem) -> dict[str, ShareModel]:
    """The columns that are counts of so many tested."""
    return {
        column: each
        for column, each in problem.observers.items()
        if isinstance(each, ShareModel) and each.is_counted
    }


def by_column(problem: Problem, of: Any) -> dict[str, Any]:
    """A user's numbers to be tested."""
    columns = counted(problem)
    if of is not None and not columns:
        raise InputError("of= is for be.Shares, or a be.Proportion that has of=. Leave it out.")
    if not isinstance(of, Mapping):
        return {} if of is None else dict.fromkeys(columns, of)
    for column in of:
        if column not in columns:
            raise unknown_name("be.Proportion with of= called", column, columns)
    return dict(of)


def to_be_tested(observer: ShareModel, spans: Spans, is_ahead: np.ndarray, of: Any) -> np.ndarray:
    """For each entry ahead, from a number or a dated Series; the same in each stratum."""
    if isinstance(of, pd.Series):
        index = snapped(
            observer.axis.clock.moments(of.index, "The index of of="), spans.until.unique()
        )
        if index.has_duplicates:
            raise InputError(f"of= has {listed(index[index.duplicated()], 3)} twice. Keep one.")
        numbers = (
            pd.to_numeric(of, errors="coerce").set_axis(index).reindex(spans.until).to_numpy(float)
        )
    else:
        numbers = np.full(len(spans.until), of if isinstance(of, Real) else np.nan, float)
    if (wrong := is_ahead & ~((numbers >= 1) & (numbers % 1 == 0))).any():
        raise InputError(
            "of= must be a whole number above 0, or a dated Series of them; it is not on "
            f"{some_dates(spans.until[wrong].unique())}."
        )
    return numbers


def listed_by_date(of: Any, clock: Clock) -> list[list[Any]]:
    """A user's numbers to be tested, as pairs with their dates in words. One number has the date ""."""
    if not isinstance(of, pd.Series):
        return [] if of is None else [["", float(of)]]
    numbers = pd.to_numeric(of, errors="coerce").set_axis(
        clock.moments(of.index, "The index of of=")
    )
    return [[format_date(date), float(number)] for date, number in numbers.dropna().items()]


def as_shares(problem: Problem, counts: xr.Dataset, columns: list[str]) -> xr.Dataset:
    """Those columns of data or of in-sample draws, over the numbers tested."""
    shares = {}
    for column in columns:
        observer = counted(problem)[column]
        dates, labels = observer.reports.dates, observer.grouping.labels
        tested = observer.reports.wholes_at(Spans.grid(dates, dates, observer.series))
        coords = {problem.clock.dim: dates, **labels}
        tested = np.where(tested > 0, tested, np.nan).reshape([len(x) for x in coords.values()])
        shares[column] = counts[column] / xr.DataArray(tested, coords, list(coords)).reindex_like(
            counts
        )
    return counts.assign(shares)
