"""What draws say of the epidemic: its curves, Rt, growth, the peak and the attack rate."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import FitWarning, InputError, listed, unknown_name
from bayesepi.analysis import features
from bayesepi.model.periodic_r0 import year_in
from bayesepi.model.structure import Structure
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction.draws import Draws
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import as_moment, elapsed, time_dim

# Enough for a plot or a table of intervals, and four times as quick as the default.
DRAWS_SHOWN = 1000
# Each needs a search over products of a matrix for every day.
DRAWS_OVER_A_PERIOD = 200
INFORMED = "the data show Rt up to"
_ENDS = ["lower", "median", "upper"]


@dataclass(frozen=True)
class Outlook:
    """Some draws, followed for `days` past the data under the scenario `changes`.

    `seed` sets the future steps of a random walk. With `by`, Rt and growth are given for each
    label of that dimension.
    """

    draws: Draws
    days: float
    changes: Changes | None
    seed: int
    by: str | None = None

    def trajectories(self) -> xr.Dataset:
        return self.draws.trajectories(self.days, self.changes, self.seed)

    def curve(self, name: str | None = None) -> xr.DataArray:
        """One of the trajectories, by default the first that was observed. A flow is per unit of time."""
        name = self.draws.problem.main_curve if name is None else name
        curves = self.trajectories()
        if not isinstance(name, str) or name not in curves.data_vars:
            raise unknown_name("compartment, flow or output", name, curves.data_vars)
        axis = self.draws.axis(self.days)
        if name not in self.draws.problem.structure.totals or axis.clock == Clock():
            return curves[name]
        lengths = np.r_[1.0, np.diff(axis.times[axis.shown])]
        return curves[name].copy(data=(curves[name] / xr.DataArray(lengths, dims=axis.dim)).data)

    def peak(self, name: str | None = None, total: bool = False) -> xr.Dataset:
        """That of a `curve`, or with `total` of its sum over the strata."""
        problem = self.draws.problem
        if not problem.structure.is_stochastic:
            curve, dim = pooled(self.curve(name)) if total else self.curve(name), problem.clock.dim
            peak = features.peak(curve)
            if not problem.structure.equilibrium:
                return peak
            # A curve that moves only by the solver's error has no peak. A flow's first row is 0.
            lowest = curve.isel({dim: slice(1, None)}).min(dim)
            moves = peak["size"] - lowest > 100 * problem.structure.tolerance * abs(lowest)
            return peak.assign({dim: peak[dim].where(moves), "reached": peak["reached"] & moves})
        # A random path is below its highest point on most days, so only what follows can tell.
        span = self.days + float(elapsed(problem.end, problem.start))
        with warnings.catch_warnings():
            # Any warning would be of dates that nobody asked for.
            warnings.simplefilter("ignore", FitWarning)
            curve = replace(self, days=as_moment(self.days + 2 * span, "days")).curve(name)
        peak, end = features.peak(pooled(curve) if total else curve), self.draws.axis(self.days).end
        return peak.assign(reached=peak[problem.clock.dim] <= end)

    def rt(self, generation_factor: float = 1.0) -> xr.DataArray:
        if not (isinstance(generation_factor, Real) and 0 < float(generation_factor) < np.inf):
            raise InputError(
                f"generation_factor must be a number above 0; got {generation_factor!r}."
            )
        return self.draws.reproduction(
            "rt", self.days, self.changes, self.seed, float(generation_factor), self.by
        )

    def growth_rate(self) -> xr.DataArray:
        return self.draws.reproduction(
            "growth_rate", self.days, self.changes, self.seed, by=self.by
        )

    def generation_time(self) -> xr.DataArray:
        return self.draws.reproduction(
            "generation_time", self.days, self.changes, self.seed, by=self.by
        )

    def attack_rate(self, total: bool = False, flow: str | None = None) -> xr.DataArray:
        names, people = _infections_and_population(self.draws.problem.structure, flow)
        curves = self.trajectories()
        dim = time_dim(curves)
        counts = [curves[name] for name in names]
        sizes = [curves[name].isel({dim: 0}, drop=True) for name in people]
        if total:
            counts, sizes = ([pooled(x) for x in group] for group in (counts, sizes))
        infections, population = (sum(group[1:], group[0]) for group in (counts, sizes))
        return (infections.cumsum(dim, skipna=False) / population).rename("attack_rate")

    def extinction(self) -> xr.DataArray:
        curves = self.trajectories()
        first, *rest = (pooled(curves[name]) for name in self.draws.infected())
        infected = sum(rest, first)
        return (
            (infected == 0).where(infected.notnull()).mean(("chain", "draw")).rename("extinction")
        )

    def table(self, level: float = 0.9) -> pd.DataFrame:
        """The table of `Fit.indicators`."""
        dim, unit = self.draws.problem.clock.dim, self.draws.problem.clock.unit
        growth, rt = self.growth_rate().isel({dim: -1}), self.rt()
        peak = self.peak(total=True)
        reached = float(peak["reached"].mean())

        def where_reached(points: list[object]) -> list[object]:
            shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
            return [x if share < reached else None for x, share in zip(points, shares, strict=True)]

        rows = {"R0": features.interval(self.draws.r0(self.changes, self.days), level)}
        if self.draws.is_seasonal(self.changes, self.days):
            yearly = self.draws.thinned(DRAWS_OVER_A_PERIOD).r0(
                self.changes, self.days, year_in(unit)
            )
            rows["R0 over a year (the row above is the start date's)"] = features.interval(
                yearly, level
            )
        rows |= {
            "Rt": features.interval(rt.isel({dim: -1}), level),
            f"growth rate (per {unit})": features.interval(growth, level),
            **_doubling_rows(growth, level, unit),
            f"peak {dim}": where_reached(features.interval(peak[dim], level)),
            "peak size": where_reached(features.interval(peak["size"], level)),
        }
        # A new wave may yet pass the old one. A stochastic model's peak has looked ahead already.
        is_stochastic = self.draws.problem.structure.is_stochastic
        again = 0.0 if is_stochastic else float((peak["reached"] & (growth > 0)).mean())
        rows["probability that the peak has passed"] = [None, reached - again, None]
        if again > (1 - level) / 2:
            rows["probability of a new rise since that peak"] = [None, again, None]
        with suppress(_NoAttackRate):
            attack = self.attack_rate(total=True).isel({dim: -1})
            rows["attack rate"] = features.interval(attack, level)
        if is_stochastic:
            rows["probability that nobody is infected"] = [None, float(self.extinction()[-1]), None]
        rows[INFORMED] = [None, _last_informed(rt), None]
        return pd.DataFrame.from_dict(rows, orient="index", columns=_ENDS)

    def table_by_stratum(self, level: float) -> pd.DataFrame:
        """Likewise for each label of `by`: what can be said of a stratum alone."""
        assert self.by is not None
        dim, unit = self.draws.problem.clock.dim, self.draws.problem.clock.unit
        rt = self.rt()
        quantities = {
            "R0": self.draws.r0(self.changes, self.days, by=self.by),
            "Rt": rt.isel({dim: -1}),
        }
        with suppress(InputError):  # Linked strata share theirs.
            quantities[f"growth rate (per {unit})"] = self.growth_rate().isel({dim: -1})
        rows = {}
        for label in rt.indexes[self.by]:
            for name, draws in quantities.items():
                rows[label, name] = features.interval(draws.sel({self.by: label}), level)
            rows[label, INFORMED] = [None, _last_informed(rt), None]
        index = pd.MultiIndex.from_tuples(list(rows), names=[self.by, None])
        return pd.DataFrame(list(rows.values()), index, _ENDS)


def _last_informed(rt: xr.DataArray) -> object:
    known = rt[time_dim(rt)].where(rt["informed"], drop=True)
    return features.interval(known[-1:], 0.9)[1] if known.size else None


def _doubling_rows(growth: xr.DataArray, level: float, unit: str) -> dict[str, list[object]]:
    """The times that the growth rate's interval allows."""
    rates = xr.DataArray(features.interval(growth, level))
    of_lowest, median, of_highest = features.doubling_time(rates).to_numpy()
    name = f"doubling time ({unit}s; negative is halving)"
    if not rates[0] < 0 <= rates[2]:
        return {name: [of_highest, median, of_lowest]}
    # A rate of 0 never doubles, so the times are two unbounded ranges, and not what lies between.
    return {
        name: [-np.inf, median, np.inf],
        f"doubling time if growing ({unit}s)": [of_highest, None, np.inf],
        f"halving time if shrinking ({unit}s)": [-of_lowest, None, np.inf],
        "probability that it is growing": [None, float((growth > 0).sum() / growth.count()), None],
    }


