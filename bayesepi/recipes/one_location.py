"""Weekly admissions in one location: three seasonal SEIRS models, pooled. See docs/respiratory.md."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import bayesepi as be
from bayesepi._errors import FitWarning
from bayesepi.io.hub_weeks import WEEK
from bayesepi.recipes import seasons

_COLUMN = "admissions"
_WEEKS_FITTED = 12
# The model starts early, so that its compartments and its walk have settled by the first report.
_RUN_IN = 3 * WEEK
_LATENT_DAYS, _INFECTIOUS_DAYS = 1.0, 2.0
_GENERATION_WEEKS = (_LATENT_DAYS + _INFECTIOUS_DAYS) / 7
# Far shorter than immunity lasts: it stands for all that slows a wave soon after it grows large.
_PROTECTED_WEEKS = 5.0
# Admissions a week for each person at the peak of a modest season.
_MODEST_PEAK = 5e-5
# The medians of priors: the weekly change in growth, and the reports' overdispersion.
_STEP, _OVERDISPERSION = 0.15, 0.003
# Growth is centred a little above the steady state, since a forecast is mostly wanted in a wave.
_EXCESS_GROWTH = 0.05


@dataclass(frozen=True)
class _Member:
    """One view of what drives growth, which is in log units a week.

    winter, past: the weights of a typical winter wave and of the series' own past wave.
    braking: the growth that is lost while admissions stay at the level of a peak.
    reversion: the share of any unexplained growth that fades each week.
    """

    winter: float
    past: float
    braking: float
    reversion: float


_MEMBERS = (
    _Member(winter=1.0, past=0.3, braking=0.5, reversion=0.3),
    _Member(winter=0.6, past=0.8, braking=0.8, reversion=0.4),
    _Member(winter=0.8, past=0.0, braking=0.25, reversion=0.25),
)


def forecast(
    counts: pd.Series,
    population: float,
    weeks: int,
    seeds: np.random.Generator,
    completeness: float,
    crest: pd.Timestamp | None,
    sampler: str,
    draws: int,
) -> "be.Forecast":
    """Each chain of the result holds the draws of one of the models."""
    origin, reported = counts.index[-1], counts.dropna()
    recent = reported[reported.index[-1] - (_WEEKS_FITTED - 1) * WEEK :]
    dates = pd.date_range(recent.index[0] - _RUN_IN, origin + weeks * WEEK)
    past = seasons.past_wave(reported)
    winter = seasons.winter_wave(crest, past)
    complete = pd.Series(1.0, dates).mask((dates > origin - WEEK) & (dates <= origin), completeness)

    forecasts: list[be.Forecast] = []
    said: dict[str, warnings.WarningMessage] = {}
    for member in _MEMBERS:
        season = seasons.weekly_growth(member.winter * winter + member.past * (past or 0), dates)
        params, admitted = _parameters(member, reported, recent, population, season)
        observation = be.Incidence(
            "onsets",
            period=7,
            reporting=admitted * complete,
            overdispersion=pm.LogNormal.dist(np.log(_OVERDISPERSION), 1),
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            # The approximation is judged by the recipe's backtest, not by importance weights.
            warnings.filterwarnings("ignore", "This is a normal approximation", FitWarning)
            fit = be.fit(
                be.models.seirs(),
                recent.rename(_COLUMN),
                params,
                {_COLUMN: observation},
                dates[0],
                sampler=sampler,
                draws=draws,
                chains=1,
                cores=1,
                seed=int(seeds.integers(2**31)),
                progress=False,
            )
        # The members say much the same, in different numbers.
        said = {re.sub(r"\d[\d,.]*", "", str(each.message)): each for each in caught} | said
        forecasts.append(fit.forecast((dates[-1] - recent.index[-1]).days, draws=draws))
    for each in said.values():
        warnings.warn(
            _in_its_own_terms(str(each.message), counts.name), each.category, stacklevel=3
        )
    return _pooled(forecasts, counts.name, origin)


def _in_its_own_terms(message: str, name: object) -> str:
    """A fit's warning, with the user's name for the series and no argument that the recipe lacks."""
    message = re.sub(r"leave (it|them) out with mask=\[(.*?)\]", r"set \2 to NaN", message)
    message = message.replace(", or leave them out with mask=", "")
    message = message.replace("describe that with delay= and as_of=", "lower completeness=")
    message = message.replace("use be.Cumulative", "give its weekly changes")
    return message.replace(repr(_COLUMN), repr(str(name)))


def _parameters(
    member: _Member, reported: pd.Series, recent: pd.Series, population: float, season: pd.Series
) -> tuple[dict[str, Any], float]:
    """The SEIRS model's parameters, and the share of infections that are admitted."""
    peak = max(reported.rolling(3, min_periods=1).mean().max(), _MODEST_PEAK * population)
    weekly_infections_at_peak = population * member.braking * _GENERATION_WEEKS / _PROTECTED_WEEKS
    admitted = peak / weekly_infections_at_peak
    # Out of season and with nothing unexplained, admissions settle at their long-run mean.
    susceptible = (
        1 - reported.mean() / admitted * (_PROTECTED_WEEKS + _GENERATION_WEEKS) / population
    )
    steady = -np.log(susceptible) / _GENERATION_WEEKS
    growth = be.RandomWalk(
        pm.Normal.dist(steady + _EXCESS_GROWTH, 0.05),
        every=7,
        scale=pm.LogNormal.dist(np.log(_STEP), 0.4),
        reversion=member.reversion,
    )
    infected = (recent.iloc[:2].mean() + 0.5) / admitted * _GENERATION_WEEKS
    params = {
        "beta": be.Derived(
            lambda growth, season: pt.exp((growth + season) * _GENERATION_WEEKS) / _INFECTIOUS_DAYS,
            growth=growth,
            season=season,
        ),
        "sigma": 1 / _LATENT_DAYS,
        "gamma": 1 / _INFECTIOUS_DAYS,
        "omega": 1 / (7 * _PROTECTED_WEEKS),
        "N": population,
        "I0": be.Derived(
            lambda N, log_odds: N * pt.sigmoid(log_odds),
            log_odds=pm.Normal.dist(np.log(infected / population), 1),
        ),
    }
    return params, admitted


def _pooled(forecasts: list["be.Forecast"], name: Any, origin: pd.Timestamp) -> "be.Forecast":
    """The members as the chains of one forecast, under the series' own name."""

    def as_chains(parts: list[xr.Dataset]) -> xr.Dataset:
        joined = xr.concat(parts, "chain").assign_coords(chain=np.arange(len(parts)))
        return joined.rename({_COLUMN: name})

    first, ahead = forecasts[0], {"date": slice(origin + WEEK, None)}
    return replace(
        first,
        draws=as_chains([each.draws for each in forecasts]).sel(ahead),
        expected=as_chains([each.expected for each in forecasts]).sel(ahead),
        observed=first.observed.rename({_COLUMN: name}),
        origin=origin,
        columns={name: first.columns[_COLUMN]},
        history=lambda: as_chains([each.history() for each in forecasts if each.history]),
    )
