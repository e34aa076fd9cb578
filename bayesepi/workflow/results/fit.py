"""`Fit`: a posterior, with the model and data that it came from."""

import os
import warnings
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayesepi._errors import FitWarning, InputError, listed, require_count
from bayesepi.analysis import computation, convergence
from bayesepi.analysis.convergence import Convergence
from bayesepi.io import netcdf
from bayesepi.model.model import Model
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction import inference_data
from bayesepi.prediction.draws import Draws
from bayesepi.problem import serialization
from bayesepi.problem.problem import Problem
from bayesepi.workflow.results.checks import Assessment
from bayesepi.workflow.results.forecast import Forecast, forecast_from
from bayesepi.workflow.results.indicators import Indicators


class Fit(Indicators, Assessment):
    """What `be.fit` and `be.load` return.

    In these examples, `fit` is the SIR model fitted to the boarding school, as under `be.fit`.

    >>> print(fit)
    Fit of 'sir' to 'in_bed', from 1978-01-21 to 1978-02-04: 4 chains of 1,000 draws by nuts.
    The chains have converged: ...
    """

    def __init__(self, problem: Problem, tree: xr.DataTree) -> None:
        self.problem, self._tree = problem, tree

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
        return dict(self.problem.observe)

    @property
    def start(self) -> pd.Timestamp:
        """The date of the initial state."""
        return self.problem.start

    @property
    def priors(self) -> dict[str, str]:
        """Each prior in words, defaults included."""
        return self.problem.priors()

    @property
    def assumptions(self) -> dict[str, str]:
        """What was given as `be.Assumed`, in words, by its name in the posterior."""
        return self.problem.assumptions()

    @property
    def attrs(self) -> dict[str, Any]:
        """The sampler, its settings, the seed, the count of failed solves and library versions."""
        return {str(name): value for name, value in self._tree.attrs.items()}

    @property
    def posterior(self) -> xr.Dataset:
        """Every draw of every parameter: the group `posterior` of `idata`."""
        return self._tree["posterior"].to_dataset()

    @property
    def sample_stats(self) -> xr.Dataset:
        """The sampler's statistics for every draw: the group `sample_stats` of `idata`."""
        return self._tree["sample_stats"].to_dataset()

    @property
    def idata(self) -> xr.DataTree:
        """All groups of ArviZ's schema. Arrays by report are thinned to at most 4,000 draws.

        >>> sorted(fit.idata.children)
        ['log_likelihood', 'observed_data', 'posterior', 'posterior_predictive', 'prior', 'sample_stats']
        """
        if "observed_data" not in self._tree.children:
            found = {"prior": inference_data.prior_group(self.problem, self._seed(None))}
            for name, group in (
                found | inference_data.observation_groups(self._draws(), self._seed(None))
            ).items():
                self._tree[name] = xr.DataTree(group)
        return self._tree

    def _draws(self, most: int | None = None) -> Draws:
        return Draws.from_dataset(self.problem, self.posterior, most)

    def _seed(self, seed: int | None) -> int:
        return int(self._tree.attrs["seed"]) if seed is None else require_count("seed", seed, 0)

    def _comparable(self) -> xr.Dataset:
        """What the sampler drew, in a form in which every draw should follow one distribution."""
        draws = self.posterior.drop_dims("date", errors="ignore").drop_vars(list(self.assumptions))
        if "imputation" not in self.sample_stats:
            return draws
        return convergence.standardised_within(draws, self.sample_stats["imputation"][0].to_numpy())

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return convergence.mixing_table(self._comparable())

    @cached_property
    def convergence(self) -> Convergence:
        """Whether the chains have converged. Print it for the verdict in words."""
        unknowns = self.posterior[list(self.problem.parameters.estimated)]
        rows = [name for name, _ in convergence.scalars(unknowns)]
        return Convergence.of(self._mixing.loc[rows], self.sample_stats, self.attrs)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's mean, sd, median and interval, with effective sample sizes and R-hat.

        If anything was given as `be.Assumed`, a last column `assumed` marks its rows.

        >>> fit.summary()["mean"].round(1).to_dict()
        {'beta': 1.7, 'gamma': 0.5, 'in_bed_overdispersion': 0.1}
        """
        table = convergence.interval_table(self._estimates(), level).join(self._mixing)
        if not self.assumptions:
            return table
        return table.assign(assumed=~table.index.isin(self._mixing.index))

    def _estimates(self) -> xr.Dataset:
        latent = [name for name, each in self.problem.parameters.unknowns.items() if each.latent]
        return self.posterior.drop_dims("date", errors="ignore").drop_vars(latent)

    def predict(
        self, changes: Changes | None = None, seed: int | None = None, *, draws: int | None = None
    ) -> Forecast:
        """The posterior predictive on the fitted dates; with `changes`, a counterfactual.

        >>> fit.predict()
        <Forecast of 'in_bed', 1978-01-22 to 1978-02-04, 4,000 draws>
        """
        return forecast_from(self._draws(draws), 0, changes, self._seed(seed))

    def forecast(
        self,
        days: int,
        changes: Changes | None = None,
        seed: int | None = None,
        *,
        draws: int | None = None,
    ) -> Forecast:
        """The posterior predictive for the `days` after the data, with observation noise.

        `changes` maps parameters to `be.Scale` or `be.Set`. `seed` defaults to the fit's own, so
        scenarios share their draws and random numbers. `draws` caps their number, 4,000 by default.

        >>> fit.forecast(7).draws.sizes["date"]
        7
        """
        forecast = forecast_from(
            self._draws(draws), require_count("days", days), changes, self._seed(seed)
        )
        if changes:
            self._warn_of_undated(changes, days)
        return forecast

    def _warn_of_undated(self, changes: Changes | None, days: int) -> None:
        checked = self.problem.parameters.checked(changes, self._draws(1).dates(days))
        if undated := [n for n, steps in checked.items() if not all(c.is_dated for c in steps)]:
            warnings.warn(
                f"The change of {listed(undated)} has no start, so it also rewrites the past. Give "
                f"start='{self.problem.end:%Y-%m-%d}' for the future alone, or "
                f"start='{self.start:%Y-%m-%d}' to confirm.",
                FitWarning,
                stacklevel=3,
            )

    def plot(self, ax: Any = None, *, log: bool = False) -> Any:
        """The data, and the posterior predictive's median, 50% and 90% bands. Returns the Axes.

        >>> ax = fit.plot()
        """
        return self.predict().plot(ax, log=log)

    def plot_priors(self, ax: Any = None) -> Any:
        """Each parameter's prior against its posterior. Returns the Axes.

        >>> axes = fit.plot_priors()
        """
        from bayesepi.reporting.plots import plot_prior_posterior

        estimates = self._estimates().drop_vars(list(self.assumptions))
        return plot_prior_posterior(self.idata["prior"].to_dataset(), estimates, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `be.load` and `arviz.from_netcdf` open. It is whole or absent.

        >>> import bayesepi as be
        >>> fit.save("fit.nc")
        >>> be.load("fit.nc").forecast(7).draws.equals(fit.forecast(7).draws)
        True
        """
        netcdf.write(
            self.idata,
            serialization.to_json(self.problem),
            path,
            serialization.format_for(self.problem),
        )

    def __repr__(self) -> str:
        problem, sizes = self.problem, self.posterior.sizes
        return (
            f"Fit of {problem.structure.name!r} to {listed(problem.observe)}, from "
            f"{problem.start:%Y-%m-%d} to {problem.end:%Y-%m-%d}: {sizes['chain']} chains of "
            f"{sizes['draw']:,} draws by {self.attrs['sampler']}.\n{self.verdict}"
        )

    @property
    def verdict(self) -> str:
        """In plain words, whether the draws can stand for the posterior."""
        if self.attrs["sampler"] != "laplace":
            state = self.convergence
            remedy = computation.divergences(state, self.attrs).advice
            return f"{state} {remedy}" if state.diverges_often else str(state)
        finding = computation.approximation(self.attrs["importance_share"])
        return f"{finding.message} {finding.advice}"


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a saved fit, with its model. Nothing is unpickled and no text is run.

    >>> import bayesepi as be
    >>> fit.save("fit.nc")
    >>> be.load("fit.nc").model.name
    'sir'
    """
    tree, description = netcdf.read(path)
    try:
        fit = Fit(serialization.from_json(description), tree)
        fit._draws(1), fit._seed(None), tree["sample_stats"], tree.attrs["sampler"]
    except (InputError, KeyError, IndexError, TypeError, ValueError, StopIteration) as error:
        raise netcdf.damaged(path) from error
    return fit
