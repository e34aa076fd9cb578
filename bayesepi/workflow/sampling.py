"""From a checked problem to a posterior: a sampler, at each assumed value, for as long as it takes."""

import warnings
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesepi import __version__
from bayesepi._errors import FitWarning, InputError, warn
from bayesepi._progress import Work
from bayesepi.analysis.run_length import reason_to_stop
from bayesepi.inference.imputation import IMPUTATIONS, Imputation, imputations
from bayesepi.inference.samplers.base import Chains, Settings
from bayesepi.inference.samplers.registry import SAMPLERS
from bayesepi.inference.unconstrained import Coordinates
from bayesepi.prediction import inference_data, paths
from bayesepi.problem.problem import Problem
from bayesepi.workflow.results.posterior import Posterior

_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "arviz", "xarray", "numpy", "scipy", "pandas")


def require_suitable(problem: Problem, sampler: str, settings: Settings) -> None:
    """Refuse a sampler or settings that cannot fit this problem, before anything compiles."""
    if problem.structure.is_stochastic != SAMPLERS[sampler].is_for_stochastic_models:
        kind, fix = (
            ("stochastic", "fit the model that .stochastic() was called on")
            if problem.structure.is_stochastic
            else ("deterministic", "give model.stochastic()")
        )
        raise InputError(f"sampler={sampler!r} cannot fit a {kind} model. Leave it out, or {fix}.")
    if settings.particles and not problem.structure.is_stochastic:
        raise InputError(
            "particles= is for a stochastic model. Leave it out, or give model.stochastic()."
        )
    SAMPLERS[sampler].require_suitable(problem)
    if problem.parameters.assumed_priors and settings.draws < IMPUTATIONS:
        raise InputError(
            f"An assumed prior is fitted at {IMPUTATIONS} values, so draws must be at least that."
        )


def sample(problem: Problem, sampler: str, settings: Settings) -> Posterior:
    """Fit a checked problem, with no announcements and no verdict."""
    require_suitable(problem, sampler, settings)
    parts = imputations(problem, settings)
    runs = [SAMPLERS[sampler].runs(part.problem, part.settings) for part in parts]

    def sample_further() -> Posterior:
        # The matrices are small, and the result must not depend on how many threads multiplied them.
        with threadpool_limits(1, "blas"):
            return _pooled(problem, parts, _advanced(runs, settings.progress), sampler, settings)

    posterior = sample_further()
    while settings.until_converged and "interrupted" not in posterior.attrs:
        state = posterior.convergence
        if state.converged:
            break
        unknowns = posterior.comparable()[list(problem.parameters.estimated)]
        steps = posterior.sampler.steps_per_draw(posterior)
        if reason := reason_to_stop(state, unknowns, steps, posterior.attrs["thinned_by"]):
            return _with_attrs(posterior, stopped_because=reason)
        try:
            posterior = sample_further()
        except KeyboardInterrupt:
            message = "Sampling was interrupted. The fit holds the draws from before it went on."
            warn(message)
            return _with_attrs(posterior, interrupted=1)
    return posterior


def _advanced(runs: list[Iterator[Chains]], progress: bool) -> list[Chains]:
    """The next result of each run."""
    if len(runs) == 1:
        return [next(runs[0])]
    latest: list[Chains] = []
    text = f"Sampling at each of {len(runs)} assumed values"
    with Work(text, progress, len(runs), lambda: len(latest)), warnings.catch_warnings():
        # Only some of the values would misstate the prior, so an interrupt keeps none of this round.
        warnings.filterwarnings("ignore", "Sampling was interrupted", FitWarning)
        for run in runs:
            latest.append(next(run))
            if "interrupted" in latest[-1].attrs:
                raise KeyboardInterrupt
    return latest


def _pooled(
    problem: Problem,
    parts: list[Imputation],
    latest: list[Chains],
    sampler: str,
    settings: Settings,
) -> Posterior:
    """The latest chains of each imputation as one posterior, thinned to the draws asked for."""
    stride = max(latest[0].points.shape[1] // parts[0].settings.draws, 1)
    latest = [each.thinned(stride) for each in latest]
    sampled = [
        SAMPLERS[sampler].paths(part.problem, x) for part, x in zip(parts, latest, strict=True)
    ]
    chains = Chains.joined(latest)
    shape = chains.points.shape[:2]
    points = chains.points.reshape(shape[0] * shape[1], -1)
    free_values = Coordinates(parts[0].problem).to_free_values(points)
    if len(parts) > 1:
        numbers = np.repeat(np.arange(len(parts)), [each.points.shape[1] for each in latest])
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
        **versions(),
    }
    stats = stats.assign_coords(chain=posterior["chain"], draw=posterior["draw"])
    found = [each for each in sampled if each is not None]
    group = paths.as_group(problem, np.concatenate(found, axis=1)) if found else None
    return assembled(problem, attrs, posterior, stats, group)


def versions() -> dict[str, str]:
    """Of bayesepi and its libraries, as a fit's attributes."""
    others = {f"{name}_version": metadata.version(name) for name in _LIBRARIES}
    return {"bayesepi_version": __version__, **others}


def _with_attrs(posterior: Posterior, **attrs: Any) -> Posterior:
    groups = posterior.parameters, posterior.sample_stats, posterior.paths
    return assembled(posterior.problem, posterior.attrs | attrs, *groups)


def assembled(
    problem: Problem,
    attrs: dict[str, Any],
    parameters: xr.Dataset,
    stats: xr.Dataset,
    sampled_paths: xr.Dataset | None = None,
) -> Posterior:
    parts = {"/": xr.Dataset(attrs=attrs), "posterior": parameters, "sample_stats": stats}
    parts |= {} if sampled_paths is None else {"paths": sampled_paths}
    return Posterior(problem, xr.DataTree.from_dict(parts))
