"""Jacobians in NumPy, for a few points at which compiling would take far longer than running."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph

from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.functions import Function, size_of
from bayesepi.compiler.ir import Variable

Linearise = Callable[
    [np.ndarray, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]
]


def lineariser(function: Function) -> Linearise:
    """What `solver.batch.linearise` does with this function."""
    results, count = (
        pt.concatenate([x.ravel() for x in function.results]),
        size_of(function.results),
    )

    @cache
    def jacobian() -> tuple[Variable, Variable]:
        bar, bars = pt.tensor(shape=(count,)), pt.dmatrix()
        slopes = pytensor.grad((bar * results).sum(), function.states, disconnected_inputs="ignore")
        return bars, vectorize_graph(pt.concatenate([x.ravel() for x in slopes]), {bar: bars})

    def linearise(
        times: np.ndarray, states: np.ndarray, parameters: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        bars, graph = jacobian()
        chosen = (rows[:, None] == np.arange(count)).astype(float)
        values = np.empty((len(times), len(rows)))
        slopes = np.empty((*values.shape, states.shape[1]))
        for i, time in enumerate(times):
            given = {function.time: np.array(time), bars: chosen}
            given |= _cut(states[i], function.states) | _cut(parameters[i], function.parameters)
            every, slopes[i] = evaluate([results, graph], given)
            values[i] = every[rows]
        return values, slopes

    return linearise


def _cut(vector: np.ndarray, variables: Sequence[Variable]) -> dict[Variable, np.ndarray]:
    pieces = np.split(vector, list(accumulate(size_of([x]) for x in variables)))
    return {x: piece.reshape(x.type.shape) for x, piece in zip(variables, pieces, strict=False)}
