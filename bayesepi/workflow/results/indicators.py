"""The epidemic's indicators and their plots: the part of `Fit` that is about the disease."""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.analysis import features
from bayesepi.model.structure import Structure
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem


class Indicators:
    """Every method looks `days` past the data, under the scenario `changes`.

    `draws` caps the number of draws, 4,000 by default. `seed` sets a random walk's future steps,
    and defaults to the fit's own, so that scenarios share them.
    """

    problem: Problem

    def _draws(self, most: int | None = None) -> Draws:
        raise NotImplementedError

    def _seed(self, seed: int | None) -> int:
        raise NotImplementedError

    def trajectories(
        self,
        days: int = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
    ) -> xr.Dataset:
        """Compartments, named flows, outputs and changing parameters over chain, draw and date.

        >>> fit.trajectories()["I"].dims
        ('chain', 'draw', 'date')
        """
        return self._draws(draws).trajectories(days, changes, self._seed(seed))

    def r0(self, changes: Changes | None = None, *, draws: int | None = None) -> xr.DataArray:
        """The basic reproduction number at the start date's rates, over chain and draw.

        >>> round(float(fit.r0().median()))
        3
        """
        return self._draws(draws).r0(changes)

    def rt(
        self,
        days: int = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
        generation_factor: float = 1.0,
    ) -> xr.DataArray:
        """The reproduction number, from the next-generation matrix at each date's state and rates.

        With `generation_factor=1.5`, it is the Rt that the same growth would imply if every stage
        of infection lasted half as long again.

        >>> bool(fit.rt().sel(date="1978-02-04").max() < 1)
        True
        """
        if not (isinstance(generation_factor, Real) and 0 < float(generation_factor) < np.inf):
            raise InputError(
                f"generation_factor must be a number above 0; got {generation_factor!r}."
            )
        arguments = (days, changes, self._seed(seed), float(generation_factor))
        return self._draws(draws).reproduction("rt", *arguments)

    def generation_time(
        self,
        days: int = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
    ) -> xr.DataArray:
        """The mean days from an infection to those that it causes, at each date's state and rates.

        >>> round(float(fit.generation_time().median()))
        2
        """
        return self._draws(draws).reproduction("generation_time", days, changes, self._seed(seed))

    def growth_rate(
        self,
        days: int = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
    ) -> xr.DataArray:
        """The daily exponential growth that each date's state and rates would sustain.

        >>> round(float(fit.growth_rate().isel(date=0).median()), 1)
        1.2
        """
        return self._draws(draws).reproduction("growth_rate", days, changes, self._seed(seed))

    def doubling_time(
        self,
        days: int = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
    ) -> xr.DataArray:
        """Days to double at each date's growth rate; a negative value is the days to halve.

        >>> round(float(fit.doubling_time().isel(date=0).median()), 1)
        0.6
        """
        return features.doubling_time(self.growth_rate(days, changes, seed, draws=draws))

    def peak(
        self,
        name: str | None = None,
        days: int = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
    ) -> xr.Dataset:
        """The `date` and `size` of a curve's highest point, and whether it is `reached` in time.

        `name` is a compartment, flow or output, by default the first that was observed.

        >>> bool(fit.peak("I")["reached"].all())
        True
        """
        return features.peak(self._curve(name, days, changes, seed, draws))

    def _curve(
        self,
        name: str | None,
        days: int,
        changes: Changes | None,
        seed: int | None,
        draws: int | None,
    ) -> xr.DataArray:
        name = next(iter(self.problem.observe.values())).source if name is None else name
        curves = self.trajectories(days, changes, seed, draws=draws)
        if not isinstance(name, str) or name not in curves.data_vars:
            raise unknown_name("compartment, flow or output", name, curves.data_vars)
        return curves[name]

    def attack_rate(
        self,
        days: int = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
        total: bool = False,
        flow: str | None = None,
    ) -> xr.DataArray:
        """Infections since the start as a share of the starting population, by date and stratum.

        `total` pools the strata. `flow` picks the infections of one population, such as the hosts'.

        >>> 0.9 < float(fit.attack_rate().isel(date=-1).median()) < 1
        True
        """
        names, people = _infections_and_population(self.problem.structure, flow)
        curves = self.trajectories(days, changes, seed, draws=draws)
        counts = [curves[name] for name in names]
        sizes = [curves[name].isel(date=0, drop=True) for name in people]
        if total:
            counts, sizes = ([_pooled(x) for x in group] for group in (counts, sizes))
        infections, population = (sum(group[1:], group[0]) for group in (counts, sizes))
        return (infections.cumsum("date", skipna=False) / population).rename("attack_rate")

    def indicators(
        self,
        days: int = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        level: float = 0.9,
    ) -> pd.DataFrame:
        """R0, the peak, and the last date's Rt, growth, doubling time and attack rate, with intervals.

        The doubling time's ends are those of the growth rate: if that spans zero, they are the
        fastest halving and the fastest doubling. Where the peak's interval reaches past the last
        date, it is None: raise `days`. The attack rate counts infections since the start only.

        >>> fit.indicators().loc["peak date", "median"]
        datetime.date(1978, 1, 27)
        """
        arguments = (days, changes, seed)
        growth = features.interval(self.growth_rate(*arguments, draws=1000).isel(date=-1), level)
        doubling = features.doubling_time(xr.DataArray(growth)).to_numpy()
        peak = features.peak(_pooled(self._curve(None, *arguments, 1000)))
        reached = float(peak["reached"].mean())

        def where_reached(points: list[object]) -> list[object]:
            shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
            return [x if share < reached else None for x, share in zip(points, shares, strict=True)]

        rows = {
            "R0": features.interval(self._draws(1000).r0(changes, days), level),
            "Rt": features.interval(self.rt(*arguments, draws=1000).isel(date=-1), level),
            "growth rate (per day)": growth,
            "doubling time (days; negative is halving)": list(
                doubling[::-1] if np.ptp(np.sign(doubling)) == 0 else doubling
            ),
            "peak date": where_reached(features.interval(peak["date"], level)),
            "peak size": where_reached(features.interval(peak["size"], level)),
            "probability that the peak has passed": [None, reached, None],
        }
        with suppress(_NoAttackRate):
            attack = self.attack_rate(*arguments, draws=1000, total=True).isel(date=-1)
            rows["attack rate"] = features.interval(attack, level)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "median", "upper"])

    def plot_trajectory(
        self,
        name: str,
        days: int = 0,
        changes: Changes | None = None,
        ax: Any = None,
        *,
        log: bool = False,
        label: str | None = None,
    ) -> Any:
        """A compartment, flow, output or changing parameter, with its bands. Returns the Axes.

        >>> ax = fit.plot_trajectory("S")
        """
        from bayesepi.reporting.plots import plot_band

        s, curve = self.problem.structure, self._curve(name, days, changes, None, None)
        unit = (
            "People per day" if name in s.totals else "People" if name in s.compartments else name
        )
        curve = curve.isel(date=slice(1, None)) if name in s.totals else curve
        return plot_band(curve, ax=ax, title=name, ylabel=unit, log=log, label=label)

    def plot_rt(
        self,
        days: int = 0,
        changes: Changes | None = None,
        ax: Any = None,
        *,
        label: str | None = None,
    ) -> Any:
        """Rt with its bands and a line at 1. Returns the Axes.

        >>> ax = fit.plot_rt()
        """
        from bayesepi.reporting.plots import plot_rt

        return plot_rt(self.rt(days, changes, draws=1000), ax, label)

    def plot_growth_rate(
        self,
        days: int = 0,
        changes: Changes | None = None,
        ax: Any = None,
        *,
        label: str | None = None,
    ) -> Any:
        """The growth rate with its bands, and doubling times on the right. Returns the Axes.

        >>> ax = fit.plot_growth_rate()
        """
        from bayesepi.reporting.plots import plot_growth

        return plot_growth(self.growth_rate(days, changes, draws=1000), ax, label)

    def plot_peak(
        self, name: str | None = None, days: int = 0, changes: Changes | None = None, ax: Any = None
    ) -> Any:
        """The distributions of the peak's date and size over all strata. Returns the two Axes.

        >>> axes = fit.plot_peak()
        """
        from bayesepi.reporting import plots, style

        curve = self._curve(name, days, changes, None, None)
        peak, axes = features.peak(_pooled(curve)), style.panels(2, ax)
        unit = "people per day" if curve.name in self.problem.structure.totals else "people"
        plots.plot_distribution(
            peak["date"], xlabel=f"Date of the peak of {curve.name}", ax=axes[0]
        )
        plots.plot_distribution(peak["size"], xlabel=f"Size of the peak ({unit})", ax=axes[1])
        if (rising := 1 - float(peak["reached"].mean())) >= 0.005:
            last = curve.indexes["date"][-1]
            style.label_axes(axes[0], title=f"{rising:.0%} of draws still rise on {last:%Y-%m-%d}")
            style.label_axes(axes[1], title="Raise days= to see their peaks")
        return style.drawn_on(axes)

    def plot_attack_rate(
        self,
        days: int = 0,
        changes: Changes | None = None,
        ax: Any = None,
        *,
        label: str | None = None,
    ) -> Any:
        """The share infected since the start, with its bands. Returns the Axes.

        >>> ax = fit.plot_attack_rate()
        """
        from bayesepi.reporting.plots import plot_band

        ylabel = f"Attack rate since {self.problem.start:%Y-%m-%d} (%)"
        return plot_band(100 * self.attack_rate(days, changes), ax=ax, ylabel=ylabel, label=label)


def _pooled(draws: xr.DataArray) -> xr.DataArray:
    return draws.sum(
        [dim for dim in draws.dims if dim not in ("chain", "draw", "date")], skipna=False
    )


class _NoAttackRate(InputError):
    """The model does not say whose infections to count."""


def _infections_and_population(s: Structure, flow: str | None) -> tuple[list[str], list[str]]:
    """The named flows to count, and the compartments that people move between along with them."""
    if flow is not None and flow not in s.totals:
        raise unknown_name("named flow", flow, s.totals)
    chosen = [each for each in s.flows if (each.name == flow if flow else each.infection)]
    names = {each.name for each in chosen}
    sources = [each.source for each in chosen if each.source]
    if not sources or None in names or len([f for f in s.flows if f.name in names]) > len(chosen):
        raise _NoAttackRate(
            "The attack rate needs infection flows with a source and a name of their own. Add "
            "name='infections', or choose a named flow with flow=."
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
        name for name in s.compartments if name in people
    ]
