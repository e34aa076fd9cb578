"""A whole graph around the solver, such as a log density and its gradient, as one C function.

Sizes, constants and the solver's address are read at run time. Graphs that differ only in their
data or their numbers therefore share one compiled function.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types
from pytensor.link.numba.cache import compile_numba_function_src

from bayesepi.solver import adjoint, native, stepping
from bayesepi.solver.expression import Node, UnsupportedGraph, Variable
from bayesepi.solver.lowering import Value, Writer
from bayesepi.solver.maps import Routine, end_to_end, size_of, through_pytensor
from bayesepi.solver.native import DOUBLES, INTEGERS, doubles, inner, shift
from bayesepi.solver.operations import NAMES
from bayesepi.solver.stepping import MOST_TAPE_DOUBLES, SOLVED, TAPE_FULL, TAPE_ROWS_A_DAY, Pointer
from bayesepi.solver.system import System, kernel
from bayesepi.solver.tabulation import tabulate

_ARGUMENTS = "x, out, n, c, work"
_SIGNATURE = types.int64(DOUBLES, DOUBLES, INTEGERS, DOUBLES, DOUBLES)
_call_program = native.caller(_SIGNATURE)
_call_forward = native.caller(stepping.FORWARD)
_call_backward = native.caller(adjoint.BACKWARD)


class Program:
    """`results` as a function of `inputs`, each laid end to end in one vector.

    Compiled code calls it with `run`, given `handle`: the address of the function, of its integers
    and of its doubles, and the length of its workspace.
    """

    def __init__(self, inputs: Sequence[Variable], results: Sequence[Variable]) -> None:
        sources, places = end_to_end("x", inputs), end_to_end("out", results)
        writer = _ProgramWriter()
        try:
            body = writer.body(tabulate(inputs, results), sources, places)
            routine = _compiled_source("\n".join([*writer.heading(), body]))
        except UnsupportedGraph:
            routine = through_pytensor(_ARGUMENTS, inputs, sources, results, places)
        sources_key = native.source_digest(__file__)
        self.function = kernel(
            "program", [routine], sources_key, lambda: routine.function, _SIGNATURE
        )
        self._integers, self._doubles = writer.pools()
        self._graphs = results  # Their Ops keep the solver's kernels alive.
        self._work = np.empty(writer.workspace)
        self.size = size_of(results)
        pointers = [self.function.address, self._integers.ctypes.data, self._doubles.ctypes.data]
        self.handle = np.array([*pointers, writer.workspace], dtype=np.int64)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Evaluate from Python, on one thread at a time."""
        out = np.empty(self.size)
        x = np.ascontiguousarray(x, dtype=np.float64)
        self.function(x, out, self._integers, self._doubles, self._work)
        return out


@inner
def run(handle: Pointer, x: Pointer, out: Pointer, work: Pointer) -> None:
    """Evaluate a program from compiled code."""
    _call_program(handle[0], (x, out, native.integers(handle[1]), doubles(handle[2]), work))


def _compiled_source(body: str) -> Routine:
    text = f"def routine({_ARGUMENTS}):\n{body}\n    return 0"
    names = NAMES | {"solve": _solve, "solve_back": _solve_back}
    function = compile_numba_function_src(text, "routine", global_env=names)
    return Routine(inner(function), 0, native.digest(text))


@dataclass
class _Solved:
    """The source that names one solve's arguments and results."""

    system: System
    table_shape: tuple[int, ...]
    pointers: str
    name: str


