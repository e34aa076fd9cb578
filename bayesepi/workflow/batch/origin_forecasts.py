"""What a backtest forecasts from one origin, out of a fit or a user's function."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from bayesepi._errors import InputError
from bayesepi.prediction.predictive import days_for
from bayesepi.timeline.moments import (
    Moment,
    Moments,
    as_moment,
    elapsed,
    format_date,
    moments_of,
    nudged,
    shifted,
    time_dim,
)
from bayesepi.timeline.rhythm import rhythm_of
from bayesepi.workflow.results.fit import Fit, posterior_of
from bayesepi.workflow.results.forecast import Forecast


def uneven_times(
    known: Moments, actual: Moments, origin: Moment, days: float, reports: int | None
) -> tuple[Moment, ...]:
    """When the reports to forecast came, unless those known have a rhythm that tells."""
    if rhythm_of(known.unique()):
        return ()
    later = actual[actual > nudged(known[-1])].unique()
    later = later[:reports] if reports else later[later <= nudged(shifted(origin, days))]
    return tuple(later) if len(later) and later[-1] > nudged(origin) else ()


def at_times(origin: Moment, times: tuple[Moment, ...], fit: Fit) -> Forecast:
    return _after(origin, float(elapsed(times[-1], origin)), fit.forecast(times=times))


def from_fit(origin: Moment, days: float, reports: int | None, fit: Fit) -> Forecast:
    if reports:
        forecast = fit.forecast(reports=reports)
        return _after(origin, float(elapsed(moments_of(forecast.draws)[-1], origin)), forecast)
    # The last report may be older than the origin.
    further = as_moment(days + float(elapsed(origin, fit.problem.end)), "days")
    return _after(origin, days, posterior_of(fit).forecast(further))


def with_nowcast(
    origin: Moment, back: float, days: float, reports: int | None, fit: Fit
) -> Forecast:
    """Dates of which nothing is in yet are forecast, though they lie before the origin."""
    final, first = fit.nowcast(), shifted(origin, -back)
    further = as_moment(days + float(elapsed(origin, fit.problem.end)), "days")
    if reports or further >= days_for(fit.problem, 1):
        ahead = fit.forecast(reports=reports) if reports else posterior_of(fit).forecast(further)
        dim, late = time_dim(ahead.draws), list(final.columns)
        is_later = ahead.draws[dim] > origin
        draws, expected = (
            xr.merge(
                [past, x[late], x.drop_vars(late).where(is_later)],
                compat="no_conflicts",
                join="outer",
            )
            for past, x in ((final.draws, ahead.draws), (final.expected, ahead.expected))
        )
        final = replace(ahead, draws=draws, expected=expected, is_nowcast=True)
    return _after(first, float(elapsed(moments_of(final.draws)[-1], first)), final)


def from_function(call: Callable[[], Any], origin: Moment, days: float, back: float) -> Forecast:
    forecast = call()
    if not isinstance(forecast, Forecast):
        raise InputError(
            f"The function must return a Forecast, such as fit.forecast(days); got "
            f"{type(forecast).__name__}."
        )
    if forecast.origin > nudged(origin):
        raise InputError(
            f"The forecast from {format_date(origin)} used data up to {format_date(forecast.origin)}. "
            "Make it from the function's argument `data` alone."
        )
    if forecast.is_nowcast and not back:
        raise InputError("The function returned a nowcast. Give nowcast=, the days to score.")
    back *= forecast.is_nowcast
    return _after(shifted(origin, -back), days + back, forecast)


def _after(origin: Moment, days: float, forecast: Forecast) -> Forecast:
    # The next irregular report also counts the days between the last one and the origin.
    is_irregular = any(kind.is_irregular_count for kind in forecast.columns.values())
    is_irregular &= not forecast.is_nowcast
    first, dates = forecast.origin if is_irregular else origin, moments_of(forecast.draws)
    within = (dates > nudged(first)) & (dates <= nudged(shifted(origin, days)))
    if not within.any():
        raise InputError(
            f"The forecast has no date within {days:g} days of the origin. Raise days=."
        )
    chosen = {time_dim(forecast.draws): dates[within]}
    expected = forecast.expected.reindex(chosen) if forecast.expected else forecast.expected
    completed = forecast.completed if first == forecast.origin else xr.Dataset()
    draws = forecast.draws.sel(chosen)
    return replace(forecast, draws=draws, expected=expected, history=None, completed=completed)
