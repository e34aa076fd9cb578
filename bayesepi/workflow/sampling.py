"""From a checked problem to a `Fit`: each sampler, at each assumed value, for as long as it takes."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesepi import __version__
from bayesepi._errors import FitWarning, InputError
from bayesepi._progress import Work
from bayesepi.analysis.run_length import reason_to_stop
from bayesepi.inference.imputation import IMPUTATIONS, Imputation, imputations
from bayesepi.inference.mode_search import Modes, find_modes
from bayesepi.inference.samplers import gibbs, laplace, nuts, tempered_smc
from bayesepi.inference.samplers.base import Chains, Settings
from bayesepi.inference.unconstrained import Coordinates
from bayesepi.prediction import inference_data
from bayesepi.problem.problem import Problem
from bayesepi.workflow.results.fit import Fit

Sampler = Callable[[Modes, Settings], Iterator[Chains]]


def _once(sampler: Callable[[Modes, Settings], Chains]) -> Sampler:
    return lambda modes, settings: iter([sampler(modes, settings)])


SAMPLERS: dict[str, Sampler] = {
    "nuts": nuts.runs,
    "gibbs": _once(gibbs.sample),
    "gibbs_raw": _once(partial(gibbs.sample, raw=True)),
    "smc": _once(tempered_smc.sample),
    "laplace": _once(laplace.sample),
}
_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "arviz", "xarray", "numpy", "scipy", "pandas")


def require_suitable(problem: Problem, sampler: str, settings: Settings) -> None:
    """Refuse settings that cannot carry an assumed prior."""
    if sampler == "smc":
        problem.parameters.require_no_assumed_prior("sampler='smc'")
    if problem.parameters.assumed_priors and settings.draws < IMPUTATIONS:
        raise InputError(
            f"An assumed prior is fitted at {IMPUTATIONS} values, so draws must be at least that."
        )


def sample(problem: Problem, sampler: str, settings: Settings) -> Fit:
    """Fit a checked problem, with no announcements and no verdict."""
    require_suitable(problem, sampler, settings)
    parts = imputations(problem, settings)
    runs = [_runs(part, sampler) for part in parts]

    def longer_fit() -> Fit:
        # The matrices are small, and the result must not depend on how many threads multiplied them.
        with threadpool_limits(1, "blas"):
            return _as_fit(problem, parts, _advanced(runs, settings.progress), sampler, settings)

    fit = longer_fit()
    while settings.until_converged and "interrupted" not in fit.attrs:
        if fit.convergence.converged:
            break
        unknowns = fit._comparable()[list(problem.parameters.estimated)]
        steps, length = float(fit.sample_stats["n_steps"].mean()), fit.attrs["thinned_by"]
        if reason := reason_to_stop(fit.convergence, unknowns, steps, length):
            return _with_attrs(fit, stopped_because=reason)
        try:
            fit = longer_fit()
        except KeyboardInterrupt:
            message = "Sampling was interrupted. The fit holds the draws from before it went on."
            warnings.warn(message, FitWarning, stacklevel=3)
            return _with_attrs(fit, interrupted=1)
    return fit


def _runs(part: Imputation, sampler: str) -> Iterator[Chains]:
    with Work("Compiling, and searching for a starting point", part.settings.progress):
        modes = find_modes(part.problem, part.settings.seed)
    yield from SAMPLERS[sampler](modes, part.settings)


def _advanced(runs: list[Iterator[Chains]], progress: bool) -> list[Chains]:
    """The next result of each run."""
    if len(runs) == 1:
        return [next(runs[0])]
    found: list[Chains] = []
    text = f"Sampling at each of {len(runs)} assumed values"
    with Work(text, progress, len(runs), lambda: len(found)), warnings.catch_warnings():
        # Only some of the values would misstate the prior, so an interrupt keeps none of this round.
        warnings.filterwarnings("ignore", "Sampling was interrupted", FitWarning)
        for run in runs:
            found.append(next(run))
            if "interrupted" in found[-1].attrs:
                raise KeyboardInterrupt
    return found


def _as_fit(
    problem: Problem, parts: list[Imputation], found: list[Chains], sampler: str, settings: Settings
) -> Fit:
    stride = max(found[0].points.shape[1] // parts[0].settings.draws, 1)
    found = [each.thinned(stride) for each in found]
    chains = Chains.joined(found)
    shape = chains.points.shape[:2]
    points = chains.points.reshape(shape[0] * shape[1], -1)
    free_values = Coordinates(parts[0].problem).to_free_values(points)
    if len(parts) > 1:
        numbers = np.repeat(np.arange(len(parts)), [each.points.shape[1] for each in found])
        chains.stats["imputation"] = np.tile(numbers, (shape[0], 1))
        for name in problem.parameters.assumed_priors:
            values = np.array([part.problem.parameters.held[name] for part in parts])
            free_values[name] = values[chains.stats["imputation"].ravel()]
    posterior = inference_data.parameter_group(problem, free_values, shape)
    stats = xr.Dataset({name: (("chain", "draw"), values) for name, values in chains.stats.items()})
    attrs = {
        "sampler": sampler,
        "seed": settings.seed,
        "draws": settings.draws,
        "tune": settings.tune,
        "chains": settings.chains,
        "target_accept": settings.target_accept,
        "failed_solves": chains.failed_solves,
        **({"thinned_by": stride} if settings.until_converged else {}),
        **chains.attrs,
        "bayesepi_version": __version__,
        **{f"{name}_version": metadata.version(name) for name in _LIBRARIES},
    }
    stats = stats.assign_coords(chain=posterior["chain"], draw=posterior["draw"])
    return _assembled(problem, attrs, posterior, stats)


def _with_attrs(fit: Fit, **attrs: Any) -> Fit:
    return _assembled(fit.problem, fit.attrs | attrs, fit.posterior, fit.sample_stats)


def _assembled(
    problem: Problem, attrs: dict[str, Any], posterior: xr.Dataset, stats: xr.Dataset
) -> Fit:
    parts = {"/": xr.Dataset(attrs=attrs), "posterior": posterior, "sample_stats": stats}
    return Fit(problem, xr.DataTree.from_dict(parts))
