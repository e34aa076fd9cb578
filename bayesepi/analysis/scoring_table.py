"""Every score of a forecast, in one table."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed
from bayesepi.analysis import scores
from bayesepi.timeline.moments import (
    DAYS_IN,
    Moment,
    Moments,
    as_index,
    as_moment,
    elapsed,
    format_date,
    moments_of,
    time_dim,
)


def score_table(
    draws: xr.Dataset,
    actual: xr.Dataset,
    origin: Moment,
    scale: str = "natural",
    monthly: Collection[str] = (),
) -> pd.DataFrame:
    """One row for each column, stratum and forecast date that has an actual value.

    `horizon` is as from `horizons`. `scale` applies to `wis`, its parts and `crps`. `bias` is
    |median - actual| / actual, and NaN unless the actual value is above 0. The coverages are 1 or
    0, so that they average to a share. `failed_draws` counts the draws that had to be left out.

    >>> dates = {"date": pd.to_datetime(["2024-01-08"])}
    >>> draws = xr.Dataset({"cases": (("chain", "draw", "date"), [[[8], [12]]])}, dates)
    >>> actual = xr.Dataset({"cases": ("date", [8])}, dates)
    >>> score_table(draws, actual, pd.Timestamp("2024-01-01"))[["horizon", "median", "bias"]]
       horizon  median  bias
    0        7    10.0  0.25
    """
    names = [name for name in draws.data_vars if name in actual.data_vars]
    if not names:
        raise InputError(
            f"The actual values need one of the forecast's columns, {listed(draws.data_vars)}; "
            f"got {listed(actual.data_vars)}."
        )
    tables = [
        _score_column(draws[name], actual[name], origin, scale, name in monthly) for name in names
    ]
    tables = [table for table in tables if table is not None]
    if not tables:
        dates = moments_of(draws)
        raise InputError(
            f"No actual value falls on the forecast's dates, {format_date(dates.min())} to "
            f"{format_date(dates.max())}, and strata. Give data that cover them."
        )
    table = pd.concat(tables, ignore_index=True)
    first = ["column", *(dim for dim in draws.dims if dim in table and dim != time_dim(draws))]
    return table[[*first, *table.columns.drop(first)]]


def horizons(moments: Moments, origin: Moment, in_months: bool) -> np.ndarray:
    """Since `origin`: days, or months for reports by the calendar's months, or the model's unit."""
    spans = elapsed(moments, as_moment(origin, "origin"))
    # A part of a month counts as one, but the three days by which months differ do not.
    return as_index(
        np.ceil(spans / DAYS_IN["month"] - 0.1) if in_months else spans.round(9)
    ).to_numpy()


def _score_column(
    draws: xr.DataArray, actual: xr.DataArray, origin: Moment, scale: str, in_months: bool
) -> pd.DataFrame | None:
    along = time_dim(draws)
    strata = [dim for dim in draws.dims if dim not in ("chain", "draw", along)]
    dims = [*strata, along]
    if set(actual.dims) != set(dims):
        raise InputError(
            f"The actual values of {draws.name!r} must run over {listed(dims)}, as its forecast "
            f"does; got {listed(actual.dims)}."
        )
    if not all(index.is_unique for index in actual.indexes.values()):
        raise InputError(f"The actual values of {draws.name!r} repeat a date or label; keep one.")
    series = actual.reindex_like(draws).transpose(*dims).astype(float).to_series()
    known = series.notna().to_numpy()
    if not known.any():
        return None
    truth = series.to_numpy()[known]
    values = draws.transpose("chain", "draw", *dims).to_numpy().reshape(-1, known.size)[:, known]

    keys = series.index[known].to_frame(index=False)
    median = pd.DataFrame(values).median().to_numpy()
    parts = scores.wis_parts(values, truth, scale=scale)
    scored = {
        "column": draws.name,
        "horizon": horizons(pd.Index(keys[along]), origin, in_months),
        "median": median,
        "actual": truth,
        "bias": np.abs(median - truth) / np.where(truth > 0, truth, np.nan),
        "wis": sum(parts),
        **parts._asdict(),
        "crps": scores.crps(values, truth, scale=scale),
        "coverage_50": scores.covered(values, truth, 0.5),
        "coverage_90": scores.covered(values, truth, 0.9),
        "failed_draws": np.isnan(values).sum(axis=0),
    }
    if taken := set(strata) & set(scored):
        raise InputError(f"The score table has its own column {listed(taken)}; rename the stratum.")
    return keys.assign(**scored)
