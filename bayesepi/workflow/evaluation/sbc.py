"""`be.calibration`: simulation-based calibration (Talts et al. 2018, arXiv:1804.06788)."""

import copy
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, require_count
from bayesepi._random import stream
from bayesepi._types import AxesArgument, Data, DateLike, Panels, Params
from bayesepi.analysis import convergence, ranks
from bayesepi.analysis.findings import in_words
from bayesepi.inference.samplers.base import Settings
from bayesepi.inference.samplers.registry import DEFAULT_SAMPLER, sampler_for
from bayesepi.jobs.runner import run_jobs
from bayesepi.model.model import Model, structure_of
from bayesepi.observations.spec import Observation
from bayesepi.parameters.term import FreeValues
from bayesepi.prediction import inference_data
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem
from bayesepi.workflow.fitting import announce, checked_settings
from bayesepi.workflow.results.checks import total_log_likelihood
from bayesepi.workflow.sampling import sample

if TYPE_CHECKING:
    from distributed import Client

HIGHEST_RANK = 99
_FALSE_ALARM = 0.01
_CANDIDATES_FOR_EACH = 20


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `be.calibration` returns. Print it for the verdict.

    `ranks` has a row for each simulation, with the rank of each true value among 99 posterior
    draws. `fits` has each fit's least effective sample size, worst R-hat and divergences, and
    `failures` the error of each fit that gave no draws.
    """

    ranks: pd.DataFrame
    fits: pd.DataFrame
    failures: Mapping[int, str]
    seed: int

    def summary(self) -> pd.DataFrame:
        """How often the 50% and 90% intervals held the truth, and the p-value of uniform ranks."""
        offsets = ((self.ranks + 0.5) / (HIGHEST_RANK + 1) - 0.5).abs()
        p_values = self.ranks.apply(lambda own: ranks.uniformity(own.to_numpy(), HIGHEST_RANK))
        return pd.DataFrame(
            {
                "coverage_50": (offsets < 0.25).mean(),
                "coverage_90": (offsets < 0.45).mean(),
                "p_value": p_values,
                "calibrated": p_values >= _FALSE_ALARM / len(p_values),
            }
        )

    @property
    def ok(self) -> bool:
        """Whether every fit ran and all ranks look uniform. Right code fails 1 time in 100."""
        return not self.failures and bool(self.summary()["calibrated"].all())

    def plot(self, ax: AxesArgument = None) -> Panels:
        """Rank histograms: a U is intervals too narrow, a hump too wide, a slope bias. Returns the Axes.

        Args:
            ax: Axes to draw on, one for each panel. By default it makes a figure.
        """
        from bayesepi.reporting.rank_plots import plot_ranks

        return plot_ranks(self.ranks, HIGHEST_RANK, ax)

    def __repr__(self) -> str:
        table, count = self.summary(), len(self.ranks)
        wrong = table.index[~table["calibrated"]]
        lines = [
            f"Not calibrated: in {count:,} simulations the ranks of {in_words(wrong)} are not uniform."
            if len(wrong)
            else f"No sign of miscalibration in {count:,} simulations."
        ]
        if slow := int((self.fits["ess"] < HIGHEST_RANK).sum()):
            lines.append(
                f"{slow:,} of the fits had fewer than {HIGHEST_RANK} effective draws, which alone "
                "can make ranks extreme: raise draws=."
            )
        if self.failures:
            first = next(iter(self.failures.values()))
            lines.append(
                f"{len(self.failures):,} more could not be fitted, the first with: {first}"
            )
        return "\n".join([*lines, table.round(3).to_string()])


def calibration(
    model: Model,
    data: Data,
    params: Params | None = None,
    observe: Mapping[str, Observation] | None = None,
    start: DateLike | None = None,
    *,
    simulations: int = 100,
    simulated_as: Mapping[str, Observation] | None = None,
    sampler: str = DEFAULT_SAMPLER,
    draws: int = 500,
    tune: int = 500,
    chains: int = 2,
    target_accept: float = 0.9,
    seed: int | None = None,
    progress: bool = True,
    workers: int | None = None,
    executor: "Client | None" = None,
    timeout: float | None = None,
) -> Calibration:
    """Draw parameters from the priors, simulate reports, fit them, and see where the truth ranks.

    If the inference is right, the ranks are uniform.

    Args:
        model: A `be.Model`, such as `be.models.sir()`.
        data: Reports as for `be.fit`. They give the dates and gaps of the simulated ones.
        params: For each parameter a number, a prior or a value that changes in time. One that is
            left out takes the model's default.
        observe: What each column of `data` measures, as {"cases": be.Incidence("infections")}. At
            least one is needed.
        start: The date of the initial state; by default the latest that lets the first report be
            explained.
        simulations: How many data sets to simulate and fit; 2 at least.
        simulated_as: Other observations than are fitted, to make the reports by. It shows what a
            wrong likelihood would do. By default `observe`.
        sampler: As for `be.fit`.
        draws: How many each chain keeps. A fit needs 99 in all.
        tune: The steps of adaptation before each chain's draws. "smc" and "laplace" take none.
        chains: How many chains each fit runs.
        target_accept: The acceptance rate that NUTS aims at. Nearer 1 it takes smaller steps, and
            diverges less.
        seed: For the simulations and their fits. By default a fresh one is drawn, and kept as the
            result's `seed`.
        progress: Whether to report how many fits are done, and the time left.
        workers: Processes on this machine, by default one a core, with 1 GB of free memory for
            each. Give this or `executor`.
        executor: A `dask.distributed.Client`, to run the fits on a cluster.
        timeout: Seconds after which a fit is stopped, and counts as failed. By default there is no
            limit.

    >>> import bayesepi as be
    >>> given = fit.model, fit.data, fit.params, fit.observe, fit.start
    >>> result = be.calibration(*given, simulations=2, seed=1, workers=1, progress=False)
    >>> list(result.ranks)
    ['beta', 'gamma', 'in_bed_overdispersion', 'log likelihood']
    """
    sampler = sampler_for(structure_of(model), sampler)
    settings = checked_settings(sampler, draws, tune, chains, seed, False, 1, target_accept)
    if settings.draws * settings.chains < HIGHEST_RANK:
        raise InputError(f"Ranks need at least {HIGHEST_RANK} draws in all. Raise draws=.")
    problem = source = Problem(structure_of(model), data, params, observe, start)
    if simulated_as is not None:
        source = Problem(problem.structure, data, params, simulated_as, problem.start)
        _require_same_reports(problem, source)
    problem.parameters.require_no_assumed_prior("be.calibration")
    problem.check_priors()
    announce(problem, progress=False)
    truths = _truths(source, require_count("simulations", simulations, 2), settings.seed)
    jobs = {}
    for number, (truth, observed) in enumerate(truths):
        own_seed = int(stream(settings.seed, f"simulation {number}").integers(2**31))
        own = dataclasses.replace(settings, seed=own_seed)
        jobs[number] = partial(_ranked, problem, source, truth, observed, sampler, own)
    running = run_jobs(jobs, executor=executor, workers=workers, timeout=timeout, progress=progress)
    outcomes = sorted(running, key=lambda each: each.key)
    done = {each.key: each.value for each in outcomes if each.value is not None}
    failures = {each.key: each.error for each in outcomes if each.error}
    if not done:
        raise InputError(f"No simulation could be fitted. The first failed with: {failures[0]}")
    index = pd.Index(list(done), name="simulation")
    rank_table, fits = (
        pd.DataFrame(list(rows), index) for rows in zip(*done.values(), strict=True)
    )
    return Calibration(rank_table, fits, failures, settings.seed)


def _require_same_reports(problem: Problem, source: Problem) -> None:
    for column, fitted in problem.observers.items():
        made = source.observers.get(column)
        if made is None or not np.array_equal(made.observed, fitted.observed):
            raise InputError(
                f"simulated_as must give the same reports of {column!r} as observe. Change only "
                "how they come about, such as noise= or delay=."
            )
        if (fitted.family.whole and not made.family.whole) or (
            made.family.allows_zero and not fitted.family.allows_zero
        ):
            raise InputError(
                f"{fitted.observation.noise} noise cannot explain all that {made.observation.noise} "
                f"noise makes of {column!r}. Choose another pair."
            )


def _truths(
    source: Problem, count: int, seed: int
) -> list[tuple[FreeValues, dict[str, np.ndarray]]]:
    """Draws of the prior, each with its reports. A fit rules out what has no solution, so this does."""
    parameters, axis = source.parameters, source.axis
    parameters.require_proper()
    truths: list[tuple[FreeValues, dict[str, np.ndarray]]] = []
    drawn = parameters.draw(_CANDIDATES_FOR_EACH * count, seed)
    for number in range(_CANDIDATES_FOR_EACH * count):
        free_values = {name: values[[number]] for name, values in drawn.items()}
        parameter_values = parameters.values(free_values, axis)
        if source.structure.is_stochastic:
            keys = stream(seed, f"run {number}").integers(2**63, size=1)
            solutions = parameters.run(parameter_values, axis, keys)
        else:
            solutions = parameters.solve(parameter_values, 1, axis)
        if solutions.status.any():
            reason = parameters.describe_failure(solutions, axis)
            continue
        observed = {
            column: each.simulated(
                solutions.values, parameter_values, stream(seed, f"{number} {column}")
            )
            for column, each in source.observers.items()
        }
        truths.append((free_values, observed))
        if len(truths) == count:
            return truths
    raise InputError(f"Nearly all draws of the priors have no solution: {reason}")


def _ranked(
    template: Problem,
    source: Problem,
    truth: FreeValues,
    observed: Mapping[str, np.ndarray],
    sampler: str,
    settings: Settings,
) -> tuple[dict[str, int], dict[str, float]]:
    """Fit one simulation. Returns its ranks and how well it was sampled."""
    # Only the reports change: a default prior that was scaled to the data must stay as it was.
    problem = copy.copy(template)
    problem.observers = {
        column: each.with_reports(observed[column]) for column, each in template.observers.items()
    }
    posterior = sample(problem, sampler, settings)
    true_group = inference_data.parameter_group(source, truth, (1, 1))
    true, fitted = _quantities(source, true_group), _quantities(problem, posterior.parameters)
    # It depends on the data too, so it also catches a fit that ignores them (Modrák et al. 2023).
    has_likelihood = not problem.structure.is_stochastic
    if has_likelihood and all(name in truth for name in problem.parameters.unknowns):
        true["log likelihood"] = total_log_likelihood(Draws.from_dataset(problem, true_group))
        fitted["log likelihood"] = total_log_likelihood(
            posterior.draws(settings.chains * settings.draws)
        )
    rng, state = stream(settings.seed, "ties"), posterior.convergence
    true_ranks = {
        name: ranks.rank(true[name].item(), draws, HIGHEST_RANK, rng)
        for name, draws in fitted.items()
        if name in true
    }
    return true_ranks, {"ess": state.ess, "r_hat": state.r_hat, "divergences": state.divergences}


def _quantities(problem: Problem, group: xr.Dataset) -> dict[str, np.ndarray]:
    """Each parameter's draws; for one that changes in time, those of the middle date."""
    group = group.drop_vars([n for n, each in problem.parameters.unknowns.items() if each.latent])
    group = group.drop_vars(list(problem.assumptions()))
    if (dim := problem.clock.dim) in group.dims:
        group = group.isel({dim: [group.sizes[dim] // 2]})
    return dict(convergence.scalars(group))
