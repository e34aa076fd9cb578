"""The paths of a stochastic model: those that a fit sampled, and how they go on."""

import numpy as np
import xarray as xr

from bayesepi._errors import warn
from bayesepi.parameters.scenarios import Changes
from bayesepi.problem.problem import Problem
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import as_argument, as_index, format_date, nudged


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


def rows_that_stand(problem: Problem, axis: TimeAxis, changes: Changes | None) -> int:
    """How many of a sampled path's rows come before a scenario acts on it. The rest are run afresh."""
    parameters = problem.parameters
    begins = [
        change.begins(parameters.full_slot(name), problem.start)
        for name, steps in parameters.checked(changes, axis).items()
        if name in problem.structure.parameters or name not in parameters.terms
        for change in steps
    ]
    # A path has no state at a row that the scenario adds.
    is_moved = ~np.isclose(axis.times[: len(problem.axis)], problem.axis.times, rtol=0, atol=1e-7)
    first = min([problem.end, *begins, *axis.dates[np.flatnonzero(is_moved)[:1]]])
    if nudged(first) < problem.end:
        warn(
            f"The scenario acts from {format_date(first)}, so the outbreak is run afresh from there, and "
            "no longer held to the reports. It then differs from the fit by chance too. For a baseline "
            f"that is run likewise, give be.Scale(1, start={as_argument(first)})."
        )
    # A parameter acts from its row on, so that row's state stands, unless it is the initial one.
    return int(problem.axis.rows(as_index([first]))[0]) + 1 if first > problem.start else 0
