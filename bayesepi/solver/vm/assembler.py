"""A whole graph around the solver, such as a log density and its gradient, ready to run natively.

The graph becomes a list of array instructions for one compiled machine. Its time goes on the
solver and on special functions, so compiling it to machine code would gain little, and would cost
seconds for every new choice of priors. This way only the model's equations ever compile.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from bayesepi.compiler.from_pytensor import tabulate
from bayesepi.compiler.functions import end_to_end, kernel, size_of, through_pytensor
from bayesepi.compiler.ir import Expression, Node, UnsupportedGraph, Variable
from bayesepi.solver.buffers import MAX_TAPE_DOUBLES, REPORT_LENGTH, SPARE_TAPE_DAYS, tape_days
from bayesepi.solver.vm import interpreter
from bayesepi.solver.vm.interpreter import Handle, Heading, SolverCall

_FOLDS = {"prod": "mul", "max": "maximum", "min": "minimum"}


class Program:
    """`results` as a function of `inputs`, each laid end to end in one vector.

    Compiled code calls it with `interpreter.run`, given `handle` and `workspace` doubles of room.
    """

    def __init__(self, inputs: Sequence[Variable], results: Sequence[Variable]) -> None:
        self.size, self._graphs = size_of(results), results  # Their Ops keep the kernels alive.
        assembler = _Assembler(size_of(inputs))
        try:
            assembler.assemble(
                tabulate(inputs, results), [p.offset for p in end_to_end("", inputs)]
            )
            self.function = interpreter.compiled()
        except UnsupportedGraph:
            places = (end_to_end("x", inputs), results, end_to_end("out", results))
            routine = through_pytensor(interpreter.ARGUMENTS, inputs, *places)
            self.function = kernel(
                "program", [routine], (), lambda: routine.function, interpreter.RUN
            )
        self._code, self._constants = assembler.code(), np.array(assembler.constants)
        self.workspace = assembler.used
        self._work = np.empty(self.workspace)
        self._tape_per_daily_step = assembler.tape_per_daily_step
        self._link()

    def _link(self) -> None:
        addresses = self.function.address, self._code.ctypes.data, self._constants.ctypes.data
        self.handle = np.array(Handle(*addresses, self.workspace), dtype=np.int64)

    def edited(self, edit: Callable[[np.ndarray], None]) -> "Program":
        """A copy whose instructions, a row each, `edit` has changed in place."""
        other = copy.copy(self)
        other._code = self._code.copy()
        length = interpreter.WIDTH * self._code[interpreter.HEADING.instructions]
        edit(other._code[interpreter.HEADING_LENGTH :][:length].reshape(-1, interpreter.WIDTH))
        other._link()
        return other

    def limited(self, steps_per_day: int) -> "Program":
        """A copy in which a differentiated solve fails if it averages over about so many steps."""

        def shorten_tape(rows: np.ndarray) -> None:
            most = min(steps_per_day * self._tape_per_daily_step, MAX_TAPE_DOUBLES)
            rows[rows[:, interpreter.KIND] == interpreter.SOLVE, interpreter.COUNT] = most

        return self.edited(shorten_tape)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Evaluate from Python, on one thread at a time."""
        out = np.empty(self.size)
        x = np.ascontiguousarray(x, dtype=np.float64)
        self.function(x, out, self._code, self._constants, self._work)
        return out


@dataclass(frozen=True)
class _Operand:
    """The address of each element: an offset in the workspace, or below 0 among the constants."""

    cells: np.ndarray

    @property
    def stride(self) -> int | None:
        """0 if all elements are one, 1 if they lie in a row, else None."""
        steps = np.diff(self.cells.ravel())
        return 0 if not steps.any() else 1 if (steps == 1).all() and self._one_memory else None

    @property
    def _one_memory(self) -> bool:
        return bool((self.cells < 0).all() or (self.cells >= 0).all())

    @property
    def first(self) -> int:
        return int(self.cells.flat[0]) if self.cells.size else 0


