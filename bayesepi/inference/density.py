"""A PyMC model's log density on the unconstrained scale, compiled."""

from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import MergeOptimizer

from bayesepi.solver.maps import size_of
from bayesepi.solver.ops import Solve
from bayesepi.solver.program import Program
from bayesepi.solver.tabulation import evaluate


class Density:
    """Points are the model's `value_vars`, end to end.

    Each program writes the log density, then whether the solve failed, then any gradient.
    """

    def __init__(self, model: pm.Model) -> None:
        shapes = [variable.type.shape for variable in model.value_vars]
        if any(None in shape for shape in shapes):
            shapes = [tuple(shape) for shape in evaluate([rv.shape for rv in model.free_RVs], {})]
        inputs = [pt.tensor(shape=tuple(map(int, shape))) for shape in shapes]
        logp = graph_replace(model.logp(), dict(zip(model.value_vars, inputs, strict=True)))
        # PyMC copies the solver into each term; merged, it has one adjoint.
        graph = FunctionGraph(outputs=[logp], clone=True, copy_inputs=False)
        MergeOptimizer().rewrite(graph)
        statuses = [node.outputs[2] for node in graph.toposort() if isinstance(node.op, Solve)]
        self.model, self._inputs = model, inputs
        self._results = [graph.outputs[0], pt.add(0.0, 0.0, *statuses)]
        self.size = size_of(inputs)

    @cached_property
    def value_program(self) -> Program:
        return Program(self._inputs, self._results)

    @cached_property
    def gradient_program(self) -> Program:
        gradients = pytensor.grad(self._results[0], self._inputs, disconnected_inputs="ignore")
        pairs = zip(gradients, self._inputs, strict=True)
        gradients = [pt.specify_shape(gradient, x.type.shape) for gradient, x in pairs]
        return Program(self._inputs, [*self._results, *gradients])

    def with_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; minus infinity wherever either is not finite."""
        out = self.gradient_program(point)
        return (out[0] if np.isfinite(out).all() else -np.inf), out[2:]
