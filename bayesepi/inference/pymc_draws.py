"""What `pm.sample` or nutpie returned, checked against the model that it is said to be of."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.replace import clone_replace

from bayesepi import _compat
from bayesepi._errors import InputError, listed
from bayesepi._types import SAMPLE

# nutpie's names for the statistics, and ArviZ's.
_STATISTICS = {
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
}
# Metropolis, slice and Gibbs steps report one of these. They move on after NUTS has noted its `lp`.
_OF_OTHER_STEPS = {"accept", "accepted", "p_jump", "nstep_in"}
_DRAWS_COMPARED, _FEWEST_EXACT = 64, 4
# Far above rounding and the solver's error, and too little to move a posterior.
_SAME_DENSITY = 0.01

_SAMPLE_AGAIN = "Pass the model that was sampled, or sample this one again."


def groups_of(draws: Any) -> dict[str, xr.Dataset]:
    """The groups of a sampler's result, which has a posterior."""
    if not isinstance(draws, xr.DataTree) and not callable(getattr(draws, "groups", None)):
        raise InputError(
            "draws must be the whole of what pm.sample or nutpie.sample returns, an InferenceData "
            f"or a DataTree; got {type(draws).__name__}."
        )
    tree = _compat.as_datatree(draws)
    groups = {name: child.to_dataset() for name, child in tree.children.items()}
    if "posterior" in groups:
        return groups
    if "prior" in groups:
        raise InputError(
            "These draws are of the prior alone, and a fit needs the posterior. Pass what pm.sample "
            "returns; to see what the priors predict, use be.prior_predictive."
        )
    raise InputError(
        "The draws have no group 'posterior'. Pass the whole of what pm.sample or nutpie.sample returns."
    )


