"""`be.fit` and `be.prior_predictive`."""

from collections.abc import Mapping
from contextlib import suppress

from bayesepi._cores import usable_cores
from bayesepi._errors import (
    InputError,
    keeping,
    require_choice,
    require_count,
    require_fraction,
    warn,
)
from bayesepi._progress import say
from bayesepi._random import checked_seed
from bayesepi._types import Data, DateLike, Params
from bayesepi.compiler.graphs import is_periodic_in
from bayesepi.inference.samplers.base import Settings
from bayesepi.inference.samplers.registry import DEFAULT_SAMPLER, SAMPLERS, sampler_for
from bayesepi.model.model import Model, structure_of
from bayesepi.observations.spec import Observation
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem
from bayesepi.timeline.moments import format_date
from bayesepi.workflow.doubts import late_start, outliers, remote_rt
from bayesepi.workflow.results import input_findings
from bayesepi.workflow.results.fit import Fit, as_fit
from bayesepi.workflow.results.forecast import Forecast, forecast_from
from bayesepi.workflow.results.posterior import Posterior
from bayesepi.workflow.sampling import sample

DEFAULT_DRAWS = 1000


def fit(
    model: Model,
    data: Data,
    params: Params | None = None,
    observe: Mapping[str, Observation] | None = None,
    start: DateLike | None = None,
    *,
    sampler: str = DEFAULT_SAMPLER,
    draws: int | None = None,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    cores: int | None = None,
    target_accept: float = 0.9,
    particles: int | None = None,
) -> Fit:
    """Sample the posterior of a model's parameters, given dated counts.

    Ctrl-C keeps the draws made so far.

    Args:
        model: A `be.Model`, such as `be.models.sir()`.
        data: The reports, with their dates as the index or in a column. With no calendar, numbers in
            the model's unit under the name `time`.
        params: For each parameter a number, a prior or a value that changes in time. One that is
            left out takes the model's default.
        observe: What each column of `data` measures, as {"cases": be.Incidence("infections")}. At
            least one is needed.
        start: The date or time of the initial state; by default the latest that lets the first report
            be explained.
        sampler: "nuts", the default, "gibbs", "gibbs_raw", "smc" or "laplace". For a stochastic
            model, "pmmh".
        draws: How many each chain keeps. By default each keeps 1,000, and NUTS and PMMH go on until
            they have converged or say why they cannot, thinning a longer run to that number.
        tune: The steps of adaptation before each chain's draws. "smc" and "laplace" take none.
        chains: How many chains to run.
        seed: One seed gives one result, on any number of cores. By default a fresh one is drawn,
            and recorded in `fit.attrs`.
        progress: Whether to say what is fitted, how far it is, and the time left. Default priors
            are printed either way.
        cores: The most cores to use; by default one for each chain, as far as the machine has them.
        target_accept: The acceptance rate that NUTS aims at. Nearer 1 it takes smaller steps, and
            diverges less.
        particles: For PMMH. By default it chooses them from the likelihood's measured variance.

    >>> import pymc as pm
    >>> import bayesepi as be
    >>> fit = be.fit(
    ...     be.models.sir(),
    ...     be.datasets.boarding_school(),
    ...     params={
    ...         "beta": pm.TruncatedNormal.dist(2, 1, lower=0),
    ...         "gamma": pm.TruncatedNormal.dist(0.4, 0.5, lower=0),
    ...         "N": 763,
    ...         "I0": 1,
    ...     },
    ...     observe={"in_bed": be.Prevalence("I", overdispersion=pm.Exponential.dist(5))},
    ...     start="1978-01-21",
    ...     seed=1,
    ...     progress=False,
    ... )
    >>> round(float(fit.posterior["beta"].mean()), 1)
    1.7
    """
    sampler = sampler_for(structure_of(model), sampler)
    settings = checked_settings(
        sampler, draws, tune, chains, seed, progress, cores, target_accept, particles
    )
    problem = Problem(structure_of(model), data, params, observe, start)
    problem.check_priors()
    announce(problem, progress)
    return judged(sample(problem, sampler, settings), settings)