class _Assembler:
    """Walks an expression, and keeps for each node the address of each of its elements.

    Indexing, transposing and broadcasting only rearrange those addresses, and cost nothing when the
    program runs. Elements are moved only when an instruction needs them in a row.
    """

    def __init__(self, inputs: int) -> None:
        self.constants: list[float] = [0.0]
        self.used = self._inputs = inputs
        self.tape_per_daily_step = 0
        self._instructions: list[list[int]] = []
        self._lists: list[int] = []
        self._solves: dict[int, tuple[Any, SolverCall]] = {}
        self._side_results: dict[int, _Operand] = {}

    def code(self) -> np.ndarray:
        rows = np.zeros((len(self._instructions), interpreter.WIDTH), dtype=np.int64)
        for row, instruction in zip(rows, self._instructions, strict=True):
            row[: len(instruction)] = instruction
        return np.r_[Heading(len(rows), self._inputs), rows.ravel(), self._lists].astype(np.int64)

    def assemble(self, expression: Expression, offsets: list[Any]) -> None:
        needed = set(expression.results)
        for position in reversed(range(len(expression.nodes))):
            if position in needed:
                needed.update(expression.nodes[position].args)
        self._records = any(expression.nodes[position].op == "adjoint" for position in needed)
        values: dict[int, _Operand] = {}
        for position in sorted(needed):
            node = expression.nodes[position]
            if node.op == "input":
                values[position] = _row(offsets[node.detail[0]], node.shape)
            else:
                values[position] = self._evaluate(node, position, [values[i] for i in node.args])
        cells = np.concatenate([values[result].cells.ravel() for result in expression.results])
        self._emit(interpreter.RETURN, len(cells), 0, self._in_a_row(_Operand(cells)).first)

    def _emit(self, *instruction: int) -> None:
        self._instructions.append(list(instruction))

    def _list(self, *numbers: Any) -> int:
        offset = len(self._lists)
        self._lists += np.concatenate([np.ravel(each) for each in numbers]).astype(int).tolist()
        return offset

    def _new(self, shape: tuple[int, ...]) -> _Operand:
        self.used += max(prod(shape), 1)
        return _row(self.used - max(prod(shape), 1), shape)

    def _constant(self, values: Any, shape: tuple[int, ...]) -> _Operand:
        self.constants += list(map(float, values))
        return _row(len(self.constants) - len(values) - interpreter.CONSTANTS, shape)

    def _in_a_row(self, value: _Operand) -> _Operand:
        if value.stride == 1 or value.cells.size <= 1:
            return value
        cells = value.cells.ravel()
        moving = np.flatnonzero(cells >= 0)
        if not moving.size:
            return self._constant(self._numbers(cells), value.cells.shape)
        fixed = (
            self._constant(self._numbers(cells), cells.shape) if moving.size < cells.size else value
        )
        result = self._new(value.cells.shape)
        lists = (self._list(moving), self._list(cells[moving]))
        self._emit(interpreter.GATHER, cells.size, result.first, fixed.first, moving.size, *lists)
        return result

    def _numbers(self, cells: np.ndarray) -> np.ndarray:
        """The constant at each address, and NaN where there is none."""
        positions = np.where(cells < 0, cells + interpreter.CONSTANTS, 0)
        known = np.array([self.constants[k] for k in positions.ravel().tolist()])
        return np.where(cells < 0, known.reshape(cells.shape), np.nan)

    def _add_into(
        self, shape: tuple[int, ...], targets: np.ndarray, sources: np.ndarray
    ) -> _Operand:
        if len(np.unique(targets)) == len(targets):  # Nothing adds up, so nothing has to move.
            cells = np.full(prod(shape), -interpreter.CONSTANTS)
            cells[targets] = sources
            return _Operand(cells.reshape(shape))
        result = self._new(shape)
        order = np.argsort(targets, kind="stable")
        ends = np.cumsum(np.bincount(targets, minlength=prod(shape)))
        self._emit(
            interpreter.ADD_UP,
            prod(shape),
            result.first,
            self._list(ends),
            self._list(sources[order]),
        )
        return result

    def _elementwise(self, op: str, args: Sequence[_Operand], shape: tuple[int, ...]) -> _Operand:
        if op not in interpreter.CODES:
            raise UnsupportedGraph(f"the operation {op!r}")
        if op in ("add", "mul") and len(args) > 2:
            return reduce(lambda a, b: self._elementwise(op, [a, b], shape), args)
        spread = [_Operand(np.broadcast_to(arg.cells, shape)) for arg in args]
        if op == "add":
            left, right = (self._numbers(arg.cells) == 0 for arg in spread)
            if (left | right).all():  # Each sum is one of its terms, so nothing has to move.
                return _Operand(np.where(left, spread[1].cells, spread[0].cells))
        if all(arg.stride == 0 for arg in spread) and prod(shape) > 1:
            single = [_Operand(np.array(arg.first)) for arg in spread]
            return _Operand(np.broadcast_to(self._elementwise(op, single, ()).cells, shape))
        spread = [arg if arg.stride == 0 else self._in_a_row(arg) for arg in spread]
        result = self._new(shape)
        operands = [number for arg in spread for number in (arg.first, arg.stride or 0)]
        self._emit(interpreter.CODES[op], prod(shape), result.first, *operands)
        return result

    def _evaluate(self, node: Node, position: int, args: list[_Operand]) -> _Operand:
        if node.op == "constant":
            return self._constant(node.detail[0], node.shape)
        if node.op == "second":
            return _Operand(np.broadcast_to(args[1].cells, node.shape))
        if node.op == "shuffle":
            kept = [axis for axis in node.detail if axis >= 0]
            order = kept + [axis for axis in range(args[0].cells.ndim) if axis not in kept]
            return _Operand(args[0].cells.transpose(order).reshape(node.shape))
        if node.op == "gather":
            pairs = zip(args, node.detail, strict=True)
            sources = np.concatenate([arg.cells.ravel()[list(moves[1])] for arg, moves in pairs])
            return self._add_into(
                node.shape, np.concatenate([m[0] for m in node.detail]).astype(int), sources
            )
        if node.op == "sum":
            targets = np.expand_dims(np.arange(node.size).reshape(node.shape), node.detail)
            targets = np.broadcast_to(targets, args[0].cells.shape)
            return self._add_into(node.shape, targets.ravel(), args[0].cells.ravel())
        if node.op in _FOLDS:
            stack = np.moveaxis(args[0].cells, node.detail, range(len(node.detail)))
            layers = [_Operand(np.asarray(cells)) for cells in stack.reshape(-1, *node.shape)]
            return reduce(
                lambda a, b: self._elementwise(_FOLDS[node.op], [a, b], node.shape), layers
            )
        if node.op == "cumsum":
            lines = np.moveaxis(args[0].cells, node.detail[0], -1)
            source, result = self._in_a_row(_Operand(lines)), self._new(lines.shape)
            self._emit(interpreter.CUMSUM, lines.size, result.first, source.first, lines.shape[-1])
            return _Operand(np.moveaxis(result.cells, -1, node.detail[0]))
        if node.op == "sliding_sum":
            (values, weights), result = map(self._in_a_row, args), self._new(node.shape)
            operands = (values.first, weights.first, weights.cells.size)
            self._emit(interpreter.SLIDING_SUM, node.size, result.first, *operands)
            return result
        if node.op in ("status", "schedule_gradient"):
            return self._side_results[node.args[0]]
        if node.op == "solve":
            return self._solve(node, position, *args)
        if node.op == "adjoint":
            return self._adjoint(node, position, args[1])
        return self._elementwise(node.op, args, node.shape)

    def _solve(
        self, node: Node, position: int, constants: _Operand, schedule: _Operand
    ) -> _Operand:
        if self._solves:
            raise UnsupportedGraph("a second solve")
        system, columns, tolerance, times = node.detail
        forward, sizes = system.forward
        solution, status = self._new(node.shape), self._new(())
        call = SolverCall(
            function=forward.address,
            dates=schedule.cells.shape[0],
            varying=schedule.cells.shape[1],
            row=sizes.row,
            times=self._constant(times, (len(times),)).first,
            constants=self._in_a_row(constants).first,
            schedule=self._in_a_row(schedule).first,
            column_list=self._list(columns),
            solution=solution.first,
            status=status.first,
            work=self._new((REPORT_LENGTH + sizes.work,)).first,
            tolerance=self._constant([tolerance], ()).first,
            tape_days=tape_days(len(times), times[-1] * system.days_per_unit),
            tape_row=sizes.tape_row if self._records else 0,
        )
        self._solves[position], self._side_results[position] = (system, call), status
        self.tape_per_daily_step = (call.tape_days + SPARE_TAPE_DAYS) * sizes.tape_row
        self._emit(interpreter.SOLVE, MAX_TAPE_DOUBLES, 0, self._list(call))
        return solution

    def _adjoint(self, node: Node, position: int, cotangent: _Operand) -> _Operand:
        system, call = self._solves[node.args[0]]
        backward, sizes = system.backward
        # The two gradients lie end to end, so that a failed solve clears both at once.
        both = self._new((node.size + call.dates * call.varying,))
        call = call._replace(
            function=backward.address,
            work=self._new((sizes.work,)).first,
            solution_bar=self._in_a_row(cotangent).first,
            schedule_bar=both.first + node.size,
            wanted_list=self._list(node.detail[0]),
        )
        self._side_results[position] = _row(call.schedule_bar, (call.dates, call.varying))
        self._emit(interpreter.SOLVE_BACK, both.cells.size, both.first, self._list(call))
        return _row(both.first, node.shape)


def _row(first: int, shape: tuple[int, ...]) -> _Operand:
    return _Operand(first + np.arange(prod(shape)).reshape(shape))
