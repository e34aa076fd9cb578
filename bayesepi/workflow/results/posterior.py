"""A posterior's draws with the problem that they solve: what `Fit` holds, and the checks work on."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayesepi._compat import for_arviz
from bayesepi._errors import listed, require_count, warn
from bayesepi.analysis import convergence
from bayesepi.analysis.convergence import Convergence
from bayesepi.inference.samplers.base import Sampler
from bayesepi.inference.samplers.external import further_terms, further_unknowns
from bayesepi.inference.samplers.registry import sampler_of
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction import inference_data
from bayesepi.prediction.draws import Draws
from bayesepi.prediction.predictive import Ahead
from bayesepi.problem.problem import Problem
from bayesepi.timeline.moments import format_date
from bayesepi.timeline.rhythm import usual_gap
from bayesepi.workflow.results.forecast import Forecast, forecast_from, nowcast_from
from bayesepi.workflow.results.indicators import Outlook

USUAL_DAYS_AHEAD = 28
_MIN_REPORTS_SHOWN = 3


class Posterior:
    """`tree` has the groups `posterior` and `sample_stats`, and gains the others when they are needed."""

    def __init__(self, problem: Problem, tree: xr.DataTree) -> None:
        self.problem, self._tree = problem, tree

    @property
    def attrs(self) -> dict[str, Any]:
        return {str(name): value for name, value in self._tree.attrs.items()}

    def record(self, attrs: dict[str, Any]) -> None:
        self._tree.attrs.update(attrs)

    @property
    def sampler(self) -> Sampler:
        return sampler_of(self.attrs)

    @property
    def further_terms(self) -> list[str]:
        """What the user added to the PyMC model, and `problem` therefore lacks."""
        return further_terms(self.attrs)

    @property
    def parameters(self) -> xr.Dataset:
        """Every draw of every parameter."""
        return self._tree["posterior"].to_dataset()

    @property
    def sample_stats(self) -> xr.Dataset:
        return self._tree["sample_stats"].to_dataset()

    @property
    def paths(self) -> xr.Dataset | None:
        """The course that each draw of a stochastic model took."""
        return self._tree["paths"].to_dataset() if self.problem.structure.is_stochastic else None

    @property
    def idata(self) -> xr.DataTree:
        """All the groups."""
        if "observed_data" not in self._tree.children:
            groups = {"prior": inference_data.prior_group(self.problem, self.seed())}
            groups |= inference_data.observation_groups(self.draws(), self.seed())
            groups["log_prior"] = inference_data.log_prior_group(self.problem, self.parameters)
            for name in ("log_likelihood", "log_prior") if self.further_terms else ():
                groups[name].attrs["leaves_out"] = self.attrs["further_terms"]
            for name, group in groups.items():
                self._tree[name] = xr.DataTree(group)
        return self._tree

    def to_arviz(self) -> Any:
        """A copy of all the groups, with `log_prior` even if the file that they came from had none."""
        tree = self.idata.copy(deep=True)
        if "log_prior" not in tree.children:
            group = inference_data.log_prior_group(self.problem, self.parameters)
            tree["log_prior"] = xr.DataTree(group)
        known = tree["log_prior"].data_vars
        if missing := [name for name in self.problem.parameters.unknowns if name not in known]:
            warn(
                f"log_prior leaves out {listed(missing)}: the file records only the name of the "
                "prior's family. Fit again to include it."
            )
        if self.further_terms:
            warn(
                "log_likelihood and log_prior leave out the PyMC model's further terms, "
                f"{listed(self.further_terms)}. For those, use pm.compute_log_likelihood on its draws."
            )
        return for_arviz(tree)

    def seed(self, given: int | None = None) -> int:
        """The seed of a prediction: by default the fit's own, so that scenarios share their noise."""
        return int(self.attrs["seed"]) if given is None else require_count("seed", given, 0)

    def draws(self, most: int | None = None) -> Draws:
        return Draws.from_dataset(self.problem, self.parameters, most, self.paths)

    def outlook(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        draws: int | None = None,
        by: str | None = None,
    ) -> Outlook:
        return Outlook(self.draws(draws), days, changes, self.seed(seed), by)

    def forecast(
        self,
        days: float = 0,
        changes: Changes | None = None,
        seed: int | None = None,
        draws: int | None = None,
        reports: Ahead | None = None,
        of: Any = None,
    ) -> Forecast:
        """In sample without `days` or `reports`."""
        return forecast_from(self.draws(draws), days, changes, self.seed(seed), reports, of)

    def nowcast(self, seed: int | None = None, draws: int | None = None) -> Forecast:
        return nowcast_from(self.draws(draws), self.seed(seed))

    def reports_to_show(self, days: float) -> int | None:
        """How many reports a page forecasts, where `days` of daily rows would not be of use."""
        problem = self.problem
        every = [each.reports for each in problem.observers.values()]
        is_monthly = any(each.rhythm and each.rhythm.months for each in every)
        if not days or (problem.axis.is_daily and not is_monthly):
            return None
        within = round(days / min(usual_gap(each.dates).step for each in every))
        if days != USUAL_DAYS_AHEAD:
            return max(within, 1)
        # Four weeks are no time at all for yearly reports, and an age for hourly ones.
        return max(min(within, max(len(each.dates) for each in every) // 2), _MIN_REPORTS_SHOWN)

    def comparable(self) -> xr.Dataset:
        """What the sampler drew, in a form in which every draw should follow one distribution."""
        assumed = list(self.problem.assumptions())
        draws = self.parameters.drop_dims(self.problem.clock.dim, errors="ignore").drop_vars(
            assumed
        )
        draws = draws.assign(self.parameters[further_unknowns(self.attrs)].data_vars)
        if "imputation" not in self.sample_stats:
            return draws
        return convergence.standardised_within(draws, self.sample_stats["imputation"][0].to_numpy())

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """Effective sample sizes and R-hat, for each single number."""
        return convergence.mixing_table(self.comparable())

    @cached_property
    def convergence(self) -> Convergence:
        unknowns = self.parameters[
            [*self.problem.parameters.estimated, *further_unknowns(self.attrs)]
        ]
        rows = [name for name, _ in convergence.scalars(unknowns)]
        advice = self.sampler.advice(self.attrs)
        state = Convergence.of(self.mixing.loc[rows], self.sample_stats, advice)
        shown = {name for name, _ in convergence.scalars(self.estimates)}
        return replace(state, latent=frozenset({state.r_hat_of, state.ess_of} - shown))

    @property
    def estimates(self) -> xr.Dataset:
        """The constants that a user would quote: not daily values, nor the noise behind a walk."""
        return self.parameters.drop_dims(self.problem.clock.dim, errors="ignore").drop_vars(
            self._latent, errors="ignore"
        )

    @property
    def _latent(self) -> list[str]:
        dim, unknowns = self.problem.clock.dim, self.problem.parameters.unknowns
        dated = [n for n in further_unknowns(self.attrs) if dim in self.parameters[n].dims]
        return [name for name, each in unknowns.items() if each.latent] + dated

    def summary(self, level: float = 0.95, latent: bool = False) -> pd.DataFrame:
        rows = self.estimates.assign(self.parameters[self._latent]) if latent else self.estimates
        table = convergence.interval_table(rows, level).join(self.mixing)
        if not self.problem.assumptions():
            return table
        return table.assign(assumed=~table.index.isin(self.mixing.index))

    @property
    def heading(self) -> str:
        """What was fitted to what, and how, in a sentence."""
        problem, sizes = self.problem, self.parameters.sizes
        return (
            f"Fit of {problem.structure.name!r} to {listed(problem.observe)}, from "
            f"{format_date(problem.start)} to {format_date(problem.end)}: {sizes['chain']} chains of "
            f"{sizes['draw']:,} draws by {self.attrs['sampler']}."
        )