class _ProgramWriter(Writer):
    """Puts sizes and numbers at the front of the pools `n` and `c`, and arrays behind them."""

    def __init__(self) -> None:
        super().__init__()
        self._sizes: list[int] = []
        self._numbers: list[float] = []
        self._arrays: list[tuple[int, np.ndarray]] = []
        self._solves: dict[Any, _Solved] = {}
        self._table_gradients: dict[Any, Value] = {}

    def heading(self) -> list[str]:
        # Read once: the compiler cannot know that writing to `work` leaves `n` as it is.
        return [f"    n{k} = n[{k}]" for k in range(len(self._sizes))]

    def pools(self) -> tuple[np.ndarray, np.ndarray]:
        pools = {
            "i": [np.array(self._sizes, dtype=np.int64)],
            "f": [np.array(self._numbers, dtype=float)],
        }
        for offset, values in self._arrays:
            pool = pools[values.dtype.kind]
            pools["i"][0][offset] = sum(map(len, pool))
            pool.append(values.ravel())
        return np.concatenate(pools["i"]), np.concatenate(pools["f"])

    def size(self, count: int) -> str:
        self._sizes.append(count)
        return f"n{len(self._sizes) - 1}"

    def number(self, value: float) -> str:
        self._numbers.append(value)
        return f"c[{len(self._numbers) - 1}]"

    def array(self, values: np.ndarray) -> Value:
        self._arrays.append((len(self._sizes), values))
        return self.in_memory("n" if values.dtype.kind == "i" else "c", self.size(-1), values.shape)

    def _pointer(self, value: Value) -> str:
        return "shift({}, {})".format(*self.stored(value).memory or ())

    def _integer_pointer(self, *values: int) -> str:
        return self._pointer(self.array(np.array(values, dtype=np.int64)))

    def evaluate(self, node: Node, args: list[Value]) -> Value:
        if node.op == "solve":
            return self._solve(node, *args)
        if node.op == "status":
            return Value((), lambda index: f"np.float64(status{self._solves[args[0].memory].name})")
        if node.op == "adjoint":
            return self._adjoint(node, *args)
        if node.op == "table_gradient":
            return self._table_gradients[args[0].memory]
        return super().evaluate(node, args)

    def _solve(self, node: Node, constants: Value, table: Value) -> Value:
        system, columns, tolerance = node.detail
        forward, sizes = system.forward
        solution = self.allocate(node.shape)
        pointers = [self._pointer(constants), self._pointer(table), self._integer_pointer(*columns)]
        pointers.append(self._pointer(solution))
        solved = _Solved(system, table.shape, ", ".join(pointers), str(len(self._solves)))
        self._solves[solution.memory] = solved
        tape_row = 0 if system.discrete else sizes.tape_row
        layout = self._integer_pointer(forward.address, *table.shape, tape_row, sizes.row)
        work = self._pointer(self.allocate((sizes.work + 3,)))
        self.emit(
            f"status{solved.name}, tape{solved.name} = "
            f"solve({layout}, {self.number(tolerance)}, {solved.pointers}, {work})"
        )
        return solution

    def _adjoint(self, node: Node, solution: Value, cotangent: Value) -> Value:
        solved = self._solves[solution.memory]
        backward, sizes = solved.system.backward
        gradient, table_gradient = (
            self._filled(node.shape, "0.0"),
            self._filled(solved.table_shape, "0.0"),
        )
        self._table_gradients[gradient.memory] = table_gradient
        layout = self._integer_pointer(backward.address, *solved.table_shape, *node.detail[0])
        buffers = (cotangent, gradient, table_gradient, self.allocate((sizes.work,)))
        pointers = ", ".join(map(self._pointer, buffers))
        self.emit(
            f"solve_back({layout}, status{solved.name}, tape{solved.name}, {solved.pointers}, {pointers})"
        )
        return gradient


@inner
def _solve(
    layout: Pointer,
    tolerance: float,
    constants: Pointer,
    table: Pointer,
    columns: Pointer,
    solution: Pointer,
    work: Pointer,
) -> tuple[int, np.ndarray]:
    """What `ops.Solve` does, on pointers."""
    rows, varying, tape_row, report = layout[1], layout[2], layout[3], native.integers(work)
    status, tape_rows, tape = TAPE_FULL, TAPE_ROWS_A_DAY * (rows + 8), np.empty((0, 0))
    while status == TAPE_FULL and tape_rows * tape_row <= MOST_TAPE_DOUBLES:
        tape = np.empty((tape_rows, tape_row))
        buffers = (solution, doubles(tape.ctypes.data), shift(work, 3), report)
        arguments = (rows - 1, varying, tape_rows, tolerance, constants, table, columns)
        status = _call_forward(layout[0], arguments + buffers)
        tape_rows *= 4
    if status != SOLVED:
        for i in range(rows * layout[4]):
            solution[i] = 1.0
    return status, tape[: report[2]]


@inner
def _solve_back(
    layout: Pointer,
    status: int,
    tape: np.ndarray,
    constants: Pointer,
    table: Pointer,
    columns: Pointer,
    solution: Pointer,
    cotangent: Pointer,
    constants_bar: Pointer,
    table_bar: Pointer,
    work: Pointer,
) -> int:
    """What `ops.Adjoint` does, on pointers."""
    if status == SOLVED:
        arguments = (
            layout[1] - 1,
            layout[2],
            len(tape),
            constants,
            table,
            columns,
            shift(layout, 3),
        )
        buffers = (solution, doubles(tape.ctypes.data), cotangent, constants_bar, table_bar, work)
        _call_backward(layout[0], arguments + buffers)
    return len(tape)  # Numba frees an array after its last use, which must follow the call.
