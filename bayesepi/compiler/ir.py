"""PyTensor graphs as a flat table of a few operations on arrays of known shape.

The table is the same under every PyTensor version and holds only numbers and fixed words, so it
serves as the input of the code generator and as the stored form of a model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesepi.compiler.operations import ELEMENTWISE, REDUCTIONS
from bayesepi.compiler.stored import entry, rows, typed

Variable = Any
"""A PyTensor variable."""


class UnsupportedGraph(Exception):
    """The graph uses an Op that the table has no word for."""


@dataclass(frozen=True)
class Node:
    """One operation. `args` are positions of earlier nodes.

    `detail` is the position of an input, the flat values and dtype of a constant, the axis order of
    a shuffle, the axes of a reduction or a cumsum, or for `gather` one (targets, sources) pair for each
    argument: result.flat[target] += argument.flat[source].
    """

    op: str
    args: tuple[int, ...]
    shape: tuple[int, ...]
    detail: tuple[Any, ...] = ()

    @property
    def size(self) -> int:
        return prod(self.shape)


@dataclass
class Expression:
    """Nodes in the order of evaluation, and the positions of the results."""

    nodes: list[Node] = field(default_factory=list)
    results: list[int] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        rows = [[node.op, node.args, node.shape, node.detail] for node in self.nodes]
        return {"nodes": rows, "results": self.results}

    @classmethod
    def from_json(cls, stored: Any) -> "Expression":
        """This checks the form alone. `table_checks.require_sound` checks what it says."""
        nodes = []
        for op, *lists in rows(entry(stored, "nodes", "An expression"), 4, "The nodes"):
            parts = (typed(x, list, "A node's arguments, shape and detail") for x in lists)
            nodes.append(Node(typed(op, str, "A node's operation"), *map(as_tuples, parts)))
        return cls(nodes, list(entry(stored, "results", "An expression", list)))

    def to_graph(self, inputs: Sequence[Variable]) -> list[Variable]:
        """Rebuild the results as PyTensor expressions of `inputs`."""
        built: list[Variable] = []
        for node in self.nodes:
            built.append(_build(node, [built[arg] for arg in node.args], inputs))
        return [built[result] for result in self.results]


def as_tuples(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    return tuple(map(as_tuples, value)) if isinstance(value, list | tuple) else value


def _build(node: Node, args: list[Variable], inputs: Sequence[Variable]) -> Variable:
    if node.op == "input":
        return inputs[node.detail[0]]
    if node.op == "constant":
        values, dtype = node.detail
        return pt.constant(np.array(values, dtype=dtype).reshape(node.shape))
    if node.op == "shuffle":
        return args[0].dimshuffle(["x" if axis < 0 else axis for axis in node.detail])
    if node.op == "gather":
        flat = pt.zeros(node.size)
        for arg, (targets, sources) in zip(args, node.detail, strict=True):
            picked = arg.reshape((-1,))[np.array(sources, dtype=int)]
            flat = pt.inc_subtensor(flat[np.array(targets, dtype=int)], picked)
        return pt.specify_shape(flat.reshape(node.shape), node.shape) if node.shape else flat[0]
    if node.op == "cumsum":
        return pt.cumsum(args[0], axis=node.detail[0])
    if node.op == "second":
        return pt.broadcast_to(args[1], node.shape)
    if node.op in REDUCTIONS:
        return getattr(pt, node.op)(args[0], axis=node.detail)
    if node.op in ELEMENTWISE:
        result = getattr(pt, node.op)(*args)
        return result if result.type.shape == node.shape else pt.broadcast_to(result, node.shape)
    raise UnsupportedGraph(f"the operation {node.op!r}")
