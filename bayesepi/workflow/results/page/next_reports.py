"""What comes next: the forecast's last report for each column, and what happens on the way there."""

import numpy as np
import xarray as xr

from bayesepi._types import SAMPLE
from bayesepi.analysis import features
from bayesepi.analysis.findings import in_words
from bayesepi.prediction import nowcast
from bayesepi.reporting import wording
from bayesepi.timeline.moments import Moment, elapsed, moments_of, time_dim
from bayesepi.timeline.rhythm import Rhythm
from bayesepi.workflow.results.columns import on_own_dates
from bayesepi.workflow.results.indicators import DRAWS_SHOWN, pooled
from bayesepi.workflow.results.page.claims import Direction
from bayesepi.workflow.results.page.horizon import Horizon, Series, is_solved, series_of

_MOST_COLUMNS = 3
# A peak is worth telling of if it is this many times as high as both ends of the forecast.
_PEAK_OVER_ENDS = 1.2
_WEEK = 7


def sentences(horizon: Horizon) -> list[str]:
    """One for each of the first few columns."""
    forecast = horizon.forecast
    every = [x for name in forecast.columns if (x := series_of(horizon.posterior, forecast, name))]
    said = [_of_column(horizon, series) for series in every[:_MOST_COLUMNS]]
    if rest := [wording.quoted(series[0].column) for series in every[_MOST_COLUMNS:]]:
        said.append(f"The forecast also covers {in_words(rest, 4)}.")
    return said


def lagging(horizon: Horizon, sign: int) -> str:
    """Of the columns that still go against the epidemic's direction, `sign`."""
    if not sign:
        return ""
    posterior = horizon.posterior
    fitted, against = posterior.forecast(draws=DRAWS_SHOWN).expected, []
    for column, observer in posterior.problem.observers.items():
        if observer.reports.unit.is_part:  # A share, as of the immune, goes its own way.
            continue
        expected, is_ahead = fitted, column in nowcast.incomplete(posterior.problem)
        if is_ahead:  # Its last fitted dates fall only for want of reports.
            if not horizon.span:
                continue
            expected = horizon.forecast.expected
        curve = pooled(on_own_dates(expected[column]))
        dim, dates = time_dim(curve), moments_of(curve)
        if observer.reports.unit.accumulates or observer.reports.cover_periods:
            if observer.reports.unit.accumulates:
                curve = curve.diff(dim)
            else:
                curve = curve.isel({dim: slice(1, None)})
            if observer.reports.rhythm is None or observer.reports.rhythm.months:
                curve = curve / xr.DataArray(elapsed(dates[1:], dates[:-1]), dims=dim)
        back = _WEEK if observer.observation.weekday else 1
        if curve.sizes[dim] > back:
            rows = (0, back) if is_ahead else (-1 - back, -1)
            before, after = (curve.isel({dim: row}, drop=True) for row in rows)
            if Direction.of(after - before).sign == -sign:
                against.append(wording.quoted(column))
    if not against:
        return ""
    return (
        f" Reports of {in_words(against, 4)} can go on {'rising' if sign < 0 else 'falling'} for a "
        "time even so, as they lag behind infections."
    )


def _of_column(horizon: Horizon, every: list[Series]) -> str:
    forecast = horizon.forecast

    def last_of(series: Series) -> xr.DataArray:
        draws = series.of(forecast.draws)
        return draws.isel({time_dim(draws): -1})

    if not all(is_solved(last_of(each)) for each in every):
        return f"The forecast of {wording.quoted(every[0].column)} could not be worked out."
    series = max(every, key=lambda each: float(last_of(each).median()))
    median, spread = series.estimate(last_of(series))
    dates = moments_of(series.of(forecast.draws))
    name = series.name
    if len(every) > 1:
        name = f"{name[:-1]}, the highest of {len(every)})"
    amount = "a running total of about" if series.kind.rules.accumulates else "about"
    if series.is_by_row:
        amount = f"a single {series.kind.span_unit}'s count of about"
    within = "" if spread == f"{median} to {median}" else f" (90% range {spread})"
    return (
        f"For {name}, the forecast is {amount} {median} {_when(horizon, series, dates[-1])}"
        f"{within}{_latest(horizon, series)}.{_peak(horizon, series)}"
    )


def _when(horizon: Horizon, series: Series, moment: Moment) -> str:
    """A count is that of the period which ends then."""
    clock, kind = horizon.posterior.problem.clock, series.kind
    if not kind.rules.per_period:
        return wording.on(moment, clock)
    rhythm = kind.rhythm
    if rhythm is None:
        dates = moments_of(series.of(horizon.forecast.draws))
        before = dates[-2] if len(dates) > 1 else horizon.forecast.origin
        rhythm = Rhythm(float(elapsed(dates[-1], before)))
    period = rhythm.in_words(kind.span_unit)
    if period == "day" and clock.kind != "times of day":
        return wording.on(moment, clock)
    return f"in the {period} to {wording.date(moment, clock)}"


def _latest(horizon: Horizon, series: Series) -> str:
    """The last report, to judge the forecast by, unless the two are not alike."""
    posterior, reports = horizon.posterior, series.observer.reports
    observed = series.of(horizon.forecast.observed)
    dim, moment = time_dim(observed), moments_of(observed)[-1]
    last = observed.isel({dim: -1})
    is_left_out = not reports.usable[np.asarray(reports.spans.until == moment)].all()
    is_unlike = series.kind.is_irregular_count or series.observer.observation.below is not None
    if last.isnull() or is_left_out or is_unlike:
        return ""
    when = _when(horizon, series, moment)
    if series.column in nowcast.incomplete(posterior.problem):
        final = series.of(posterior.nowcast(draws=DRAWS_SHOWN).draws).sel({dim: moment})
        if not is_solved(final):
            return ""
        return f", against about {series.estimate(final)[0]} {when} once late reports are in"
    shown = f"{float(last):,.0f}" if series.is_whole else series.estimate(last)[0]
    return f", against {shown} {when}"


def _peak(horizon: Horizon, series: Series) -> str:
    """The end of a forecast can lie on the far side of a wave."""
    if series.kind.rules.accumulates:
        return ""
    curve = series.of(horizon.forecast.expected)
    dim, averaged = time_dim(curve), ""
    if series.observer.observation.weekday:
        if curve.sizes[dim] < _WEEK:
            return ""
        curve = curve.rolling({dim: _WEEK}, center=True).mean().dropna(dim, how="all")
        averaged = " as a week's daily average"
    ends = np.maximum(curve.isel({dim: 0}, drop=True), curve.isel({dim: -1}, drop=True))
    peak = features.peak(curve)
    # Medians too, as a random path has a highest point even where there is no wave.
    usual = curve.median(SAMPLE).to_numpy()
    is_a_wave = usual.max() > _PEAK_OVER_ENDS * max(usual[0], usual[-1], float(series.is_whole))
    if not is_a_wave or wording.chance(peak["size"] > ends) < 0.5:
        return ""
    median, spread = series.estimate(peak["size"])
    dates = np.sort(peak[dim].to_numpy()[peak[dim].notnull().to_numpy()])
    moment = moments_of(curve)[np.searchsorted(curve[dim].to_numpy(), dates[len(dates) // 2])]
    when = wording.date(moment, horizon.posterior.problem.clock)
    return (
        f" On the way it is expected to peak around {when}, at about {median}{averaged} "
        f"(90% range {spread})."
    )
