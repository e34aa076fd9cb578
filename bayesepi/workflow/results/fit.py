"""`Fit`: the public face of a posterior. Its neighbours in this folder do the work.

Whatever draws is imported where it is used, because matplotlib is slow to import.
"""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed, require_count, warn
from bayesepi._startup import importing
from bayesepi._types import AxesArgument, Dates, Panels, PathLike
from bayesepi.analysis import features
from bayesepi.analysis.convergence import Convergence
from bayesepi.analysis.findings import Findings
from bayesepi.inference.samplers.external import is_external
from bayesepi.io import netcdf
from bayesepi.io.files import atomic_path
from bayesepi.model.model import Model
from bayesepi.model.periodic_r0 import warn_if_dated
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction import predictive
from bayesepi.prediction.draws import warn_of_undated
from bayesepi.problem import serialization
from bayesepi.problem.problem import Problem
from bayesepi.timeline.moments import Moment, checked_times, format_date, nudged
from bayesepi.workflow.results import checks, exceedance
from bayesepi.workflow.results.forecast import Forecast
from bayesepi.workflow.results.indicators import DRAWS_OVER_A_PERIOD, DRAWS_SHOWN
from bayesepi.workflow.results.posterior import Posterior


class Fit:
    """What `be.fit` and `be.load` return.

    In these examples, `fit` is the SIR model fitted to the boarding school, as under `be.fit`.

    Args:
        problem: The model, parameters and data, as `be.fit` binds them.
        tree: The draws, in ArviZ's groups `posterior` and `sample_stats`.

    >>> print(fit)
    Fit of 'sir' to 'in_bed', from 1978-01-21 to 1978-02-04: 4 chains of 1,000 draws by nuts.
    The chains have converged: ...
    """

    problem: Problem

    def __init__(self, problem: Problem, tree: xr.DataTree) -> None:
        self.problem, self._posterior = problem, Posterior(problem, tree)

    def __repr__(self) -> str:
        return f"{self._posterior.heading}\n{self.verdict}"

    def _repr_html_(self) -> str:
        with importing():
            from bayesepi.workflow.results import html_report

        return html_report.notebook_view(self._posterior, self.check())

    # What went in.

    @property
    def model(self) -> Model:
        """The model as it was when fitted. Changing it leaves the fit as it is."""
        return Model.from_structure(self.problem.structure)

    @property
    def data(self) -> pd.DataFrame:
        """The observed columns, and any columns of labels."""
        return self.problem.data.copy()

    @property
    def params(self) -> dict[str, Any]:
        """Every parameter's value or prior, defaults included, ready for another `be.fit`."""
        return dict(self.problem.params)

    @property
    def observe(self) -> dict[str, Any]:
        """Each column's observation, ready for another `be.fit`."""
        if terms := self._posterior.further_terms:  # Every refit starts from here.
            warn(
                f"fit.observe lacks the PyMC model's further terms, {listed(terms)}, so a refit from "
                "it leaves them out. To keep them, use be.build and add them again."
            )
        return dict(self.problem.observe)

    @property
    def start(self) -> Moment:
        """The date or time of the initial state."""
        return self.problem.start

    @property
    def priors(self) -> dict[str, str]:
        """Each prior in words, defaults included."""
        return self.problem.priors()

    @property
    def assumptions(self) -> dict[str, str]:
        """What was given as `be.Assumed`, in words, by its name in the posterior."""
        return self.problem.assumptions()

    # The draws.

    @property
    def attrs(self) -> dict[str, Any]:
        """The sampler, its settings, the seed, the count of failed solves and library versions."""
        return self._posterior.attrs

    @property
    def posterior(self) -> xr.Dataset:
        """Every draw of every parameter: the group `posterior` of `idata`."""
        return self._posterior.parameters

    @property
    def sample_stats(self) -> xr.Dataset:
        """The sampler's statistics for every draw: the group `sample_stats` of `idata`."""
        return self._posterior.sample_stats

    @property
    def idata(self) -> xr.DataTree:
        """All groups of ArviZ's schema. Arrays by report are thinned to at most 4,000 draws.

        For ArviZ's own functions, use `to_arviz`.

        A stochastic model's fit also has the group `paths`.

        >>> sorted(fit.idata.children)
        ['log_likelihood', 'log_prior', 'observed_data', 'posterior', 'posterior_predictive',
         'prior', 'sample_stats']
        """
        return self._posterior.idata

    def to_arviz(self) -> Any:
        """A copy of `idata` for the installed ArviZ: InferenceData for ArviZ 0, else a DataTree.

        A fit from a file without the group `log_prior` gains it here.

        >>> import arviz as az
        >>> list(az.summary(fit.to_arviz()).index)
        ['beta', 'gamma', 'in_bed_overdispersion']
        """
        return self._posterior.to_arviz()

    def summary(self, level: float = 0.95, *, latent: bool = False) -> pd.DataFrame:
        """Each parameter's mean, sd, median and interval, with effective sample sizes and R-hat.

        If anything was given as `be.Assumed`, a last column `assumed` marks its rows.

        Args:
            level: The probability within the central interval.
            latent: Add rows for the standard normal noise behind walks, pooling and weekday
                effects, such as `beta_steps[2020-03-01]`. Convergence is judged on those too.

        >>> fit.summary()["mean"].round(1).to_dict()
        {'beta': 1.7, 'gamma': 0.5, 'in_bed_overdispersion': 0.1}
        """
        return self._posterior.summary(level, latent)

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `be.load` and `arviz.from_netcdf` open. It is whole or absent.

        Args:
            path: The file. One that is there is replaced.

        >>> import bayesepi as be
        >>> fit.save("fit.nc")
        >>> be.load("fit.nc").forecast(7).draws.equals(fit.forecast(7).draws)
        True
        """
        description = serialization.to_json(self.problem)
        # An older reader would take PyMC's draws for be.fit's, and miss any further terms.
        version = max(serialization.format_for(self.problem), 3 if is_external(self.attrs) else 1)
        netcdf.write(self.idata, description, path, version)

    # How far to trust them.

    @cached_property
    def convergence(self) -> Convergence:
        """Whether the chains have converged. Print it for the verdict in words."""
        return self._posterior.convergence

    @property
    def verdict(self) -> str:
        """In plain words, whether the draws can stand for the posterior."""
        return self._posterior.sampler.verdict(self._posterior)

    def check(self) -> Findings:
        """How far to trust the fit: findings in plain words, each with what to do next.

        It looks at convergence, divergences, failed solves, the solver's error, parameters that
        are uninformed, on a bound, known only in combination or at odds with their priors,
        susceptibles running out, predictive coverage and serial correlation. A pipeline can test
        `.ok`, `.subjects(check)` or `.to_frame()`.

        >>> fit.check().ok
        True
        """
        return self._findings

    @cached_property
    def _findings(self) -> Findings:
        return checks.findings(self._posterior)

    def report(
        self,
        path: PathLike,
        days: float = 28,
        *,
        reports: int | None = None,
        scenarios: Mapping[str, Changes] | None = None,
    ) -> Path:
        """Write one HTML page that opens offline, and return its path. It includes the data.

        It opens with a few plain sentences. Then come the findings, the fit, a forecast, Rt, priors
        against posteriors, the model, and what is needed to run the fit again.

        Args:
            path: The file. One that is there is replaced.
            days: How far to forecast; 0 for no forecast. Where the model or the data do not go by
                days, the default is a number of reports that suits them.
            reports: In place of `days`, how many more reports to forecast.
            scenarios: Scenarios by name, each as for `changes=`, to set beside the forecast.

        >>> fit.report("fit.html", days=7).name
        'fit.html'
        """
        with importing():
            from bayesepi.workflow.results import html_report

        days = self.problem.clock.span(days)
        reports = None if reports is None else require_count("reports", reports)
        with atomic_path(path) as temporary:
            page = html_report.page(self._posterior, self.check(), days, reports, scenarios)
            temporary.write_text(page, encoding="utf-8")
        return Path(path).expanduser()

    # Predicted reports.

    def predict(
        self, changes: Changes | None = None, seed: int | None = None, *, draws: int | None = None
    ) -> Forecast:
        """The posterior predictive on the fitted dates; with `changes`, a counterfactual.

        Args:
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For the noise and a random walk's steps. The default, the fit's own, lets
                scenarios share their random numbers.
            draws: The most draws to use, 4,000 by default.

        >>> fit.predict()
        <Forecast of 'in_bed', 1978-01-22 to 1978-02-04, 4,000 draws>
        """
        return self._posterior.forecast(0, changes, seed, draws)

    def forecast(
        self,
        days: float | None = None,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
        reports: int | None = None,
        times: Dates | None = None,
        of: int | pd.Series | Mapping[str, int | pd.Series] | None = None,
    ) -> Forecast:
        """The posterior predictive for the time after the data, with observation noise.

        Args:
            days: How many days to forecast; with no calendar, how many of the model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For the noise and a random walk's steps. The default, the fit's own, lets
                scenarios share their random numbers.
            draws: The most draws to use, 4,000 by default.
            reports: In place of `days`, how many more reports, at the data's own rhythm: months for
                monthly data. Uneven reports go on at their median gap.
            times: In place of `days`, the dates or times of the reports to come. Regular counts
                keep their own rhythm, up to the last of these.
            of: For a `be.Proportion` or `be.Shares`, how many will be tested at each report: a number
                or a dated Series, or a dict of them by column. Without it, the forecast is of the share.

        >>> fit.forecast(7).draws.sizes["date"], fit.forecast(reports=3).draws.sizes["date"]
        (7, 3)
        """
        if [days is None, reports is None, times is None].count(False) != 1:
            raise InputError("Give one of days=, reports= and times=, for how far to forecast.")
        ahead: predictive.Ahead | None = None
        if days is not None:
            days = self.problem.clock.span(days, may_be_zero=False)
            self._warn_of_months_by_day()
        else:
            ahead = require_count("reports", reports) if times is None else self._later(times)
            days = predictive.days_for(self.problem, ahead)
        forecast = self._posterior.forecast(days, changes, seed, draws, ahead, of)
        if changes:
            warn_of_undated(self.problem, changes, days)
        return forecast

    def nowcast(self, seed: int | None = None, *, draws: int | None = None) -> Forecast:
        """The fitted dates' final counts: what is already in, and what is still to be reported.

        It covers the columns that have `reported=` or `as_of=`.

        Args:
            seed: For the late reports. The default is the fit's own.
            draws: The most draws to use, 4,000 by default.

        >>> import bayesepi as be
        >>> late = {"in_bed": be.Prevalence("I", delay=[0.5, 0.3, 0.2], as_of="1978-02-04")}
        >>> given = fit.model, fit.data, fit.params, late, fit.start
        >>> be.fit(*given, sampler="laplace", seed=1, progress=False).nowcast()
        <Nowcast of 'in_bed', 1978-01-22 to 1978-02-04, 4,000 draws>
        """
        return self._posterior.nowcast(seed, draws)

    def _later(self, times: Dates) -> tuple[Moment, ...]:
        clock, end = self.problem.clock, self.problem.end
        moments = checked_times(times)
        if not clock.moments(moments, "Each of times").equals(moments):
            raise InputError("The data have no times of day. Give times= as dates alone.")
        if moments[0] <= nudged(end):
            raise InputError(
                f"times must lie after the data, which end at {format_date(end)}. For the fitted "
                "reports, use fit.predict()."
            )
        return tuple(moments)

    def _warn_of_months_by_day(self) -> None:
        for column, observer in self.problem.observers.items():
            rhythm = observer.reports.rhythm
            if (
                rhythm
                and observer.reports.unit.per_period
                and predictive.is_forecast_by_row(observer, None)
            ):
                warn(
                    f"{column!r} is counted by the {rhythm.in_words('day')}, but days= forecasts each "
                    "day's count. For counts like the data's, give reports= instead."
                )

    # The epidemic.

    def trajectories(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
    ) -> xr.Dataset:
        """Compartments, named flows, outputs and changing parameters over chain, draw and date.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For a random walk's future steps. The default, the fit's own, lets scenarios share
                them.
            draws: The most draws to use, 4,000 by default.

        >>> fit.trajectories()["I"].dims
        ('chain', 'draw', 'date')
        """
        return self._posterior.outlook(days, changes, seed, draws).trajectories()

    def r0(
        self,
        changes: Changes | None = None,
        *,
        draws: int | None = None,
        period: float | None = None,
        by: str | None = None,
    ) -> xr.DataArray:
        """The basic reproduction number at the start date's rates, over chain and draw.

        Args:
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            draws: The most draws to use, 4,000 by default, or 200 with a `period`.
            period: For rates that cycle with `m.t`, a cycle's length in its unit, such as 365: R0 is then
                the threshold over the whole of it. 0 gives the start date's, and so does the
                default, with a warning if that depends on the season.
            by: A dimension, for each of whose labels to give it, such as "country".

        >>> round(float(fit.r0().median()))
        3
        """
        if period:
            structure, terms = self.problem.structure, self.problem.parameters.terms
            warn_if_dated(structure, [name for name in structure.parameters if terms[name].varies])
        most = DRAWS_OVER_A_PERIOD if period and draws is None else draws
        return self._posterior.draws(most).r0(changes, period=period, by=by)

    def rt(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
        generation_factor: float = 1.0,
        by: str | None = None,
    ) -> xr.DataArray:
        """The reproduction number, from the next-generation matrix at each date's state and rates.

        Its coordinate `informed` is False on the last dates, whose infections the data cannot yet show.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For a random walk's future steps. The default, the fit's own, lets scenarios share
                them.
            draws: The most draws to use, 4,000 by default.
            generation_factor: 1.5 gives the Rt that the same growth would imply if every stage of
                infection lasted half as long again.
            by: A dimension, for each of whose labels to give it, such as "country".

        >>> bool(fit.rt().sel(date="1978-02-04").max() < 1)
        True
        """
        return self._posterior.outlook(days, changes, seed, draws, by).rt(generation_factor)

    def generation_time(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
        by: str | None = None,
    ) -> xr.DataArray:
        """The mean time from an infection to those that it causes, at each date's state and rates.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For a random walk's future steps. The default, the fit's own, lets scenarios share
                them.
            draws: The most draws to use, 4,000 by default.
            by: A dimension, for each of whose labels to give it, such as "country".

        >>> round(float(fit.generation_time().median()))
        2
        """
        return self._posterior.outlook(days, changes, seed, draws, by).generation_time()

    def growth_rate(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
        by: str | None = None,
    ) -> xr.DataArray:
        """The exponential growth per unit of time that each date's state and rates would sustain.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For a random walk's future steps. The default, the fit's own, lets scenarios share
                them.
            draws: The most draws to use, 4,000 by default.
            by: A dimension, for each of whose labels to give it, such as "country".

        >>> round(float(fit.growth_rate().isel(date=0).median()), 1)
        1.2
        """
        return self._posterior.outlook(days, changes, seed, draws, by).growth_rate()

    def doubling_time(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
        by: str | None = None,
    ) -> xr.DataArray:
        """The time to double at each date's growth rate; a negative value is the time to halve.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For a random walk's future steps. The default, the fit's own, lets scenarios share
                them.
            draws: The most draws to use, 4,000 by default.
            by: A dimension, for each of whose labels to give it, such as "country".

        >>> round(float(fit.doubling_time().isel(date=0).median()), 1)
        0.6
        """
        return features.doubling_time(self.growth_rate(days, changes, seed, draws=draws, by=by))

    def peak(
        self,
        name: str | None = None,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
    ) -> xr.Dataset:
        """The `date` or `time` and `size` of a curve's highest point, and whether it is `reached` in time.

        Args:
            name: A compartment, flow or output; by default the first that was observed, or else,
                if only shares were, the infections.
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For a random walk's future steps. The default, the fit's own, lets scenarios share
                them.
            draws: The most draws to use, 4,000 by default.

        >>> bool(fit.peak("I")["reached"].all())
        True
        """
        return self._posterior.outlook(days, changes, seed, draws).peak(name)

    def attack_rate(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
        total: bool = False,
        flow: str | None = None,
    ) -> xr.DataArray:
        """Infections since the start as a share of the starting population, by date and stratum.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For a random walk's future steps. The default, the fit's own, lets scenarios share
                them.
            draws: The most draws to use, 4,000 by default.
            total: Pool the strata.
            flow: The named flow to count, where there are several populations, as of hosts and
                vectors.

        >>> 0.9 < float(fit.attack_rate().isel(date=-1).median()) < 1
        True
        """
        return self._posterior.outlook(days, changes, seed, draws).attack_rate(total, flow)

    def probability(
        self,
        name: str,
        above: float | None = None,
        below: float | None = None,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
        by: str | None = None,
    ) -> float | xr.DataArray:
        """The probability that a curve is past a level on any date after the data.

        It is the model's own curve, without under-reporting or noise. A flow is per unit of time, and
        strata are added up.

        Args:
            name: A compartment, flow, output or changing parameter, or "rt".
            above: The level that it would rise above.
            below: In place of `above`, the level that it would fall below.
            days: How many days past the data to look; with no calendar, how many of the model's unit.
                For "rt" it may be 0, which asks about the data's last date.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For the future's random numbers. The default, the fit's own, lets scenarios share
                them.
            draws: The most draws to use, 4,000 by default.
            by: A dimension, for each of whose labels to give it, such as "country".

        >>> fit.probability("I", above=300, days=30), fit.probability("rt", below=1)
        (0.0, 1.0)
        """
        outlook = self._posterior.outlook(self.problem.clock.span(days), changes, seed, draws, by)
        share = exceedance.probability(outlook, name, above, below)
        warn_of_undated(self.problem, changes, days)
        return share

    def extinction(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
    ) -> xr.DataArray:
        """For a stochastic model, the probability that nobody is infected, on each date.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For the future's random numbers. The default, the fit's own, lets scenarios share
                them.
            draws: The most draws to use, 4,000 by default.

        >>> fit.extinction(30)
        Traceback (most recent call last):
        bayesepi._errors.InputError: In a deterministic model an outbreak never quite ends. ...
        """
        if not self.problem.structure.is_stochastic:
            raise InputError(
                "In a deterministic model an outbreak never quite ends. Fit model.stochastic()."
            )
        return self._posterior.outlook(days, changes, seed, draws).extinction()

    def indicators(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        level: float = 0.9,
        by: str | None = None,
    ) -> pd.DataFrame:
        """R0, the peak, and the last date's Rt, growth, doubling time and attack rate, with intervals.

        The doubling time's ends are those of the growth rate: if that spans zero, they are infinite,
        and further rows give the shortest doubling and halving times and the probability of growth.
        Where the peak's interval reaches past the last date, it is None: raise `days`. The attack
        rate counts infections since the start only.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            seed: For a random walk's future steps. The default, the fit's own, lets scenarios share
                them.
            level: The probability within each central interval.
            by: A dimension, for each of whose labels to give it, such as "country".

        >>> fit.indicators().loc["peak date", "median"]
        datetime.date(1978, 1, 27)
        """
        outlook = self._posterior.outlook(days, changes, seed, DRAWS_SHOWN, by)
        return outlook.table(level) if by is None else outlook.table_by_stratum(level)

    # Plots. Each returns its Axes.

    def plot(self, ax: AxesArgument = None, *, log: bool = False) -> Panels:
        """The data, and the posterior predictive's median, 50% and 90% bands.

        Args:
            ax: Axes to draw on, one for each panel. By default it makes a figure.
            log: Use a logarithmic axis.

        >>> ax = fit.plot()
        """
        return self.predict().plot(ax, log=log)

    def plot_priors(self, ax: AxesArgument = None) -> Panels:
        """Each parameter's prior against its posterior.

        Args:
            ax: Axes to draw on, one for each panel. By default it makes a figure.

        >>> axes = fit.plot_priors()
        """
        from bayesepi.reporting.plots import plot_prior_posterior

        estimates = self._posterior.estimates.drop_vars(list(self.assumptions))
        return plot_prior_posterior(self.idata["prior"].to_dataset(), estimates, ax)

    def plot_trajectory(
        self,
        name: str,
        days: float = 0,
        changes: Changes | None = None,
        ax: AxesArgument = None,
        *,
        log: bool = False,
        label: str | None = None,
    ) -> Panels:
        """One of the trajectories, with its bands.

        Args:
            name: A compartment, flow, output or changing parameter.
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            ax: Axes to draw on, one for each panel. By default it makes a figure.
            log: Use a logarithmic axis.
            label: Its name in the legend, to tell scenarios apart on the same Axes.

        >>> ax = fit.plot_trajectory("S")
        """
        from bayesepi.workflow.results import indicator_plots

        outlook = self._posterior.outlook(days, changes)
        return indicator_plots.trajectory(outlook, name, ax, log, label)

    def plot_rt(
        self,
        days: float = 0,
        changes: Changes | None = None,
        ax: AxesArgument = None,
        *,
        label: str | None = None,
        by: str | None = None,
    ) -> Panels:
        """Rt with its bands and a line at 1.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            ax: Axes to draw on, one for each panel. By default it makes a figure.
            label: Its name in the legend, to tell scenarios apart on the same Axes.
            by: A dimension, for each of whose labels to give it, such as "country".

        >>> ax = fit.plot_rt()
        """
        from bayesepi.reporting.plots import plot_rt

        return plot_rt(self.rt(days, changes, draws=DRAWS_SHOWN, by=by), ax, label)

    def plot_growth_rate(
        self,
        days: float = 0,
        changes: Changes | None = None,
        ax: AxesArgument = None,
        *,
        label: str | None = None,
    ) -> Panels:
        """The growth rate with its bands, and doubling times on the right.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            ax: Axes to draw on, one for each panel. By default it makes a figure.
            label: Its name in the legend, to tell scenarios apart on the same Axes.

        >>> ax = fit.plot_growth_rate()
        """
        from bayesepi.reporting.plots import plot_growth

        return plot_growth(
            self.growth_rate(days, changes, draws=DRAWS_SHOWN), ax, label, self.problem.clock.unit
        )

    def plot_peak(
        self,
        name: str | None = None,
        days: float = 0,
        changes: Changes | None = None,
        ax: AxesArgument = None,
    ) -> Panels:
        """The distributions of the peak's date and size over all strata, in two panels.

        Args:
            name: A compartment, flow or output; by default the first that was observed, or else,
                if only shares were, the infections.
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            ax: Axes to draw on, one for each panel. By default it makes a figure.

        >>> axes = fit.plot_peak()
        """
        from bayesepi.workflow.results import indicator_plots

        return indicator_plots.peak(self._posterior.outlook(days, changes), name, ax)

    def plot_attack_rate(
        self,
        days: float = 0,
        changes: Changes | None = None,
        ax: AxesArgument = None,
        *,
        label: str | None = None,
    ) -> Panels:
        """The share infected since the start, with its bands.

        Args:
            days: How many days past the data to go on for; with no calendar, how many of the
                model's unit.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
            ax: Axes to draw on, one for each panel. By default it makes a figure.
            label: Its name in the legend, to tell scenarios apart on the same Axes.

        >>> ax = fit.plot_attack_rate()
        """
        from bayesepi.workflow.results import indicator_plots

        return indicator_plots.attack_rate(self._posterior.outlook(days, changes), ax, label)


def as_fit(posterior: Posterior) -> Fit:
    """The public face of a posterior, which keeps what has been worked out of it so far."""
    fit = Fit.__new__(Fit)
    fit.problem, fit._posterior = posterior.problem, posterior
    return fit


def posterior_of(fit: object) -> Posterior:
    """What a fit holds, refusing anything else that is passed in its place."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"The first argument must be what be.fit returns; got {type(fit).__name__}."
        )
    return fit._posterior