def variables_of(model: pm.Model, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each free variable, and each deterministic that was kept, over chain, draw and its own axes."""
    if not all(posterior.sizes.get(dim) for dim in SAMPLE):
        raise InputError(
            "The posterior has no chains or no draws. Keep both dimensions: select with a list or a "
            "slice, as in draws.sel(chain=[0])."
        )
    free = [each.name for each in model.free_RVs]
    if missing := [name for name in free if name not in posterior]:
        raise InputError(
            f"The draws lack {listed(missing)}. Sample the model once all its variables are added, "
            "and keep every free one if you give var_names=."
        )
    kept = [each.name for each in model.deterministics if each.name in posterior]
    variables = {name: _labelled(model, posterior[name]) for name in [*free, *kept]}
    shapes = model.eval_rv_shapes()
    for name in free:
        _require_shape(name, variables[name].shape[2:], tuple(map(int, shapes[name])))
        if not np.isfinite(variables[name]).all():
            raise InputError(
                f"Some draws of {name!r} are not finite, as when sampling was stopped early. Select "
                "the draws that every chain has, or sample again."
            )
    return variables


def _labelled(model: pm.Model, draws: xr.DataArray) -> xr.DataArray:
    """With the model's own labels, and 0, 1, ... along the axes that have none."""
    name = str(draws.name)
    if not set(SAMPLE) <= set(draws.dims):
        raise InputError(f"{name!r} does not lie over chain and draw. {_SAMPLE_AGAIN}")
    draws = draws.transpose(*SAMPLE, ...)
    dims = tuple(model.named_vars_to_dims.get(name) or [None] * model[name].ndim)
    if set(dims) == set(draws.dims[2:]):
        draws = draws.transpose(*SAMPLE, *dims)
    found = draws.dims[2:]
    if len(found) != len(dims) or any(d not in (None, f) for d, f in zip(dims, found, strict=True)):
        wanted = tuple(dim or "an axis with no name" for dim in dims)
        raise InputError(
            f"The draws of {name!r} lie over {found}, where the model has {wanted}. {_SAMPLE_AGAIN}"
        )
    coords: dict[Hashable, Any] = {dim: np.arange(size) for dim, size in draws.sizes.items()}
    for dim in dims:
        if (labels := model.coords.get(dim)) is not None:
            coords[dim] = own = pd.Index(list(labels), tupleize_cols=False)
            if not _are_same(draws.get_index(dim), own):
                raise InputError(
                    f"The draws of {name!r} have the labels {listed(draws.get_index(dim), 4)} along "
                    f"{dim!r}, where the model has {listed(own, 4)}. {_SAMPLE_AGAIN}"
                )
    return xr.DataArray(draws.to_numpy().copy(), coords, draws.dims, name)


def _are_same(found: pd.Index, own: pd.Index) -> bool:
    # PyMC turns labels of mixed types into text.
    return list(found) == list(own) or list(map(str, found)) == list(map(str, own))


def _require_shape(name: str, found: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if found != wanted:
        raise InputError(
            f"Each draw of {name!r} has the shape {found}, where the model has {wanted}. {_SAMPLE_AGAIN}"
        )


def statistics_of(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    """Those of the sampler's statistics that are one number a draw, under ArviZ's names."""
    posterior, given = groups["posterior"], groups.get("sample_stats", xr.Dataset())
    stats = xr.Dataset(coords={dim: np.arange(posterior.sizes[dim]) for dim in SAMPLE})
    # SMC has its statistics by stage, and a user may have cut the posterior alone.
    if not all(dim in given.dims for dim in SAMPLE) or "beta" in given:
        return stats
    wanted = {dim: posterior.get_index(dim) for dim in SAMPLE}
    if not all(wanted[dim].isin(given.get_index(dim)).all() for dim in SAMPLE):
        raise InputError(
            "The group 'sample_stats' lacks some of the posterior's chains or draws. Select from all "
            "groups together, as in draws.sel(draw=slice(100, None))."
        )
    for name, values in given.sel({dim: x.to_numpy() for dim, x in wanted.items()}).items():
        if name == "diverging":  # With several NUTS steps, there is one for each.
            values = values.any([dim for dim in values.dims if dim not in SAMPLE])
        if set(values.dims) == set(SAMPLE) and values.dtype.kind in "biuf":
            numbers = values.transpose(*SAMPLE).to_numpy().copy()
            stats[_STATISTICS.get(str(name), name)] = SAMPLE, numbers
    return stats


def require_same_data(model: pm.Model, groups: dict[str, xr.Dataset]) -> None:
    """`pm.sample` records what was observed, which shows a term that came or went since."""
    if "observed_data" not in groups:
        return
    recorded = groups["observed_data"]
    own = pm.backends.arviz.find_observations(model)
    if added := [name for name in own if name not in recorded]:
        raise InputError(
            f"The draws were made without {listed(added)}, which the model has now. Sample it again."
        )
    if lost := [name for name in recorded.data_vars if name not in model.named_vars]:
        raise InputError(
            f"The draws were made with {listed(lost)}, which this model lacks. {_SAMPLE_AGAIN}"
        )
    for name, values in own.items():
        then, now = np.ravel(recorded[name]), np.ravel(values)
        if then.shape != now.shape or not np.allclose(then, now, atol=0, equal_nan=True):
            raise InputError(f"The draws were made with other data for {name!r}. {_SAMPLE_AGAIN}")


def require_same_density(
    model: pm.Model, variables: dict[str, xr.DataArray], stats: xr.Dataset
) -> None:
    """NUTS records the log density, which shows any other prior, fixed value or potential."""
    is_of_nuts = "lp" in stats and "diverging" in stats and _OF_OTHER_STEPS.isdisjoint(stats)
    if not is_of_nuts or model.discrete_value_vars:
        return
    flat = np.unique(np.linspace(0, stats["lp"].size - 1, _DRAWS_COMPARED).astype(int))
    places = list(zip(*np.unravel_index(flat, stats["lp"].shape), strict=True))
    density = _density_of_draws(model)
    with np.errstate(all="ignore"):
        own = np.array(
            [density(*(variables[x.name].to_numpy()[at] for x in model.free_RVs)) for at in places]
        )
    recorded = stats["lp"].to_numpy().ravel()[flat]
    known = ~np.isnan(own)
    own, recorded = own[known], recorded[known]
    if _is_of_last_steps(own - recorded):
        return
    # Only differences count, and NumPyro records the negative.
    if np.isinf(own).any() or (
        known.any() and all(np.ptp(own - sign * recorded) > _SAME_DENSITY for sign in (1, -1))
    ):
        raise InputError(
            "The log density that the sampler recorded is not this model's, so the draws were made "
            f"with other terms, priors or data. {_SAMPLE_AGAIN} At some draws the model's is higher "
            f"by {np.array2string((own - recorded)[:: _DRAWS_COMPARED // 8], precision=3)}."
        )


def _is_of_last_steps(differences: np.ndarray) -> bool:
    """Whether the sampler recorded the density at each trajectory's end, as PyMC 5 has been seen to.

    That is exactly the draw's where the end was drawn, and else higher or lower. Another term would
    either differ everywhere or, like a penalty beyond a bound, have one sign.
    """
    is_exact = np.abs(differences) < 1e-9
    others = differences[~is_exact]
    has_both_signs = (others > _SAME_DENSITY).any() and (others < -_SAME_DENSITY).any()
    return bool(is_exact.sum() >= _FEWEST_EXACT and has_both_signs and np.isfinite(others).all())


def _density_of_draws(model: pm.Model) -> Callable[..., float]:
    """The sampler's log density, Jacobian included, as a function of the free variables themselves."""
    free = model.free_RVs
    given = [each.type() for each in free]
    values = [
        x if (own := model.rvs_to_transforms[rv]) is None else own.forward(x, *rv.owner.inputs)
        for rv, x in zip(free, given, strict=True)
    ]
    # A transform's bounds may depend on other variables.
    values = clone_replace(values, dict(zip(free, given, strict=True)))
    # So few points do not repay compiling.
    options: dict[str, Any] = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    unconstrained = pytensor.function(given, values, **options)
    logp = model.compile_fn(model.logp(), inputs=model.value_vars, point_fn=False, **options)

    def density(*draw: np.ndarray) -> float:
        point = unconstrained(*(np.asarray(x, y.dtype) for x, y in zip(draw, given, strict=True)))
        # A draw that was rounded on to a bound no longer shows where the sampler was.
        return float(logp(*point)) if all(np.isfinite(x).all() for x in point) else np.nan

    return density
