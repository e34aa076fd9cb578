"""A problem's log density on PyMC's unconstrained scale, ready to run natively."""

from functools import cached_property

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayesepi.compiler.functions import size_of
from bayesepi.compiler.ir import Variable
from bayesepi.inference.angles import sampled_priors
from bayesepi.problem.graphs import graph_solution, graph_values
from bayesepi.problem.problem import Problem
from bayesepi.solver.vm.assembler import Program

_CAPPED_STEPS_PER_DAY = 64
# Where a program writes its results.
LOG_DENSITY, STATUS, GRADIENT = range(3)


def prior_graphs(problem: Problem) -> tuple[list[Variable], dict[str, Variable], list[Variable]]:
    """For each unknown: its unconstrained input, its value by name, and its log prior with Jacobian."""
    inputs, free_values, terms, priors = [], {}, [], sampled_priors(problem)
    for name, unknown in problem.parameters.unknowns.items():
        inputs.append(pt.tensor(shape=(unknown.slot.size,)))
        free_values[name], logp = priors[name].on_unconstrained(inputs[-1])
        terms.append(logp.sum())
    return inputs, free_values, terms


class Density:
    """The log density of `be.build`'s model, assembled directly, with one solve for all its terms.

    A point is the unknowns end to end. Each program writes the log density, then the solver's
    status, then any gradient.
    """

    def __init__(self, problem: Problem) -> None:
        self._inputs, free_values, terms = prior_graphs(problem)
        parameter_values = graph_values(problem, free_values)
        solution, status = graph_solution(problem, parameter_values)
        terms += problem.log_likelihoods(solution, parameter_values)
        self._results = [pt.add(*terms, pt.switch(pt.eq(status, 0), 0.0, -np.inf)), status]
        self.size = size_of(self._inputs)

    @cached_property
    def value_program(self) -> Program:
        return Program(self._inputs, self._results)

    @cached_property
    def gradient_program(self) -> Program:
        gradients = pytensor.grad(self._results[0], self._inputs, disconnected_inputs="ignore")
        pairs = zip(gradients, self._inputs, strict=True)
        gradients = [pt.specify_shape(gradient, x.type.shape) for gradient, x in pairs]
        return Program(self._inputs, [*self._results, *gradients])

    @cached_property
    def _capped_program(self) -> Program:
        return self.gradient_program.limited(_CAPPED_STEPS_PER_DAY)

    def with_gradient(self, point: np.ndarray, cap_steps: bool = False) -> tuple[float, np.ndarray]:
        """The log density and its gradient; minus infinity wherever either is not finite.

        `cap_steps` also gives minus infinity where the model is stiff, and so slow to solve.
        """
        out = (self._capped_program if cap_steps else self.gradient_program)(point)
        return (out[LOG_DENSITY] if np.isfinite(out).all() else -np.inf), out[GRADIENT:]