def checked_settings(
    sampler: str = "nuts",
    draws: int | None = None,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = False,
    cores: int | None = None,
    target_accept: float = 0.9,
    particles: int | None = None,
) -> Settings:
    require_choice("sampler", sampler, SAMPLERS)
    require_fraction("target_accept", target_accept)
    chains = require_count("chains", chains)
    return Settings(
        draws=DEFAULT_DRAWS if draws is None else require_count("draws", draws),
        tune=require_count("tune", tune, SAMPLERS[sampler].min_tune),
        chains=chains,
        cores=min(chains, usable_cores() if cores is None else require_count("cores", cores)),
        seed=checked_seed(seed),
        target_accept=target_accept,
        progress=bool(progress),
        until_converged=draws is None and SAMPLERS[sampler].can_go_on,
        particles=None if particles is None else require_count("particles", particles, 2),
    )


def announce(problem: Problem, progress: bool) -> None:
    """Print what was chosen for the user. A model's default priors are never used in silence."""
    priors = problem.priors()
    for name in problem.defaulted:
        if name in priors:
            say(f"Default prior: {name} ~ {priors[name]}")
    for message, level in problem.said.items():
        if level == "note":
            say(message)
    if progress:
        for name, value in problem.assumptions().items():
            say(f"Assumed, not estimated: {name} {value}")
        for column, observer in problem.observers.items():
            own = observer.reports.rhythm
            rhythm = own.as_adjective(problem.clock.span_unit) if own else "irregular"
            say(
                f"Fitting {len(observer.observed):,} {rhythm} reports of {column!r}; the model "
                f"starts on {format_date(problem.start)}."
            )


def judged(posterior: Posterior, settings: Settings) -> Fit:
    """The fit, with a warning of each doubt, and with all that was said of its input kept in it."""
    if posterior.sampler.is_doubtful(posterior):
        warn(posterior.sampler.verdict(posterior))
    if _cycles_quickly(posterior):
        with keeping(posterior.problem.said):
            warn(
                "Transmission cycles within a week. Rt, the growth rate and the doubling time are "
                "those of each date's first moment, and not of the days around it. Quote "
                "fit.r0(period=7), or the growth of the counts from week to week."
            )
    if doubt := remote_rt.doubt(posterior.draws()):
        with keeping(posterior.problem.said):
            warn(doubt)
    kept = input_findings.of_problem(posterior.problem)
    if "interrupted" not in posterior.attrs:
        doubts = outliers.findings(posterior, settings)
        if not posterior.problem.structure.is_stochastic:  # Its stages need not be in balance.
            doubts.append(late_start.finding(posterior))
        for finding in doubts:
            kept.append(finding)
            if finding.level == "warning":
                warn(f"{finding.message} {finding.advice}")
    posterior.record(input_findings.as_attrs(kept))
    return as_fit(posterior)


def _cycles_quickly(posterior: Posterior) -> bool:
    s = posterior.problem.structure
    if not any(flow.infection for flow in s.flows) or not is_periodic_in(s.system.changes, s.time):
        return False
    with suppress(InputError):  # Then it has no Rt to misread.
        return posterior.draws(4).cycles_within_a_week()
    return False


def prior_predictive(
    model: Model,
    data: Data,
    params: Params | None = None,
    observe: Mapping[str, Observation] | None = None,
    start: DateLike | None = None,
    *,
    draws: int = 1000,
    seed: int | None = None,
) -> Forecast:
    """What the priors alone predict on the data's dates. Plot it before fitting.

    Args:
        model: A `be.Model`, such as `be.models.sir()`.
        data: The reports, with their dates as the index or in a column. With no calendar, numbers in
            the model's unit under the name `time`.
        params: For each parameter a number, a prior or a value that changes in time. One that is
            left out takes the model's default.
        observe: What each column of `data` measures, as {"cases": be.Incidence("infections")}. At
            least one is needed.
        start: The date or time of the initial state; by default the latest that lets the first report
            be explained.
        draws: How many to take from the priors.
        seed: For the draws and their noise; by default a fresh one.

    >>> import bayesepi as be
    >>> data, observe = be.datasets.boarding_school(), {"in_bed": be.Prevalence("I")}
    >>> prior = be.prior_predictive(be.models.sir(), data, {"N": 763, "I0": 1}, observe, seed=1)
    Default prior: beta ~ LogNormal(mu=-0.6931, sigma=1)
    Default prior: gamma ~ LogNormal(mu=-1.609, sigma=0.5)
    >>> ax = prior.plot()
    """
    problem = Problem(structure_of(model), data, params, observe, start)
    problem.check_priors()
    problem.parameters.require_proper()
    announce(problem, progress=False)
    seed = checked_seed(seed)
    return forecast_from(Draws.from_prior(problem, draws, seed), 0, None, seed)
