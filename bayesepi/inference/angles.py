"""Whether an unknown with a VonMises prior is sampled round the circle, or between -pi and pi.

Either gives the same posterior, but each has a case that does not mix. A phase whose posterior lies
across pi has two far modes on the interval. A parameter that the model does not treat as an angle
has a cliff at pi on the circle.
"""

import numpy as np
import pytensor.tensor as pt

from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.parameters.priors import Prior
from bayesepi.problem.graphs import graph_solution, graph_values
from bayesepi.problem.problem import Problem

_TRIALS = 8


def sampled_priors(problem: Problem) -> dict[str, Prior]:
    """Each unknown's prior, with the transform to sample it by."""
    priors = {name: each.prior for name, each in problem.parameters.unknowns.items()}
    for name, prior in priors.items():
        # The fits at each value of an assumed prior must share their coordinates.
        if prior.is_angle and (problem.parameters.held or _ends_meet(problem, name)):
            priors[name] = prior.round_the_circle()
    return priors


def _ends_meet(problem: Problem, angle: str) -> bool:
    """Whether the likelihood is the same at -pi and pi, under a few draws of the other priors."""
    drawn = problem.parameters.draw(_TRIALS, 0)
    inputs = {name: pt.tensor(shape=draws.shape[1:]) for name, draws in drawn.items()}
    parameter_values = graph_values(problem, inputs)
    solution, status = graph_solution(problem, parameter_values)
    total = pt.add(0.0, *problem.log_likelihoods(solution, parameter_values))
    total = pt.switch(pt.eq(status, 0), total, -np.inf)

    def at(end: float) -> np.ndarray:
        draws = drawn | {angle: np.full_like(drawn[angle], end)}
        points = ({x: draws[name][i] for name, x in inputs.items()} for i in range(_TRIALS))
        return np.array([evaluate([total], point)[0] for point in points])

    low, high = at(-np.pi), at(np.pi)
    return bool(np.isfinite(low).any() and np.allclose(low, high, 1e-5, 1e-3, equal_nan=True))
