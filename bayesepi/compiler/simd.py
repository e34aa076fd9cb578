"""Vector arithmetic of constant size, as LLVM's own instructions.

LLVM unrolls a short loop before it would vectorise it, and Numba does not let it pack the result.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_SHORTEST_PACKED, _LONGEST_UNROLLED = 6, 24
_LANES = 16
_FLAGS = ["contract", "reassoc"]


class _Builder:
    """Instructions on a run of doubles at a time."""

    def __init__(self, builder: Any) -> None:
        self.ir = builder

    def at(self, pointer: Any, offset: Any) -> Any:
        return self.ir.gep(pointer, [cgutils.intp_t(offset) if isinstance(offset, int) else offset])

    def _run(self, pointer: Any, offset: Any, lanes: int) -> Any:
        kind = ir.VectorType(ir.DoubleType(), lanes)
        return self.ir.bitcast(self.at(pointer, offset), kind.as_pointer())

    def load(self, pointer: Any, offset: Any, lanes: int) -> Any:
        return self.ir.load(self._run(pointer, offset, lanes), align=8)

    def store(self, values: Any, pointer: Any, offset: Any) -> None:
        self.ir.store(values, self._run(pointer, offset, values.type.count), align=8)

    def repeated(self, value: Any, lanes: int) -> Any:
        empty, index = ir.VectorType(value.type, lanes)(ir.Undefined), ir.IntType(32)
        first = self.ir.insert_element(empty, value, index(0))
        return self.ir.shuffle_vector(first, empty, ir.VectorType(index, lanes)(None))

    def plus_product(self, total: Any, left: Any, right: Any) -> Any:
        term = self.ir.fmul(left, right, flags=["contract"])
        return term if total is None else self.ir.fadd(total, term, flags=["contract"])

    def added_up(self, total: Any, values: Any) -> Any:
        kind = ir.FunctionType(total.type, [total.type, values.type])
        name = f"llvm.vector.reduce.fadd.v{values.type.count}f64"
        function = cgutils.get_or_insert_function(self.ir.module, kind, name)
        return self.ir.call(function, [total, values], fastmath=_FLAGS)

    def in_runs(self, count: int, each: Any, lanes: int = _LANES) -> None:
        """Call `each(offset, lanes)` to write the code that covers `count` elements."""
        whole, rest = divmod(count, lanes)
        if whole:
            with cgutils.for_range(self.ir, cgutils.intp_t(whole)) as loop:
                each(self.ir.mul(loop.index, cgutils.intp_t(lanes)), lanes)
        if rest:
            each(cgutils.intp_t(count - rest), rest)


@intrinsic(prefer_literal=True)
def combine(context: Any, out: Any, count: Any, weights: Any, vectors: Any) -> Any:
    """`out[i] = sum(w * v[i] for w, v in zip(weights, vectors))` for a constant `count` of elements.

    Short vectors are written out with no loop, so that they stay in registers. In memory, a wide
    load would wait for the narrow stores before it.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors, pointers = (cgutils.unpack_tuple(builder, group) for group in args[2:])
        b = _Builder(builder)

        def run(offset: Any, lanes: int) -> None:
            total = None
            for factor, pointer in zip(factors, pointers, strict=True):
                values = b.load(pointer, offset, lanes)
                total = b.plus_product(total, b.repeated(factor, lanes), values)
            b.store(total, args[0], offset)

        length = count.literal_value
        if length > _LONGEST_UNROLLED:
            b.in_runs(length, run, 8)
        else:
            lanes = 4 if length >= _SHORTEST_PACKED else 1
            for first in range(0, length, lanes):
                run(first, min(lanes, length - first))
        return context.get_dummy_value()

    return types.none(out, count, types.UniTuple(types.float64, len(weights)), vectors), generate


@intrinsic(prefer_literal=True)
def matrix_product(
    context: Any, places: Any, offsets: Any, rows: Any, columns: Any, on_the_left: Any
) -> Any:
    """`out = vector @ matrix` if `on_the_left`, else `matrix @ vector`, for a matrix stored by rows.

    `places` holds the pointers or arrays (out, matrix, vector), and `offsets` where each begins.
    """
    if not all(isinstance(x, types.Literal) for x in (rows, columns, on_the_left)):
        return None
    height, width = (cgutils.intp_t(x.literal_value) for x in (rows, columns))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        b = _Builder(builder)
        pointers = [
            context.make_array(kind)(context, builder, x).data
            if isinstance(kind, types.Array)
            else x
            for kind, x in zip(places, cgutils.unpack_tuple(builder, args[0]), strict=True)
        ]
        out, matrix, vector = map(b.at, pointers, cgutils.unpack_tuple(builder, args[1]))

        def weighted_rows(offset: Any, lanes: int) -> None:
            total = cgutils.alloca_once_value(builder, ir.VectorType(ir.DoubleType(), lanes)(None))
            with cgutils.for_range(builder, height) as loop:
                weight = b.repeated(builder.load(b.at(vector, loop.index)), lanes)
                values = b.load(b.at(matrix, builder.mul(loop.index, width)), offset, lanes)
                builder.store(b.plus_product(builder.load(total), weight, values), total)
            b.store(builder.load(total), out, offset)

        def row_times_vector(row: Any) -> Any:
            sums: dict[int, Any] = {}

            def run(offset: Any, lanes: int) -> None:
                factors = (b.load(x, offset, lanes) for x in (row, vector))
                builder.store(b.plus_product(builder.load(sums[lanes]), *factors), sums[lanes])

            count = columns.literal_value
            for lanes in sorted({min(count, _LANES), count % _LANES} - {0}):
                zeros = ir.VectorType(ir.DoubleType(), lanes)([-0.0] * lanes)
                sums[lanes] = cgutils.alloca_once_value(builder, zeros)
            b.in_runs(count, run)
            total = ir.DoubleType()(-0.0)
            for each in sums.values():
                total = b.added_up(total, builder.load(each))
            return total

        if on_the_left.literal_value:
            b.in_runs(columns.literal_value, weighted_rows, 2 * _LANES)
        else:
            with cgutils.for_range(builder, height) as loop:
                total = row_times_vector(b.at(matrix, builder.mul(loop.index, width)))
                builder.store(total, b.at(out, loop.index))
        return context.get_dummy_value()

    return types.none(places, types.UniTuple(types.int64, 3), rows, columns, on_the_left), generate
