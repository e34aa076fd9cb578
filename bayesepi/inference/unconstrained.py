"""The unknowns as one vector of unbounded numbers, which samplers and optimisers move."""

from functools import cached_property
from itertools import accumulate

import numpy as np

from bayesepi.inference.angles import sampled_priors
from bayesepi.parameters.priors import Prior
from bayesepi.problem.problem import Problem


class Coordinates:
    """Between the unknowns by name and PyMC's unconstrained vector."""

    def __init__(self, problem: Problem) -> None:
        self.unknowns = problem.parameters.unknowns
        self._problem = problem
        offsets = list(accumulate((each.slot.size for each in self.unknowns.values()), initial=0))
        self.cells = dict(zip(self.unknowns, map(slice, offsets, offsets[1:]), strict=True))

    @cached_property
    def _priors(self) -> dict[str, Prior]:
        return sampled_priors(self._problem)

    def to_vector(self, free_values: dict[str, np.ndarray]) -> np.ndarray:
        parts = [prior.unconstrain(free_values[name]) for name, prior in self._priors.items()]
        return np.concatenate(parts, axis=-1)

    def to_free_values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: prior.constrain(points[..., self.cells[name]])
            for name, prior in self._priors.items()
        }
