"""Checks that a file's groups and attributes are those of the problem that it describes."""

import json
from collections.abc import Mapping
from math import prod
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed
from bayesepi._types import SAMPLE
from bayesepi.inference.samplers import external
from bayesepi.model.values import Slot
from bayesepi.problem.problem import Problem

# Each count among the attributes, with its least value.
_COUNTS = {
    "seed": 0,
    "draws": 1,
    "tune": 0,
    "chains": 1,
    "failed_solves": 0,
    "thinned_by": 1,
    "other_modes": 0,
}
_KINDS = dict.fromkeys(
    ("target_accept", "target_accept_used", "importance_share", "particles", "likelihood_variance"),
    Real,
) | {
    "sampler": str,
    "stopped_because": str,
    **dict.fromkeys(_COUNTS, Integral),
}
_OPTIONAL = {
    "thinned_by",
    "target_accept_used",
    "importance_share",
    "other_modes",
    "stopped_because",
    "particles",
    "likelihood_variance",
}
_UNKNOWN_OF_EXTERNAL_DRAWS = {"tune", "target_accept", "failed_solves"}


def require_attributes(attrs: Mapping[Any, Any]) -> None:
    """Those that the checks, the report and a rerun read. Any others are the user's own."""
    optional = _OPTIONAL
    if external.is_external(attrs):
        optional = _OPTIONAL | _UNKNOWN_OF_EXTERNAL_DRAWS
        for name in (external.FURTHER_TERMS, external.FURTHER_UNKNOWNS):
            _require_names(attrs, name)
    for name, kind in _KINDS.items():
        if name in attrs:
            value = attrs[name]
            if not isinstance(value, kind) or (name in _COUNTS and attrs[name] < _COUNTS[name]):
                raise InputError(f"The attribute {name!r} cannot be {str(value)[:40]!r}.")
        elif name not in optional or (name, attrs.get("sampler")) == (
            "importance_share",
            "laplace",
        ):
            raise InputError(f"The attribute {name!r} is missing.")


def _require_names(attrs: Mapping[Any, Any], name: str) -> None:
    if name not in attrs:
        raise InputError(f"The attribute {name!r} is missing.")
    try:
        names = json.loads(attrs[name])
    except (TypeError, ValueError):
        names = None
    if not isinstance(names, list) or not all(isinstance(each, str) for each in names):
        raise InputError(f"The attribute {name!r} is not a list of names.")


def require_groups(problem: Problem, tree: xr.DataTree) -> None:
    """The groups of predictions may be absent, and any group may hold more than it must."""
    groups = {name: child.to_dataset() for name, child in tree.children.items()}
    if missing := [name for name in ("posterior", "sample_stats") if name not in groups]:
        raise InputError(f"The group {listed(missing)} is missing.")
    _require_parameters(problem, groups["posterior"], "posterior")
    for name in external.further_unknowns(tree.attrs):
        for dim in _own_axes(groups["posterior"], name, "posterior", SAMPLE):
            if dim not in groups["posterior"].indexes:
                raise InputError(f"In the group 'posterior', {dim!r} has no labels.")
    _require_statistics(groups["sample_stats"], groups["posterior"])
    if problem.structure.is_stochastic:
        _require_paths(problem, groups, tree.attrs)
    if "prior" in groups:
        _require_parameters(problem, groups["prior"], "prior")
    for name in ("observed_data", "posterior_predictive", "log_likelihood"):
        if name in groups:
            _require_reports(problem, groups[name], name)


def _require_paths(
    problem: Problem, groups: dict[str, xr.Dataset], attrs: Mapping[Any, Any]
) -> None:
    if "paths" not in groups or not {"particles", "likelihood_variance"} <= attrs.keys():
        raise InputError(
            "A stochastic fit's group 'paths', or its number of particles, is missing."
        )
    s, paths = problem.structure, groups["paths"]
    for name, each in s.results.items():
        labels = {problem.axis.dim: problem.dates, **each.labels(s.coords)}
        _require_slot(paths, Slot(name, labels), "paths")
        if paths[name].dims[:2] != SAMPLE or any(
            paths.sizes[d] != groups["posterior"].sizes[d] for d in SAMPLE
        ):
            raise InputError("The group 'paths' has other chains or draws than the posterior.")


def _require_parameters(problem: Problem, dataset: xr.Dataset, group: str) -> None:
    unknowns = problem.parameters.unknowns
    # The priors' draws leave out what is improper, and long daily values are left out anywhere.
    slots = [(each.slot, group == "posterior") for each in unknowns.values()]
    for term, slot in problem.parameters.reported_terms():
        slots.append((slot, group == "posterior" and not term.varies))
    for slot, is_needed in slots:
        if is_needed or slot.name in dataset:
            _require_slot(dataset, slot, group)


def _require_slot(dataset: xr.Dataset, slot: Slot, group: str) -> None:
    axes = _own_axes(dataset, slot.name, group, SAMPLE)
    if list(axes.items()) != list(zip(slot.labels, slot.shape, strict=True)):
        raise InputError(
            f"In the group {group!r}, {slot.name!r} lies over {axes}, where the description needs "
            f"{dict(zip(slot.labels, slot.shape, strict=True))}."
        )
    for dim, labels in slot.labels.items():
        if dim not in dataset.indexes or not dataset.indexes[dim].equals(pd.Index(labels)):
            raise InputError(f"In the group {group!r}, {dim!r} has other labels than the model's.")


def _require_statistics(stats: xr.Dataset, posterior: xr.Dataset) -> None:
    if any(stats.sizes.get(dim) != posterior.sizes[dim] for dim in SAMPLE):
        raise InputError("The group 'sample_stats' has other chains or draws than the posterior.")
    for name in ("lp", "diverging", "n_steps", "imputation"):
        if name in stats and (
            _own_axes(stats, name, "sample_stats", SAMPLE) or stats[name].dims != SAMPLE
        ):
            raise InputError(f"In the group 'sample_stats', {name!r} is not one number a draw.")


def _require_reports(problem: Problem, dataset: xr.Dataset, group: str) -> None:
    for observer in problem.observers.values():
        axes = _own_axes(dataset, observer.name, group, () if group == "observed_data" else SAMPLE)
        if (size := prod(axes.values())) != len(observer.observed):
            raise InputError(
                f"In the group {group!r}, {observer.name!r} has {size:,} reports, where the data "
                f"have {len(observer.observed):,}."
            )


def _own_axes(
    dataset: xr.Dataset, name: str, group: str, leading: tuple[str, ...]
) -> dict[Any, int]:
    """The length of each axis of a variable of numbers, but for the `leading` ones that it must have."""
    if name not in dataset.variables:
        raise InputError(f"The group {group!r} lacks {name!r}.")
    variable = dataset.variables[name]
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind not in "biuf":
        raise InputError(f"In the group {group!r}, {name!r} does not hold numbers.")
    if not all(variable.sizes.get(dim) for dim in leading):
        raise InputError(f"In the group {group!r}, {name!r} has no chains or no draws.")
    return {dim: length for dim, length in variable.sizes.items() if dim not in leading}
