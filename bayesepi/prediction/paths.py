"""The paths of a stochastic model: those that a fit sampled, and how they go on."""

import numpy as np
import xarray as xr

from bayesepi.parameters.parameter_set import Values
from bayesepi.problem.problem import Problem
from bayesepi.timeline.axis import TimeAxis


def as_group(problem: Problem, solutions: np.ndarray) -> xr.Dataset:
    """From (chain, draw, row, column) to a variable for each of the model's results."""
    s, (chains, draws) = problem.structure, solutions.shape[:2]
    leading = {
        "chain": np.arange(chains),
        "draw": np.arange(draws),
        problem.axis.dim: problem.dates,
    }
    return xr.Dataset({name: s.labelled(name, solutions, leading) for name in s.results})


def as_solutions(problem: Problem, group: xr.Dataset) -> np.ndarray:
    """Over (chain x draw, row, column)."""
    shape = (group.sizes["chain"] * group.sizes["draw"], len(problem.axis), -1)
    parts = [group[name].to_numpy().reshape(shape) for name in problem.structure.results]
    return np.concatenate(parts, axis=-1)


def rows_that_stand(problem: Problem, axis: TimeAxis, changed: Values, unchanged: Values) -> int:
    """How many of a sampled path's rows come before a scenario first acts. The rest are run afresh."""
    rows = len(problem.axis)
    is_same = np.r_[np.isclose(axis.times[:rows], problem.axis.times, rtol=0, atol=1e-7), False]
    for name in problem.structure.parameters:
        differs = np.broadcast_to((changed[name] != unchanged[name]).any(axis=(0, 2)), len(axis))
        # A parameter acts from its row on, so that row's state stands, unless it is the initial one.
        is_same[1:] &= ~differs[:rows]
        is_same[0] &= not differs[0]
    return int(is_same.argmin())