def pooled(draws: xr.DataArray) -> xr.DataArray:
    """The sum over all strata."""
    strata = [dim for dim in draws.dims if dim not in ("chain", "draw", time_dim(draws))]
    return draws.sum(strata, skipna=False)


class _NoAttackRate(InputError):
    """The model does not say whose infections to count."""


def _infections_and_population(s: Structure, flow: str | None) -> tuple[list[str], list[str]]:
    """The named flows to count, and the compartments that people move between along with them."""
    if flow is not None and flow not in s.totals:
        raise unknown_name("named flow", flow, s.totals)
    chosen = [each for each in s.flows if (each.name == flow if flow else each.infection)]
    names = {each.name for each in chosen}
    sources = [each.source for each in chosen if each.source]
    if not sources or None in names:
        raise _NoAttackRate(
            "The attack rate needs a named flow of infections out of a compartment. Give the flow "
            "with infection=True a source and a name, or choose another named flow with flow=."
        )
    # Imported infections may share the name. Anything else under it would be counted as infection.
    targets = {each.target for each in chosen}
    if others := [f for f in s.flows if f.name in names and f.target not in targets and f.source]:
        raise _NoAttackRate(
            f"{others[0].name!r} also names the flow from {others[0].source} to "
            f"{others[0].target or 'outside'}, which is no infection. Give that one another name."
        )
    links = [{each.source, each.target} for each in s.flows if each.source and each.target]
    people: set[str | None] = {sources[0]}
    while more := {end for link in links if link & people for end in link} - people:
        people |= more
    if not people.issuperset(sources):
        raise _NoAttackRate(
            f"The infections {listed(sorted(map(str, names)))} are in separate populations. Give each "
            "a name of its own, and choose one with flow=."
        )
    return [name for name in s.totals if name in names], [
        name for name in s.wholes if s.stages_of(name)[0] in people
    ]
