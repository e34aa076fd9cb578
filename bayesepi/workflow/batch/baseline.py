"""The baseline of a backtest: the last report, give or take changes like those seen before.

A triangle's reports are first completed by the chain ladder, which is the baseline of its nowcast.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import FitWarning
from bayesepi.observations.spec import Incidence
from bayesepi.observations.triangles import triangle_of
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import Moment, Moments, as_index, elapsed, gaps, moments_of, time_dim
from bayesepi.timeline.rhythm import usual_gap
from bayesepi.workflow.results.alignment import beginning
from bayesepi.workflow.results.forecast import Forecast

_DRAWS = 2000
# A walk is read at its nearest step, so uneven reports need finer steps than their gaps.
_STEPS_IN_AN_UNEVEN_GAP = 16


def persistence(forecast: Forecast, known: xr.Dataset, seed: int) -> xr.Dataset:
    """Draws for the columns, dates and strata of `forecast`, made from `known` alone."""
    rng, columns = np.random.default_rng(seed), {}
    for name, kind in forecast.columns.items():
        along, dates = time_dim(forecast.draws), moments_of(forecast.draws)
        like = forecast.draws[name].isel(chain=0, draw=0, drop=True).transpose(along, ...)
        reports = known[name] if name in known else xr.full_like(like, np.nan, float)
        past = reports.reindex({dim: like[dim] for dim in like.dims[1:]}).transpose(*like.dims)
        table = pd.DataFrame(past.to_numpy().reshape(past.sizes[along], -1), moments_of(past))
        step = (kind.rhythm or usual_gap(dates)).step
        if kind.by_report and not kind.rhythm:
            step /= _STEPS_IN_AN_UNEVEN_GAP
        walks = [
            _row_by_row(series.dropna(), dates, beginning(kind, dates, forecast.origin), step, rng)
            if kind.is_irregular_count
            else _walk(series.dropna(), dates, step, kind.rules.accumulates, rng)
            for _, series in table.items()
        ]
        draws = np.stack(walks, axis=-1).reshape(1, _DRAWS, *like.shape)
        # A negative count in the past is a correction, unless the forecast allows for them too.
        if not ((past < 0).any() and (forecast.draws[name] < 0).any()):
            draws = np.maximum(draws, 0)
        columns[name] = xr.DataArray(draws, like.coords, ("chain", "draw", *like.dims))
        if forecast.is_nowcast:
            so_far = past.reindex_like(like)
            columns[name] = columns[name].where(so_far.isnull(), so_far)
    return xr.Dataset(columns)


def by_chain_ladder(forecast: Forecast, column: str, data: pd.DataFrame) -> xr.DataArray:
    """A triangle's counts so far, each over the share that earlier dates had in by then."""
    reported, so_far = str(forecast.columns[column].reported), forecast.observed[column]
    rows = {"date": data.index, "series": 0, "report": data[reported], "count": data[column]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # The fit has given them.
        triangle = triangle_of(
            pd.DataFrame(rows).reset_index(drop=True),
            column,
            Incidence(column, reported=reported),
            Clock.of(forecast.columns[column].span_unit, data.index),
        )
    shares = xr.DataArray(
        triangle.chain_ladder[triangle.last_seen], {time_dim(so_far): triangle.dates}
    )
    return (so_far / shares.where(shares > 0).reindex_like(so_far)).rename(column)


def _row_by_row(
    past: pd.Series, dates: Moments, first: Moment, step: float, rng: np.random.Generator
) -> np.ndarray:
    """Of counts that cover unequal spans, it is the rate that persists. Row 0 begins at `first`."""
    totals = _walk(past.cumsum(), as_index([first, *dates]), step, True, rng)
    if len(past) and first <= past.index[-1]:
        totals[:, 0] = past.sum()
    return np.diff(totals, axis=1)


def _walk(
    past: pd.Series,
    dates: Moments,
    step: float,
    is_total: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """A random walk whose steps are past changes with either sign, as in the FluSight hub's baseline.

    A running total's increments persist, since its level could hardly stay put.
    """
    if len(past) < 1 + is_total:
        return np.full((_DRAWS, len(dates)), np.nan)
    values, steps = past.to_numpy(), gaps(past.index) / step
    if is_total:
        values, steps = np.diff(values) / steps, steps[1:]
    changes = np.diff(values) / np.sqrt(steps) if len(steps) else np.zeros(1)
    ahead = np.maximum(np.round(elapsed(dates, past.index[-1]) / step).astype(int), 1)
    # Each step comes with its mirror image, so that the median is the last report exactly.
    moves = rng.choice([*changes, *-changes], (_DRAWS // 2, ahead.max())).cumsum(axis=1)
    paths = values[-1] + np.concatenate([moves, -moves])
    if is_total:
        paths = past.iloc[-1] + np.maximum(paths, 0).cumsum(axis=1)
    return paths[:, ahead - 1]
