"""The axes of a grid: lists of values, wherever `be.fit` takes a prior."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from bayesepi._errors import InputError, require_count
from bayesepi._random import stream
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.observations.spec import Observation
from bayesepi.parameters.priors import Prior
from bayesepi.parameters.term import map_values
from bayesepi.problem.problem import Problem

# PyMC has no quantile function for some families, but can draw from all of them.
_DRAWS_FOR_QUANTILES = 200_000


class _Listed(Prior):
    """Values to try. As a prior, they make their parameter an unknown of the problem."""

    def __init__(self, given: Any, name: str) -> None:
        try:
            numbers = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            numbers = np.empty(0)
        if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
            raise InputError(
                f"The values of {name!r} must be a list of finite numbers, such as "
                "np.linspace(0.1, 0.9, 9)."
            )
        self.values, self.name = np.unique(numbers), name
        self.support = self.values[0], self.values[-1]

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.values, shape)


def with_axes(given: Any, name: str = "params") -> Any:
    """`params` or `observe`, with each list, range or array in it marked as an axis."""
    if isinstance(given, list | tuple | range) or (isinstance(given, np.ndarray) and given.ndim):
        return _Listed(given, name)
    if isinstance(given, Mapping):
        return {key: with_axes(each, str(key)) for key, each in given.items()}
    if isinstance(given, Observation):
        return dataclasses.replace(given, reporting=with_axes(given.reporting, "reporting"))
    return map_values(given, lambda each: with_axes(each, name))


def axes_of(problem: Problem, points: int | None) -> dict[str, np.ndarray]:
    """The values of each single number of the unknowns, in their order."""
    axes = {}
    for name, unknown in problem.parameters.unknowns.items():
        prior, slot = unknown.prior, unknown.slot
        if unknown.latent:
            raise InputError("A grid cannot search for weekday effects. Leave out weekday=.")
        if isinstance(prior, _Listed) and slot.labels:
            raise InputError(
                f"{name!r} has strata, so a bare list is ambiguous. Give be.Shared(values) for one "
                "axis, a dict of lists for an axis each, or a labelled Series for fixed values."
            )
        values = prior.values if isinstance(prior, _Listed) else _quantiles(prior, name, points)
        for cell in np.ndindex(slot.shape):
            strata = ", ".join(str(x[i]) for x, i in zip(slot.labels.values(), cell, strict=True))
            axes[f"{name}[{strata}]" if cell else name] = values
    return axes


def _quantiles(prior: Prior, name: str, points: int | None) -> np.ndarray:
    """The middles of `points` slices of equal probability."""
    if not prior.proper:
        raise InputError(f"The flat prior of {name!r} has no quantiles. Give a list of values.")
    if points is None:
        raise InputError(
            f"{name!r} has the prior {prior}. Give it a list of values, or give points= to take "
            "that many of its quantiles."
        )
    levels = (np.arange(require_count("points", points)) + 0.5) / points
    try:
        return evaluate([pm.icdf(prior.dist(), levels)], {})[0]
    except NotImplementedError:
        return np.quantile(prior.draw((_DRAWS_FOR_QUANTILES,), stream(0, "quantiles")), levels)
