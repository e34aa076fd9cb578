"""What the entries built on PyMC share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm

from ..problems import Prior, Problem, Values


def distribution(prior: Prior, name: str | None = None) -> Any:
    """The prior as a variable of the open model, or as a bare `.dist()` when it has no name."""
    cut = prior.family == "PositiveNormal"
    family = pm.TruncatedNormal if cut else getattr(pm, prior.family)
    bound = {"lower": 0.0} if cut else {}
    if name is None:
        return family.dist(*prior.arguments, **bound)
    return family(name, *prior.arguments, **bound)


def build(problem: Problem, solve: Callable[[Values], Any]) -> pm.Model:
    """The model around `solve`, which gives each state on every day."""
    with pm.Model() as model:
        values = {name: distribution(prior, name) for name, prior in problem.priors.items()}
        if problem.walk:
            values["log_beta"] = pm.GaussianRandomWalk(
                "log_beta",
                sigma=values["beta_scale"],
                init_dist=pm.Normal.dist(*problem.walk.first),
                shape=problem.walk.typical.shape,
            )
        path = solve(values)
        for series in problem.series:
            shape = 1 / values[series.overdispersion]
            pm.NegativeBinomial(series.column, series.mean(path), shape, observed=series.counts)
    return model


def typical_point(problem: Problem, model: pm.Model) -> tuple[list[str], np.ndarray]:
    """The parameters' names in the order of `value_vars`, and their unconstrained values."""
    names = unknowns(model)
    return names, np.hstack([problem.unconstrained[name] for name in names])


def unknowns(model: pm.Model) -> list[str]:
    return [model.values_to_rvs[value].name for value in model.value_vars]
