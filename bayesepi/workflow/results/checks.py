"""The checks of `Fit.check`: each gathers what it needs from the posterior, and `analysis` judges it."""

import warnings

import numpy as np

from bayesepi._errors import FitWarning, InputError
from bayesepi._random import stream
from bayesepi.analysis import computation, identifiability, prior_conflict, residuals, susceptibles
from bayesepi.analysis.findings import Finding, Findings
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.parameters.parameter_set import ParameterSet, Values
from bayesepi.prediction.draws import Draws
from bayesepi.timeline.moments import time_dim
from bayesepi.workflow.results import input_findings, stochastic_checks
from bayesepi.workflow.results.posterior import Posterior

_DRAWS_SOLVED_AGAIN = 100
_TIGHTER_BY = 100
# A flow that carries less of the infections, such as deaths, is not taken for all cases.
_MIN_SHARE_OF_CASES = 0.5


def findings(posterior: Posterior) -> Findings:
    checks = (
        _of_input,
        _of_computation,
        _of_parameters,
        _of_priors,
        _of_susceptibles,
        _of_predictions,
        stochastic_checks.small_outbreak,
    )
    return Findings(each for check in checks for each in check(posterior))


def total_log_likelihood(draws: Draws, tolerance: float | None = None) -> np.ndarray:
    """Of all the reports, for each draw."""
    problem = draws.problem

    def measure(parameter_values: Values, solutions: np.ndarray) -> dict[str, np.ndarray]:
        return {"total": np.sum(problem.log_likelihoods(solutions, parameter_values), axis=0)}

    return draws.measured(measure, problem.stops, tolerance=tolerance)["total"]


def _of_input(posterior: Posterior) -> list[Finding]:
    return input_findings.kept(posterior.attrs, posterior.problem)


def _of_computation(posterior: Posterior) -> list[Finding]:
    of_steps = (
        stochastic_checks.step_size if posterior.problem.structure.is_stochastic else _solver_error
    )
    return [*posterior.sampler.findings(posterior), of_steps(posterior)]


def _solver_error(posterior: Posterior) -> Finding:
    problem, draws = posterior.problem, posterior.draws(_DRAWS_SOLVED_AGAIN)
    if problem.structure.system.stepper.is_exact:
        return Finding("solver_error", "passed", "A discrete model has no solver error.", value=0.0)

    def solved(tolerance: float) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # The finding counts what fails.
            try:
                return total_log_likelihood(draws, tolerance)
            except InputError:
                return np.full(len(draws), np.nan)

    tolerance = problem.structure.tolerance
    return computation.solver_error(solved(tolerance), solved(tolerance / _TIGHTER_BY), tolerance)


def _of_parameters(posterior: Posterior) -> list[Finding]:
    unknowns = posterior.problem.parameters.estimated
    supports = {name: each.prior.support for name, each in unknowns.items() if not each.latent}
    prior = posterior.idata["prior"].to_dataset()
    return identifiability.findings(
        prior, posterior.parameters, supports, posterior.mixing["ess_bulk"]
    )


def _of_priors(posterior: Posterior) -> list[Finding]:
    problem, parameters = posterior.problem, posterior.problem.parameters
    priors = {
        n: x.prior for n, x in parameters.estimated.items() if not x.latent and x.prior.proper
    }
    draws = {}
    for name, prior in priors.items():
        try:
            draws[name] = prior.draw((prior_conflict.PRIOR_DRAWS,), stream(posterior.seed(), name))
        except InputError:  # A saved file holds a rare family of prior only by its name and draws.
            draws[name] = posterior.idata["prior"][name].to_numpy().ravel()
    stage_rates = []
    # A second column, such as of those in hospital, can tell how long a stage lasts.
    if parameters.transmission_walks and len(problem.observers) == 1:
        stages = posterior.draws(1).stages()
        moves = [
            f.leaving for f in problem.structure.flows if f.source in stages and not f.infection
        ]
        stage_rates = [term.slot.name for term in parameters.behind(moves)]
    supports = {name: prior.support for name, prior in priors.items()}
    return prior_conflict.findings(draws, posterior.parameters, supports, stage_rates)


