"""From an expression table to the source of a Numba function that allocates nothing.

Scalars become local variables. An array expression is written into the loop that uses it, and is
kept in the workspace only if it would otherwise be computed twice. The source therefore has the
same length for any number of strata.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import permutations
from math import isfinite, prod
from typing import Any

import numpy as np

from bayesepi.compiler.ir import Expression, Node, UnsupportedGraph
from bayesepi.compiler.operations import ELEMENTWISE, REDUCTIONS, written
from bayesepi.compiler.simd import matrix_product

Index = Sequence[str]


@dataclass(frozen=True)
class Place:
    """Where an input is read or a result is put: a pointer argument and an offset from it."""

    pointer: str
    offset: int | None  # None: the argument is the number itself.
    assign: str = "="
    only_if: str | None = None


@dataclass(frozen=True)
class Value:
    """Source for each element of an array.

    `memory` is its pointer and offset if it lies there in order, and `transposed` if it is a matrix
    that lies there by columns. A product of two arrays knows its `factors`.
    """

    shape: tuple[int, ...]
    at: Callable[[Index], str]
    costly: bool = False
    memory: tuple[str, str] | None = None
    number: float | None = None
    transposed: tuple[str, str] | None = None
    factors: tuple["Value", ...] = ()

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, length in enumerate(self.shape) if length != 1]


def _operands(node: Node) -> tuple[int, ...]:
    # `second` reads only the shape of its first argument.
    return node.args[1:] if node.op == "second" else node.args


class Writer:
    """Writes the body of a function with the pointer `work` as its workspace.

    Constant arrays are the globals in `constants`.
    """

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.constants: dict[str, np.ndarray] = {}
        self.workspace = 0
        self._depth = 1

    @property
    def names(self) -> dict[str, Any]:
        """The globals that the body needs beyond `operations.NAMES`."""
        return {"matrix_product": matrix_product, **self.constants}

    @property
    def is_scalar(self) -> bool:
        return not any("for " in line or "matrix_product" in line for line in self.lines)

    def body(
        self, expression: Expression, inputs: Sequence[Place], results: Sequence[Place]
    ) -> str:
        uses = Counter(expression.results)
        for position in reversed(range(len(expression.nodes))):
            if uses[position]:
                uses.update(_operands(expression.nodes[position]))
        values: dict[int, Value] = {}
        for position, node in enumerate(expression.nodes):
            if not uses[position]:
                continue
            if node.op == "input":
                value = self._input(node, inputs[node.detail[0]])
            else:
                value = self._evaluate(node, [values[arg] for arg in _operands(node)])
            values[position] = self._keep(value) if uses[position] > 1 or node.size == 1 else value
        for result, place in zip(expression.results, results, strict=True):
            if place.only_if:
                self._emit(f"if {place.only_if}:")
                self._depth += 1
            target = self._in_memory(place.pointer, str(place.offset or 0), values[result].shape)
            self._copy(values[result], target, place.assign)
            self._depth = 1
        return "\n".join(self.lines or ["    pass"])

    def _number(self, value: float) -> str:
        """Source for a constant."""
        return f"({value!r})" if isfinite(value) else self._array(np.array([value])).at(["0"])

    def _array(self, values: np.ndarray) -> Value:
        """A constant array of doubles or of 64-bit integers."""
        name = f"c{len(self.constants)}"
        self.constants[name] = values.ravel()
        return self._in_memory(name, "0", values.shape)

    def _emit(self, line: str) -> None:
        self.lines.append("    " * self._depth + line)

    def _in_memory(self, pointer: str, offset: str, shape: tuple[int, ...]) -> Value:
        strides = [prod(shape[axis + 1 :]) for axis in range(len(shape))]
        factors = ["" if stride == 1 else f" * {stride}" for stride in strides]

        def at(index: Index) -> str:
            terms = [i + factor for i, factor in zip(index, factors, strict=True) if i != "0"]
            return f"{pointer}[{' + '.join([offset, *terms])}]"

        return Value(shape, at, memory=(pointer, offset))

    def _allocate(self, shape: tuple[int, ...]) -> Value:
        value = self._in_memory("work", str(self.workspace), shape)
        self.workspace += prod(shape)
        return value

    def _stored(self, value: Value) -> Value:
        """The value in contiguous memory."""
        return value if value.memory else self._copy(value, self._allocate(value.shape))

    def _copy(self, value: Value, target: Value, assign: str = "=") -> Value:
        with self._loops(value.shape) as index:
            self._emit(f"{target.at(index)} {assign} {value.at(index)}")
        return target

    def _filled(self, shape: tuple[int, ...], source: str) -> Value:
        return self._stored(Value(shape, lambda index: source))

    @contextmanager
    def _loops(self, shape: Sequence[int]) -> Iterator[list[str]]:
        outside = self._depth
        index = []
        for length in shape:
            index.append("0" if length == 1 else f"i{self._depth}")
            if length != 1:
                self._emit(f"for {index[-1]} in range({length}):")
                self._depth += 1
        yield index
        self._depth = outside

    def _keep(self, value: Value) -> Value:
        """Compute a value now, so that reading it again is free."""
        if not value.costly:
            return value
        if prod(value.shape) != 1:
            return self._stored(value)
        name = f"v{len(self.lines)}"
        self._emit(f"{name} = {value.at(['0'] * len(value.shape))}")
        return Value(value.shape, lambda index: name)

    def _input(self, node: Node, place: Place) -> Value:
        if place.offset is None:
            return Value((), lambda index: place.pointer)
        value = self._in_memory(place.pointer, str(place.offset), node.shape)
        return replace(value, costly=node.size == 1)

    def _evaluate(self, node: Node, args: list[Value]) -> Value:
        if node.op == "constant":
            return self._constant(node)
        if node.op == "shuffle":
            return self._shuffle(node, args[0])
        if node.op == "gather":
            return self._gather(node, args)
        if node.op == "cumsum":
            return self._cumsum(node, args[0])
        if node.op in REDUCTIONS:
            return self._reduce(node, args[0])
        return self._elementwise(node, args)

    def _constant(self, node: Node) -> Value:
        values = np.array(node.detail[0], dtype=float)
        if values.size != 1:
            return self._array(values.reshape(node.shape))
        number = float(values[0])
        return Value(node.shape, lambda index: self._number(number), number=number)

    def _elementwise(self, node: Node, args: list[Value]) -> Value:
        template = ELEMENTWISE.get(node.op)
        if template is None:
            raise UnsupportedGraph(f"the operation {node.op!r}")
        args = [self._keep(arg) if prod(arg.shape) < node.size else arg for arg in args]

        def at(index: Index) -> str:
            parts = []
            for arg in args:
                own = zip(arg.shape, index[len(index) - len(arg.shape) :], strict=True)
                parts.append(arg.at(["0" if length == 1 else i for length, i in own]))
            return f"({written(template, parts)})"

        factors = tuple(args) if node.op == "mul" and len(args) == 2 else ()
        return Value(node.shape, at, node.op != "second" or args[0].costly, factors=factors)

    def _shuffle(self, node: Node, arg: Value) -> Value:
        def at(index: Index) -> str:
            moved = dict(zip(node.detail, index, strict=True))
            return arg.at([moved.get(axis, "0") for axis in range(len(arg.shape))])

        order = [axis for axis in node.detail if axis in arg.long_axes]
        if order == sorted(order):
            return Value(node.shape, at, arg.costly, arg.memory, transposed=arg.transposed)
        if len(order) == 2:
            return Value(node.shape, at, arg.costly, arg.transposed, transposed=arg.memory)
        return Value(node.shape, at, arg.costly)

    def _matrix_times_vector(self, node: Node, arg: Value) -> Value | None:
        """A sum that is the product of a stored matrix and a vector, in vector instructions."""
        summed = [axis for axis in arg.long_axes if axis in node.detail]
        if node.op != "sum" or len(arg.long_axes) != 2 or len(summed) != 1:
            return None
        for matrix, vector in permutations(arg.factors, 2):
            place = matrix.memory or matrix.transposed
            is_vector = len(vector.shape) == len(arg.shape) and vector.long_axes == summed
            if place and is_vector and matrix.shape == arg.shape:
                as_stored = matrix.long_axes[:: 1 if matrix.memory else -1]
                result = self._allocate(node.shape)
                places = [result.memory, place, self._stored(vector).memory]
                pointers, offsets = (", ".join(each) for each in zip(*places, strict=True))
                rows, columns = (arg.shape[axis] for axis in as_stored)
                on_the_left = summed[0] == as_stored[0]
                self._emit(
                    f"matrix_product(({pointers}), ({offsets}), {rows}, {columns}, {on_the_left})"
                )
                return result
        return None

    def _reduce(self, node: Node, arg: Value) -> Value:
        start, fold = REDUCTIONS[node.op]
        axes = range(len(arg.shape))
        kept = [axis for axis in axes if axis not in node.detail]
        if not set(arg.long_axes) & set(node.detail):
            return self._shuffle(replace(node, detail=tuple(kept)), arg)
        if product := self._matrix_times_vector(node, arg):
            return product
        if arg.long_axes[-1] in kept:
            # Keep the innermost loop on the last axis, where memory is contiguous.
            result = self._filled(node.shape, start)
            with self._loops(arg.shape) as index:
                cell = result.at([index[axis] for axis in kept])
                self._emit(f"{cell} = {fold.format(cell, arg.at(index))}")
            return result
        total = f"v{len(self.lines)}"
        result = (
            Value(node.shape, lambda index: total) if node.size == 1 else self._allocate(node.shape)
        )
        with self._loops(node.shape) as outer:
            self._emit(f"{total} = {start}")
            with self._loops([arg.shape[axis] for axis in node.detail]) as inner:
                by_axis = dict(zip([*kept, *node.detail], [*outer, *inner], strict=True))
                element = arg.at([by_axis[axis] for axis in axes])
                self._emit(f"{total} = {fold.format(total, element)}")
            if node.size != 1:
                self._emit(f"{result.at(outer)} = {total}")
        return result

    def _cumsum(self, node: Node, arg: Value) -> Value:
        (axis,) = node.detail
        result, total = self._allocate(node.shape), f"v{len(self.lines)}"
        with self._loops(node.shape[:axis] + node.shape[axis + 1 :]) as outer:
            self._emit(f"{total} = 0.0")
            with self._loops([node.shape[axis]]) as inner:
                index = [*outer[:axis], *inner, *outer[axis:]]
                self._emit(f"{total} += {arg.at(index)}")
                self._emit(f"{result.at(index)} = {total}")
        return result

    def _flat(self, value: Value) -> Value:
        long_axes = value.long_axes
        if len(long_axes) <= 1:
            axes = range(len(value.shape))
            return Value(
                (prod(value.shape),),
                lambda index: value.at([index[0] if a in long_axes else "0" for a in axes]),
            )
        return self._reshaped(value, (prod(value.shape),))

    def _reshaped(self, value: Value, shape: tuple[int, ...]) -> Value:
        memory = self._stored(value).memory
        assert memory is not None
        return self._in_memory(*memory, shape)

    def _positions(self, positions: Sequence[int]) -> Value:
        if len(positions) == 1:
            return Value((1,), lambda index: str(positions[0]))
        return self._array(np.array(positions, dtype=np.int64))

    def _gather(self, node: Node, args: list[Value]) -> Value:
        pairs = zip(args, node.detail, strict=True)
        parts = [(arg, moves[0], moves[1]) for arg, moves in pairs if moves[0] and arg.number != 0]
        every = tuple(range(node.size))
        if len(parts) == 1 and parts[0][1] == every:
            arg, _, sources = parts[0]
            if sources == every and prod(arg.shape) == node.size > 1:
                return self._reshaped(arg, node.shape)
            if len(node.shape) == 1 or node.size == 1:
                flat, source = self._flat(self._keep(arg)), self._positions(sources)
                return Value(
                    node.shape, lambda index: flat.at([source.at(index[:1] or ["0"])]), True
                )
        flats = [self._flat(arg) for arg, _, _ in parts]
        covered = sorted(target for _, targets, _ in parts for target in targets) == list(every)
        result = self._allocate((node.size,)) if covered else self._filled((node.size,), "0.0")
        for flat, (_, targets, sources) in zip(flats, parts, strict=True):
            target, source = self._positions(targets), self._positions(sources)
            with self._loops([len(targets)]) as index:
                cell, element = result.at([target.at(index)]), flat.at([source.at(index)])
                self._emit(f"{cell} {'=' if covered else '+='} {element}")
        return self._reshaped(result, node.shape)
