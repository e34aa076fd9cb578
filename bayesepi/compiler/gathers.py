"""Which elements an indexing Op moves where, learnt by running it on marked arrays.

This needs nothing of how a PyTensor version represents indices.
"""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

# Each element of these Ops' results is a copy of one input element, or zero.
_COPIES = {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Join", "MakeVector", "Reshape"}
_COPIES |= {"Split", "Repeat", "ExtractDiag"}
_UPDATES = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
KINDS = _COPIES | _UPDATES

Moves = tuple[np.ndarray, np.ndarray]


def perform(node: Any, args: list[Any]) -> list[Any]:
    """Run one node with NumPy."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, args, storage)
    return [cell[0] for cell in storage]


def data_positions(node: Any) -> list[int]:
    """The inputs that hold values, as against indices, axes or a shape."""
    kind = type(node.op).__name__
    if kind in ("MakeVector", "Join"):
        return [i for i, x in enumerate(node.inputs) if kind == "MakeVector" or x.ndim > 0]
    return [0, 1] if kind in _UPDATES else [0]


def moves(node: Any, blank: list[Any], position: int, evaluate: Callable[..., Any]) -> list[Moves]:
    """For each result, the flat (targets, sources) of the elements that come from one input."""
    shape = blank[position].shape
    size = prod(shape)

    def send(probe: np.ndarray) -> list[np.ndarray]:
        args = [*blank[:position], probe.reshape(shape), *blank[position + 1 :]]
        return [np.ravel(out).astype(int) for out in perform(node, args)]

    if type(node.op).__name__ in _COPIES or position == 0:
        results = send(np.arange(size) + 1.0)
        return [(np.flatnonzero(marks), marks[marks != 0] - 1) for marks in results]
    # Updates may land on one another, so marks would add up. Read them back through the gradient.
    if send(np.ones(size))[0].sum() == size:
        cells = pt.as_tensor(np.arange(float(blank[0].size)).reshape(blank[0].shape))
        inputs = [x if i > 1 else x.type() for i, x in enumerate(node.inputs)]
        update, result = inputs[1], node.op(*inputs)
        landing = pytensor.grad(None, update, known_grads={result: cells})
        (targets,) = evaluate([landing], dict(zip(inputs, blank, strict=True)))
        return [(np.ravel(targets).astype(int), np.arange(size))]
    copies = np.array([send(np.eye(1, size, source))[0] for source in range(size)])
    sources, targets = np.nonzero(copies)
    return [(np.repeat(targets, copies[copies != 0]), np.repeat(sources, copies[copies != 0]))]
