"""How far to trust a fit: the part of `Fit` that checks it and reports on it."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from bayesepi._errors import FitWarning, InputError
from bayesepi._random import stream
from bayesepi.analysis import computation, identifiability, prior_conflict, residuals, susceptibles
from bayesepi.analysis.findings import Finding, Findings
from bayesepi.io.files import atomic_path
from bayesepi.model.values import checked_days
from bayesepi.parameters.parameter_set import Values
from bayesepi.prediction.draws import Draws

if TYPE_CHECKING:
    from bayesepi.workflow.results.fit import Fit

_DRAWS_SOLVED_AGAIN = 100
_TIGHTER_BY = 100
# A flow that carries less of the infections, such as deaths, is not taken for all cases.
_MIN_SHARE_OF_CASES = 0.5


class Assessment:
    """The methods of `Fit` that judge it."""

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
        checks = (_of_computation, _of_parameters, _of_priors, _of_susceptibles, _of_predictions)
        return Findings(each for check in checks for each in check(cast("Fit", self)))

    def report(self, path: str | os.PathLike[str], days: int = 28) -> Path:
        """Write one HTML page that opens offline, and return its path. It includes the data.

        It holds the findings, the fit, a forecast of `days` (none if 0), Rt, priors against
        posteriors, the model, and what is needed to run the fit again.

        >>> fit.report("fit.html", days=7).name
        'fit.html'
        """
        from bayesepi.workflow.results import html_report  # matplotlib is slow to import

        days = checked_days(days, 0)
        with atomic_path(path) as temporary:
            temporary.write_text(html_report.page(cast("Fit", self), days), encoding="utf-8")
        return Path(path).expanduser()

    def _repr_html_(self) -> str:
        from bayesepi.workflow.results import html_report

        return html_report.notebook_view(cast("Fit", self))


def total_log_likelihood(draws: Draws, tolerance: float | None = None) -> np.ndarray:
    """Of all the reports, for each draw."""
    problem = draws.problem

    def measure(parameter_values: Values, solutions: np.ndarray) -> dict[str, np.ndarray]:
        terms = [
            each.log_likelihood(
                each.expected(solutions, parameter_values, problem.dates, each.windows),
                parameter_values,
            )
            for each in problem.observers.values()
        ]
        return {"total": np.concatenate(terms, axis=-1).sum(axis=-1)}

    return draws.measured(measure, problem.dates, tolerance=tolerance)["total"]


def _of_computation(fit: "Fit") -> list[Finding]:
    attrs = fit.attrs
    if attrs["sampler"] == "laplace":
        found = [computation.approximation(attrs["importance_share"])]
    else:
        found = [computation.convergence(fit.convergence)]
    if "diverging" in fit.sample_stats:
        found.append(computation.divergences(fit.convergence, attrs))
    return [*found, computation.failed_solves(attrs), _solver_error(fit)]


def _solver_error(fit: "Fit") -> Finding:
    problem, draws = fit.problem, fit._draws(_DRAWS_SOLVED_AGAIN)
    if problem.structure.discrete:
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


def _of_parameters(fit: "Fit") -> list[Finding]:
    unknowns = fit.problem.parameters.estimated
    supports = {name: each.prior.support for name, each in unknowns.items() if not each.latent}
    prior = fit.idata["prior"].to_dataset()
    return identifiability.findings(prior, fit.posterior, supports, fit._mixing["ess_bulk"])


def _of_priors(fit: "Fit") -> list[Finding]:
    problem, parameters = fit.problem, fit.problem.parameters
    priors = {
        n: x.prior for n, x in parameters.estimated.items() if not x.latent and x.prior.proper
    }
    draws = {}
    for name, prior in priors.items():
        try:
            draws[name] = prior.draw((prior_conflict.PRIOR_DRAWS,), stream(fit._seed(None), name))
        except InputError:  # A saved file holds a rare family of prior only by its name and draws.
            draws[name] = fit.idata["prior"][name].to_numpy().ravel()
    stage_rates = []
    # A second column, such as of those in hospital, can tell how long a stage lasts.
    if parameters.transmission_walks and len(problem.observers) == 1:
        stages = fit._draws(1).stages()
        moves = [
            f.leaving for f in problem.structure.flows if f.source in stages and not f.infection
        ]
        stage_rates = [term.slot.name for term in parameters.behind(moves)]
    supports = {name: prior.support for name, prior in priors.items()}
    return prior_conflict.findings(draws, fit.posterior, supports, stage_rates)


def _of_susceptibles(fit: "Fit") -> list[Finding]:
    structure, walks = fit.problem.structure, fit.problem.parameters.transmission_walks
    infections = [flow for flow in structure.flows if flow.infection and flow.source and flow.name]
    if not infections or any(each.reporting is not None for each in fit.observe.values()):
        return [susceptibles.finding(np.nan, [], walks)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # Another finding counts what fails.
        curves = fit.trajectories(draws=_DRAWS_SOLVED_AGAIN).median(("chain", "draw"))
    curves = curves.sum([dim for dim in curves.dims if dim != "date"])
    pool = np.sum([curves[name] for name in {flow.source for flow in infections}], axis=0)
    infected = sum(float(curves[name].sum()) for name in {flow.name for flow in infections})
    # Susceptibles also leave by vaccination, and come back as immunity wanes.
    used_up = min(infected, float(pool[0] - pool.min())) / max(pool[0], np.finfo(float).tiny)

    def counts_every_case(source: str) -> bool:
        if source in structure.totals:
            return float(curves[source].sum()) >= _MIN_SHARE_OF_CASES * infected
        return walks and source in structure.compartments

    columns = [name for name, each in fit.observe.items() if counts_every_case(each.source)]
    return [susceptibles.finding(used_up, columns, walks)]


def _of_predictions(fit: "Fit") -> list[Finding]:
    observed, predicted = (
        fit.idata[g].to_dataset() for g in ("observed_data", "posterior_predictive")
    )
    found, walks = [], fit.problem.parameters.transmission_walks
    for column, observer in fit.problem.observers.items():
        own = residuals.Residuals.of(column, observed[observer.name], predicted[observer.name])
        in_runs = residuals.serial_correlation(own, observer.are_levels, walks)
        found += [residuals.coverage(own), in_runs]
    return found
