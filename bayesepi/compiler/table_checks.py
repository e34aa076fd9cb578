"""Checks on a table from a file. Generated code trusts every shape and index that a table holds."""

import reprlib
from collections.abc import Sequence
from math import prod
from typing import Any

from bayesepi._errors import InputError
from bayesepi.compiler.ir import Expression, Node
from bayesepi.compiler.operations import ELEMENTWISE, REDUCTIONS

Shape = tuple[int, ...]

# A matrix over the most states that a model may have holds 10**8 numbers.
MAX_NODE_SIZE = 2**28
MAX_TABLE_SIZE = 2**31
_MAX_AXES = 32

# Where the source does not show how many arguments an operation takes. The rest take one.
_ARITY = {"input": 0, "constant": 0, "second": 2, "gammainc": 2, "gammaincc": 2, "betainc": 3}
_ANY_ARITY = ("add", "mul", "gather")


def require_sound(table: Expression, inputs: Sequence[Shape]) -> None:
    """Refuse a table that `tabulate` could not have made from inputs of these shapes."""
    require_bounded(inputs)  # A parameter is allocated even if no node reads it.
    require_bounded([node.shape for node in table.nodes])
    for position, node in enumerate(table.nodes):
        try:
            _require_arguments(node, position)
            _require_shape(node, [table.nodes[arg].shape for arg in node.args], inputs)
        except InputError as fault:
            raise InputError(
                f"Node {position} of an expression, {node.op[:40]!r}, {fault}."
            ) from None
    if not _all_within(table.results, 0, len(table.nodes)):
        raise InputError("The results of an expression are not all among its nodes.")


def require_bounded(shapes: Sequence[Shape]) -> None:
    """Refuse sizes that no solver could have worked with, before anything is made of that size."""
    total = 0
    for shape in shapes:
        if len(shape) > _MAX_AXES or not _all_within(shape, 0, 2**63):
            raise InputError(f"An expression cannot have the shape {reprlib.repr(shape)}.")
        # An empty axis does not spare the loops over the others.
        size = prod(max(length, 1) for length in shape)
        total += size
        if size > MAX_NODE_SIZE or total > MAX_TABLE_SIZE:
            raise InputError(
                f"An expression of the shape {shape} passes the limit of {MAX_NODE_SIZE:,} "
                f"numbers in one array, or {MAX_TABLE_SIZE:,} in all. Merge some strata."
            )


def _all_within(values: Any, low: int, stop: int) -> bool:
    """Whether it is a list of whole numbers from `low` up to `stop`, which is left out."""
    if not isinstance(values, tuple | list) or not set(map(type, values)) <= {int}:
        return False
    return not values or (low <= min(values) and max(values) < stop)


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise InputError(fault)


def _require_arguments(node: Node, position: int) -> None:
    known = node.op in ELEMENTWISE or node.op in REDUCTIONS or node.op in _ARITY
    _require(known or node.op in ("shuffle", "gather", "cumsum"), "is not a known operation")
    _require(_all_within(node.args, 0, position), "refers to something other than earlier nodes")
    source = ELEMENTWISE.get(node.op) or "{0}"
    arity = _ARITY.get(node.op, sum(f"{{{i}}}" in source for i in range(3)))
    count = len(node.args)
    _require(count > 0 if node.op in _ANY_ARITY else count == arity, f"has {count} arguments")


def _require_shape(node: Node, args: list[Shape], inputs: Sequence[Shape]) -> None:
    shape = node.shape
    if node.op == "input":
        is_known = len(node.detail) == 1 and _all_within(node.detail, 0, len(inputs))
        _require(is_known, f"names none of the {len(inputs)} inputs")
        shape = inputs[node.detail[0]]
    elif node.op == "constant":
        _require_constant(node)
    elif node.op == "gather":
        _require_gather(node, args)
    elif node.op == "shuffle":
        shape = _shuffled(args[0], node.detail)
    elif node.op == "cumsum":
        is_axis = len(node.detail) == 1 and _all_within(node.detail, 0, len(args[0]))
        _require(is_axis, "does not name one of its argument's axes")
        shape = args[0]
    elif node.op in REDUCTIONS:
        shape = _reduced(args[0], node.detail)
    else:
        _require_elementwise(node, args)
    if shape != node.shape:
        raise InputError(f"declares the shape {node.shape}, but has {shape}")


def _require_constant(node: Node) -> None:
    _require(node.detail[1:] in (("float64",), ("bool",)), "is neither float64 nor bool")
    values, dtype = node.detail
    kinds = {bool} if dtype == "bool" else {int, float}
    is_numbers = isinstance(values, tuple) and set(map(type, values)) <= kinds
    _require(is_numbers and len(values) == node.size, "does not hold one number for each element")


def _require_gather(node: Node, args: list[Shape]) -> None:
    _require(len(node.detail) == len(args), "does not have one list of moves for each argument")
    for shape, moves in zip(args, node.detail, strict=True):
        _require(isinstance(moves, tuple) and len(moves) == 2, "lacks its targets or sources")
        targets, sources = moves
        _require(_all_within(targets, 0, node.size), "writes outside its result")
        _require(_all_within(sources, 0, prod(shape)), "reads outside its argument")
        _require(len(targets) == len(sources), "does not have as many sources as targets")


def _require_elementwise(node: Node, args: list[Shape]) -> None:
    _require(not node.detail, "has a detail that it does not take")
    # The result may be wider than all its arguments, where a factor of ones was folded away.
    for shape in args:
        pairs = zip(shape[::-1], node.shape[::-1], strict=False)
        if len(shape) > len(node.shape) or any(n not in (1, m) for n, m in pairs):
            raise InputError(f"has an argument of the shape {shape}, and declares {node.shape}")


def _shuffled(shape: Shape, order: tuple[Any, ...]) -> Shape:
    _require(_all_within(order, -1, len(shape)), "names axes that its argument lacks")
    for axis, length in enumerate(shape):
        _require(
            order.count(axis) == 1 or (length == 1 and axis not in order),
            "drops or repeats an axis",
        )
    return tuple(1 if axis < 0 else shape[axis] for axis in order)


def _reduced(shape: Shape, axes: tuple[Any, ...]) -> Shape:
    _require(axes and _all_within(axes, 0, len(shape)), "names axes that its argument lacks")
    _require(list(axes) == sorted(set(axes)), "does not name its axes once each, in order")
    return tuple(length for axis, length in enumerate(shape) if axis not in axes)
