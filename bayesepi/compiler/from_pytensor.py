"""Reading a PyTensor graph into an expression table, folding what is constant on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from bayesepi._errors import InputError
from bayesepi.compiler import gathers
from bayesepi.compiler.gathers import perform
from bayesepi.compiler.ir import Expression, Node, UnsupportedGraph, Variable, as_tuples
from bayesepi.compiler.operations import FROM_PYTENSOR

_PASS_THROUGH = {"ScalarFromTensor", "TensorFromScalar", "ViewOp", "ZeroGrad"}
_REDUCTIONS = {"Sum": "sum", "Prod": "prod", "Max": "max", "Min": "min", "All": "min", "Any": "max"}


def tabulate(
    inputs: Sequence[Variable], results: Sequence[Variable], shapes: Sequence[Any] | None = None
) -> Expression:
    """Write `results` as a table. `shapes` are the inputs', if their types do not hold them."""
    reader = Reader()
    shapes = [x.type.shape for x in inputs] if shapes is None else shapes
    values = [reader.add("input", (), shape, (i,)) for i, shape in enumerate(shapes)]
    reader.expression.results = [
        reader.position(value) for value in reader.read(inputs, values, results)
    ]
    for result, position in zip(results, reader.expression.results, strict=True):
        # Callers make room for a result by its type.
        require_shape(reader.expression.nodes[position].shape, result.type.shape)
    return reader.expression


def require_shape(shape: Sequence[Any], wanted: Sequence[Any]) -> None:
    """Refuse a shape that is not the one declared, where None is any length.

    This is no `UnsupportedGraph`, since no other way of compiling it would be safe either.
    """
    pairs = zip(shape, wanted, strict=False)
    if len(shape) != len(wanted) or any(None not in (n, m) and n != m for n, m in pairs):
        raise InputError(
            f"An expression has the shape {tuple(shape)}, where {tuple(wanted)} is needed. Give it "
            "the shape of its place, and check any pt.specify_shape in it."
        )


def require_declared_shapes(results: Sequence[Variable]) -> None:
    """Check each `SpecifyShape` as far as the types tell, for a graph that cannot be tabulated."""
    for node in toposort(results):
        if type(node.op).__name__ == "SpecifyShape":
            array, *lengths = node.inputs
            wanted = [x.data if isinstance(x, Constant) else None for x in lengths]
            require_shape(array.type.shape, _lengths(wanted))


def evaluate(results: Sequence[Variable], values: Mapping[Variable, Any]) -> list[np.ndarray]:
    """Run a graph once with NumPy, which is quicker than compiling it."""
    return Reader().read(list(values), list(values.values()), results)


def shape_of(expression: Variable, inputs: Sequence[Variable]) -> tuple[int, ...]:
    """The shape of an expression of `inputs`, also where PyTensor cannot tell it from the types."""
    if None not in expression.type.shape:
        return tuple(expression.type.shape)
    ones = {x: np.ones(x.type.shape) for x in inputs}
    with np.errstate(all="ignore"):
        return np.shape(expression.eval(ones, mode="FAST_COMPILE", on_unused_input="ignore"))


@dataclass(frozen=True)
class Unknown:
    """A value that depends on the inputs. Any other value is held as itself."""

    position: int
    shape: tuple[int, ...]


