"""How far to trust a fit: the part of `Fit` that checks it and reports on it."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from bayesepi._errors import FitWarning, InputError
from bayesepi.analysis import computation, identifiability, residuals
from bayesepi.analysis.findings import Finding, Findings
from bayesepi.inference.draws import Draws
from bayesepi.inference.parameter_set import Values
from bayesepi.io.files import atomic_path
from bayesepi.model.values import checked_days

if TYPE_CHECKING:
    from bayesepi.workflow.fit import Fit

_DRAWS_SOLVED_AGAIN = 100
_TIGHTER_BY = 100


class Assessment:
    """The methods of `Fit` that judge it."""

    def check(self) -> Findings:
        """How far to trust the fit: findings in plain words, each with what to do next.

        It looks at convergence, divergences, failed solves, the solver's error, parameters that
        are uninformed, on a bound or known only in combination, predictive coverage and serial
        correlation. A pipeline can test `.ok`, `.subjects(check)` or `.to_frame()`.

        >>> fit.check().ok
        True
        """
        fit = cast("Fit", self)
        return Findings([*_of_computation(fit), *_of_parameters(fit), *_of_predictions(fit)])

    def report(self, path: str | os.PathLike[str], days: int = 28) -> Path:
        """Write one HTML page that opens offline, and return its path. It includes the data.

        It holds the findings, the fit, a forecast of `days` (none if 0), Rt, priors against
        posteriors, the model, and what is needed to run the fit again.

        >>> fit.report("fit.html", days=7).name
        'fit.html'
        """
        from bayesepi.workflow import _report  # matplotlib is slow to import

        days = checked_days(days, 0)
        with atomic_path(path) as temporary:
            temporary.write_text(_report.page(cast("Fit", self), days), encoding="utf-8")
        return Path(path).expanduser()

    def _repr_html_(self) -> str:
        from bayesepi.workflow import _report

        return _report.notebook_view(cast("Fit", self))


def total_log_likelihood(draws: Draws, tolerance: float | None = None) -> np.ndarray:
    """Of all the reports, for each draw."""
    problem = draws.problem

    def measure(found: Values, solutions: np.ndarray) -> dict[str, np.ndarray]:
        terms = [
            each.log_likelihood(each.expected(solutions, found, problem.dates, each.windows), found)
            for each in problem.observers.values()
        ]
        return {"total": np.concatenate(terms, axis=-1).sum(axis=-1)}

    return draws.measured(measure, problem.dates, tolerance=tolerance)["total"]


def _of_computation(fit: "Fit") -> list[Finding]:
    attrs = fit.attrs
    if attrs["sampler"] == "laplace":
        found = [computation.approximation(attrs["importance_share"])]
    else:
        found = [computation.convergence(fit.convergence, attrs["sampler"])]
    if "diverging" in fit.sample_stats:
        found.append(computation.divergences(fit.convergence, attrs["target_accept"]))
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
    unknowns = fit.problem.parameters.unknowns
    supports = {name: each.prior.support for name, each in unknowns.items() if not each.latent}
    prior = fit.idata["prior"].to_dataset()
    return identifiability.findings(prior, fit.posterior, supports, fit._mixing["ess_bulk"])


def _of_predictions(fit: "Fit") -> list[Finding]:
    observed, predicted = (
        fit.idata[g].to_dataset() for g in ("observed_data", "posterior_predictive")
    )
    found = []
    for column, observer in fit.problem.observers.items():
        own = residuals.Residuals.of(column, observed[observer.name], predicted[observer.name])
        found += [residuals.coverage(own), residuals.serial_correlation(own, observer.are_levels)]
    return found