def _of_susceptibles(posterior: Posterior) -> list[Finding]:
    structure, walks = posterior.problem.structure, posterior.problem.parameters.transmission_walks
    infections = [flow for flow in structure.flows if flow.infection and flow.source and flow.name]
    if not infections or any(
        each.reporting is not None or each.noise == "exact"
        for each in posterior.problem.observe.values()
    ):
        return [susceptibles.finding(np.nan, [], walks)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # Another finding counts what fails.
        curves = (
            posterior.outlook(draws=_DRAWS_SOLVED_AGAIN).trajectories().median(("chain", "draw"))
        )
    curves = curves.sum([dim for dim in curves.dims if dim != time_dim(curves)])
    sources = {structure.whole_of(flow.source or "") for flow in infections}
    pool = np.sum([curves[name] for name in sources], axis=0)
    infected = sum(float(curves[name].sum()) for name in {flow.name for flow in infections})
    # Susceptibles also leave by vaccination, and come back as immunity wanes.
    used_up = min(infected, float(pool[0] - pool.min())) / max(pool[0], np.finfo(float).tiny)

    def counts_every_case(source: str) -> bool:
        if source in structure.totals:
            return float(curves[source].sum()) >= _MIN_SHARE_OF_CASES * infected
        ways_in = {
            flow.name for flow in structure.flows if flow.target == structure.stages_of(source)[0]
        }
        if ways_in and None not in ways_in:  # Few of the infected may reach it, as with a hospital.
            arrivals = sum(float(curves[name].sum()) for name in ways_in)
            return walks and arrivals >= _MIN_SHARE_OF_CASES * infected
        return walks and source in structure.wholes

    columns = [
        name
        for name, each in posterior.problem.observers.items()
        if counts_every_case(each.observation.source) and not each.reports.unit.is_part
    ]
    wanes = any(flow.target in {each.source for each in infections} for flow in structure.flows)
    return [susceptibles.finding(used_up, columns, walks, wanes)]


def _of_predictions(posterior: Posterior) -> list[Finding]:
    observed, predicted = (
        posterior.idata[g].to_dataset() for g in ("observed_data", "posterior_predictive")
    )
    results = []
    for column, observer in posterior.problem.observers.items():
        if observer.observation.noise == "exact":  # Every path passes through its reports.
            continue
        own = residuals.Residuals.of(column, observed[observer.name], predicted[observer.name])
        in_use = _in_use(posterior.problem.parameters, observer)
        in_runs = residuals.serial_correlation(own, observer.reports.are_totals, in_use)
        covered = residuals.coverage(own, in_use)
        # A sampled path bends towards each report, so its intervals hold more than their share.
        is_expected = posterior.problem.structure.is_stochastic and covered.level == "note"
        results += [in_runs] if is_expected else [covered, in_runs]
    return results


def _in_use(parameters: ParameterSet, observer: ObservationModel) -> residuals.InUse:
    s = parameters.structure
    infections = [flow.arriving for flow in s.flows if flow.infection]
    drivers = parameters.behind(infections or s.system.changes)
    noise = [parameters.terms[f"{observer.name}_{name}"] for name in observer.family.parameters]
    return residuals.InUse(
        weekdays=observer.observation.weekday,
        walk_every=min((term.time_between_steps for term in drivers if term.walks), default=None),
        unit=parameters.axis.clock.one_unit.step,
        has_calendar=parameters.axis.clock.is_dated,
        steps=any(term.varies and term.is_random for term in drivers),
        noise_is_estimated=any(term.is_random for term in noise),
        has_noise_parameter=bool(noise),
        are_levels=observer.reports.unit.is_level,
    )