class Reader:
    """Builds a table. An Op with a method `tabulate(reader, args)` writes its own nodes."""

    def __init__(self) -> None:
        self.expression = Expression()
        self._seen: dict[Node, int] = {}

    def add(self, op: str, args: Sequence[Any], shape: Any, detail: Any = ()) -> Unknown:
        node = Node(op, tuple(map(self.position, args)), tuple(map(int, shape)), as_tuples(detail))
        position = self._seen.setdefault(node, len(self.expression.nodes))
        if position == len(self.expression.nodes):
            self.expression.nodes.append(node)
        return Unknown(position, node.shape)

    def position(self, value: Any) -> int:
        if isinstance(value, Unknown):
            return value.position
        array = np.asarray(value)
        dtype = "bool" if array.dtype == bool else "float64"
        if array.size > 1 and (not any(array.strides) or not array.any()):
            return self.add("second", [array.flat[0]] * 2, array.shape).position
        return self.add("constant", (), array.shape, (array.astype(dtype).ravel(), dtype)).position

    def read(
        self, inputs: Sequence[Variable], values: Sequence[Any], results: Sequence[Variable]
    ) -> list[Any]:
        known = dict(zip(inputs, values, strict=True))

        def value_of(variable: Variable) -> Any:
            if variable in known:
                return known[variable]
            if isinstance(variable, Constant):
                return variable.data
            if isinstance(variable, SharedVariable):
                return variable.get_value()
            raise UnsupportedGraph(f"the free variable {variable}")

        with np.errstate(all="ignore"):
            for node in toposort(results, blockers=inputs):
                outputs = self._apply(node, [value_of(x) for x in node.inputs])
                known.update(zip(node.outputs, outputs, strict=True))
        return [value_of(result) for result in results]

    def _apply(self, node: Any, args: list[Any]) -> list[Any]:
        op, kind = node.op, type(node.op).__name__
        if isinstance(op, OpFromGraph):
            return self.read(op.inner_inputs, args, op.inner_outputs)
        if kind in ("Shape", "Shape_i"):
            return perform(node, [np.broadcast_to(0.0, _shape(args[0]))])
        if kind == "SpecifyShape":
            if any(isinstance(x, Unknown) for x in args[1:]):
                raise UnsupportedGraph("a shape that is not constant")
            require_shape(_shape(args[0]), _lengths(args[1:]))
            return [args[0]]
        if kind in _PASS_THROUGH or isinstance(op, CheckAndRaise):
            return [args[0]]
        if not any(isinstance(x, Unknown) for x in args):
            return perform(node, args)
        if hasattr(op, "tabulate"):
            return op.tabulate(self, args)
        if isinstance(op, Elemwise):
            return [self._elementwise(op.scalar_op, args)]
        if isinstance(op, DimShuffle):
            return [self._shuffle(args[0], [-1 if axis == "x" else axis for axis in op.new_order])]
        if isinstance(op, CAReduce) and kind in _REDUCTIONS:
            axes = range(len(args[0].shape)) if op.axis is None else op.axis
            return [self._reduce(_REDUCTIONS[kind], args[0], list(axes))]
        if kind == "Dot" or (isinstance(op, Blockwise) and type(op.core_op).__name__ == "Dot"):
            return [self._matrix_product(*args)]
        if (
            kind == "CumOp"
            and op.mode == "add"
            and (op.axis is not None or node.inputs[0].ndim == 1)
        ):
            return [self.add("cumsum", args, args[0].shape, [(op.axis or 0) % len(args[0].shape)])]
        if kind == "Alloc" and not any(isinstance(x, Unknown) for x in args[1:]):
            return [self._spread(args[0], tuple(map(int, args[1:])))]
        if kind in gathers.KINDS:
            return self._gather(node, args)
        raise UnsupportedGraph(f"the PyTensor operation {op}")

    def _elementwise(self, scalar_op: Any, args: list[Any]) -> Any:
        kind = type(scalar_op).__name__
        if kind == "Identity":
            return args[0]
        if kind == "Cast":
            dtype = scalar_op.o_type.dtype
            if dtype == "bool":
                return self._broadcast("neq", [args[0], 0.0])
            # Times one, so that a comparison is rebuilt as a number.
            number = self._broadcast("mul", [args[0], 1.0])
            return number if "float" in dtype else self._broadcast("trunc", [number])
        if kind not in FROM_PYTENSOR:
            raise UnsupportedGraph(f"the PyTensor operation {scalar_op}")
        shape = np.broadcast_shapes(*map(_shape, args))
        if kind == "Second":
            return self._spread(args[1], shape)
        if (
            kind == "Switch"
            and not isinstance(args[0], Unknown)
            and np.all(args[0]) == np.any(args[0])
        ):
            return self._spread(args[1] if np.all(args[0]) else args[2], shape)
        # The gradient of a branch that is never taken is zero, even where the branch is infinite.
        if any(map(_is_zero, args if kind == "Mul" else args[:1] if kind == "TrueDiv" else [])):
            return np.zeros(shape)
        if kind == "Pow" and (_is_all(args[1], 1) or _is_all(args[1], 2)):
            power = args[0] if _is_all(args[1], 1) else self._broadcast("mul", [args[0]] * 2)
            return self._spread(power, shape)
        if kind in ("Add", "Mul"):
            neutral = [x for x in args if _is_all(x, kind == "Mul")]
            args = [x for x in args if not any(x is y for y in neutral)]
            if len(args) == 1:
                return self._spread(args[0], shape)
        return self.add(FROM_PYTENSOR[kind], args, shape)

    def _spread(self, value: Any, shape: tuple[int, ...]) -> Any:
        if not isinstance(value, Unknown):
            return np.broadcast_to(value, shape)
        return value if shape == value.shape else self.add("second", [value, value], shape)

    def _broadcast(self, op: str, args: list[Any]) -> Unknown:
        return self.add(op, args, np.broadcast_shapes(*map(_shape, args)))

    def _shuffle(self, value: Any, order: list[int]) -> Unknown:
        shape = [1 if axis < 0 else _shape(value)[axis] for axis in order]
        return self.add("shuffle", [value], shape, order)

    def _reduce(self, op: str, value: Unknown, axes: list[int]) -> Unknown:
        if axes and not value.shape:
            raise InputError(
                f"The second argument of pt.{op} is an axis, but its first is one number. To choose "
                "between two values, write pt.maximum(a, b) or pt.minimum(a, b)."
            )
        axes = sorted(axis % len(value.shape) for axis in axes)
        shape = [length for axis, length in enumerate(value.shape) if axis not in axes]
        return self.add(op, [value], shape, axes) if axes else value

    def _matrix_product(self, left: Any, right: Any) -> Unknown:
        *batch, rows, columns = range(len(_shape(left)))
        pairs = [self._shuffle(left, [*batch, rows, columns, -1])]
        pairs.append(self._shuffle(right, [*batch, -1, rows, columns]))
        return self._reduce("sum", self._broadcast("mul", pairs), [columns])

    def _gather(self, node: Any, args: list[Any]) -> list[Any]:
        data = gathers.data_positions(node)
        if any(isinstance(x, Unknown) and i not in data for i, x in enumerate(args)):
            raise UnsupportedGraph(f"{node.op} with an index that is not constant")
        blank = [np.zeros(_shape(x)) if i in data else x for i, x in enumerate(args)]
        data = [i for i in data if not _is_zero(args[i])]
        moves = [gathers.moves(node, blank, i, evaluate) for i in data]
        return [
            self.add("gather", [args[i] for i in data], np.shape(out), [move[k] for move in moves])
            for k, out in enumerate(perform(node, blank))
        ]


def _shape(value: Any) -> tuple[int, ...]:
    return value.shape if isinstance(value, Unknown) else np.shape(value)


def _lengths(values: Sequence[Any]) -> list[int | None]:
    return [None if x is None else int(x) for x in values]


def _is_all(value: Any, number: float) -> bool:
    return not isinstance(value, Unknown) and bool(np.all(np.asarray(value) == number))


def _is_zero(value: Any) -> bool:
    return _is_all(value, 0)
