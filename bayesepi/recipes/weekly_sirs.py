"""The many-location recipe's model: an SIRS by the week, whose growth has a common and a local part."""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import bayesepi as be
from bayesepi.recipes.history import COMMON_KEPT, LOCAL_KEPT, PROTECTION_KEPT, History

WEEKS_FITTED = 8
# Each has an unknown for its start and for each week, and the Laplace sampler takes 500.
_MOST_IN_ONE_FIT = 54
# Those most at risk are infected first, so infection falls as this power of the share susceptible.
_UNEVENNESS = 20
# Any share would do, since `N` is not the population but the size that gives the right braking.
_ADMITTED = 0.01


@lru_cache(maxsize=4)
def _model(locations: tuple[Any, ...], local: str) -> "be.Model":
    """A generation lasts one step, so the growth is the logarithm of one week's count over the last's."""
    m = be.Model("respiratory", time="discrete", dims={"location": list(locations)}, unit="week")
    S, I, R = m.compartments("S I R")
    season, common = m.parameters("season common")
    own, step, N, infected, protected = m.parameters(
        [local, "step", "N", "log_odds_infected", "protected"], dims="location"
    )
    force = pt.exp(season + common + step * own) * I / N * (S / N) ** (_UNEVENNESS - 1)
    m.flow(S, I, -S * pt.expm1(-force), name="infections", infection=True)
    m.flow(I, R, PROTECTION_KEPT * I)
    for each in (I, R):
        m.flow(each, S, (1 - PROTECTION_KEPT) * each)
    others = N * pt.sigmoid(-infected)
    m.initial(S=others * (1 - protected), I=N * pt.sigmoid(infected), R=others * protected)
    return m


def _in_step_with(first: "be.Fit", other: "be.Fit") -> "be.Fit":
    """The other's draws in an order that pairs them with the first's by the latest common growth."""
    wanted, own = (each.posterior["common"][0, :, -1].to_numpy() for each in (first, other))
    order, numbers = own.argsort()[wanted.argsort().argsort()], other.posterior["draw"]
    groups = {"posterior": other.posterior, "sample_stats": other.sample_stats}
    tree = xr.DataTree.from_dict(
        {name: each.isel(draw=order).assign_coords(draw=numbers) for name, each in groups.items()}
    )
    tree.attrs.update(other.attrs)
    return be.Fit(other.problem, tree)


@dataclass(frozen=True)
class WeeklySirs:
    """The last two tables go on past `counts`, over the weeks to forecast."""

    counts: pd.DataFrame
    past: History
    completeness: pd.DataFrame
    overdispersion: pd.DataFrame

    def forecasts(self, seed: int, sampler: str, draws: int) -> list["be.Forecast"]:
        """One for each group of locations that is fitted together.

        Future steps and noise go by the seed and their names, so the groups share only `common`'s.
        """
        locations, dates = self.counts.shape[1], self.completeness.index
        groups, sampling = -(-locations // _MOST_IN_ONE_FIT), {"sampler": sampler, "draws": draws}
        first, *rest = (
            self._fitted(np.arange(n, locations, groups), n, seed=seed + n, **sampling)
            for n in range(groups)
        )
        ahead, forecasts = {"date": dates[len(self.counts) :]}, []
        for fit in (first, *(_in_step_with(first, each) for each in rest)):
            # A fit ends with its last count, which may come before the table's last week.
            weeks = int((dates > fit.problem.end).sum())
            each = fit.forecast(reports=weeks, seed=seed, draws=draws)
            forecasts.append(
                replace(each, draws=each.draws.sel(ahead), expected=each.expected.sel(ahead))
            )
        return forecasts

    def _fitted(self, positions: np.ndarray, group: int, **sampling: Any) -> "be.Fit":
        past, start = self.past, len(self.counts) - WEEKS_FITTED - 1
        dates, locations = self.completeness.index[start:], self.counts.columns[positions]
        local, column = f"local_{group}", f"admissions_{group}"

        def of_each(values: np.ndarray) -> pd.Series:
            return pd.Series(values[positions], locations)

        def walk(first: Any, step: float, kept: float) -> be.RandomWalk:
            return be.RandomWalk(first, every=1, scale=step, link="identity", reversion=1 - kept)

        braking = past.level[start] / past.count_at_unit_braking
        params = {
            # The rates of one date make the growth into the next.
            "season": pd.Series(past.growth[start + 1 :], dates[:-1]).reindex(dates).ffill(),
            "common": walk(0.0, past.common_step, COMMON_KEPT),
            local: walk(pd.Series(0.0, locations), 1.0, LOCAL_KEPT),
            "step": of_each(past.local_step),
            "N": of_each(_UNEVENNESS * past.count_at_unit_braking / _ADMITTED),
            "log_odds_infected": be.Derived(
                lambda guess, shift: guess + shift,
                guess=of_each(np.log(braking / _UNEVENNESS)),
                shift=pm.Normal.dist(0, 1),
            ),
            "protected": of_each(
                -np.expm1(-(past.protection[start] - braking).clip(0) / _UNEVENNESS)
            ),
        }
        recent = self.counts.iloc[start + 1 :, positions].copy()
        overdispersion = self.overdispersion.iloc[start:, positions].copy()
        # A location with no report would drop out of the fit, so its expected count stands in, loosely.
        silent = recent.isna().all().to_numpy()
        recent.iloc[0, silent] = past.level[start + 1, positions[silent]].round()
        overdispersion.iloc[1, silent] += 1
        observation = be.Incidence(
            "infections",
            period=7,
            reporting=_ADMITTED * self.completeness.iloc[start:, positions],
            overdispersion=overdispersion,
        )
        recent = recent.rename_axis(index="date", columns="location")
        data = recent.melt(value_name=column, ignore_index=False).reset_index()
        model, settings = _model(tuple(locations), local), {"chains": 1, "cores": 1, **sampling}
        with warnings.catch_warnings():
            # They speak of arguments that the recipe lacks. It has warnings of its own about the
            # counts, and the approximation is judged by its backtest.
            warnings.simplefilter("ignore", be.FitWarning)
            return be.fit(
                model, data, params, {column: observation}, dates[0], progress=False, **settings
            )
