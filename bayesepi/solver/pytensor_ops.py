"""The solver and its adjoint as PyTensor Ops, which PyTensor's Numba backend calls directly."""

from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply

from bayesepi.compiler import native
from bayesepi.compiler.from_pytensor import Reader
from bayesepi.compiler.ir import Variable
from bayesepi.compiler.numba_backend import NumbaOp
from bayesepi.solver.buffers import (
    MAX_TAPE_DOUBLES,
    REPORT,
    REPORT_LENGTH,
    SOLVED,
    TAPE_FULL,
    next_tape_rows,
    tape_days,
)
from bayesepi.solver.system import System


def solve(
    system: System,
    constants: Variable,
    schedule: Variable,
    columns: Variable,
    wanted: Variable,
    tolerance: Variable,
    times: np.ndarray,
) -> tuple[Variable, Variable]:
    """The solution over (day, column), and a status that is not 0 where the solve failed.

    `schedule` (day, k) overrides the `constants` at `columns`, and has a row for each of `times`.
    `wanted` marks the parameters whose gradient is needed. A failed solution is all ones, so that
    what is computed from it stays finite.
    """
    solution, _, status = Solve(system)(constants, schedule, columns, wanted, tolerance, times)
    return solution, status


class _KernelOp(NumbaOp):
    """An Op with one body, which runs under Python through ctypes and under Numba by symbol."""

    __props__ = ("system",)

    def __init__(self, system: System) -> None:
        self.system = system

    def __getstate__(self) -> dict[str, Any]:
        return {"system": self.system}

    def __str__(self) -> str:
        return type(self).__name__

    def kernel(self) -> Any:
        raise NotImplementedError

    def body(self, call: Any) -> Any:
        raise NotImplementedError

    def for_numba(self) -> tuple[Any, str | None]:
        compiled = self.kernel()[0]
        key = compiled.key and native.digest(compiled.key, native.source_digest())
        return self.body(compiled.linked()), key

    @cached_property
    def _in_python(self) -> Any:
        return self.body(self.kernel()[0])

    def perform(self, node: Any, inputs: Any, storage: Any) -> None:
        for cell, result in zip(storage, self._in_python(*inputs), strict=True):
            cell[0] = result


class Solve(_KernelOp):
    """(constants, schedule, columns, wanted, tolerance, times) -> (solution, tape, status)"""

    def make_node(self, *inputs: Any) -> Apply:
        dtypes = ("float64", "float64", "int64", "int64", "float64", "float64")
        typed = [pt.as_tensor(x).astype(dtype) for x, dtype in zip(inputs, dtypes, strict=True)]
        solution = pt.tensor(shape=(typed[1].type.shape[0], self.system.width))
        return Apply(self, typed, [solution, pt.dmatrix(), pt.lscalar()])

    def kernel(self) -> Any:
        return self.system.forward

    def body(self, call: Any) -> Any:
        sizes = self.kernel()[1]
        row, work_size, tape_row = sizes.row, sizes.work, sizes.tape_row
        days_per_unit = self.system.days_per_unit

        def solve(
            constants: Any, schedule: Any, columns: Any, wanted: Any, tolerance: Any, times: Any
        ) -> Any:
            rows, varying = schedule.shape
            assert len(times) == rows
            days = tape_days(rows, times[-1] * days_per_unit)
            solution, report = np.empty((rows, row)), np.empty(REPORT_LENGTH, dtype=np.int64)
            status, tape_rows = TAPE_FULL, next_tape_rows(0, days, tape_row, MAX_TAPE_DOUBLES)
            while status == TAPE_FULL and tape_rows:
                tape = np.empty((tape_rows, tape_row))
                status = call(
                    rows - 1,
                    varying,
                    tape_rows,
                    tolerance.item(),
                    np.ascontiguousarray(times).ctypes,
                    np.ascontiguousarray(constants).ctypes,
                    np.ascontiguousarray(schedule).ctypes,
                    np.ascontiguousarray(columns).ctypes,
                    solution.ctypes,
                    tape.ctypes,
                    np.empty(work_size).ctypes,
                    report.ctypes,
                )
                tape_rows = next_tape_rows(tape_rows, days, tape_row, MAX_TAPE_DOUBLES)
            if status != SOLVED:
                solution.fill(1.0)
                return solution, np.empty((0, tape_row)), np.asarray(status)
            return solution, tape[: report[REPORT.steps]], np.asarray(status)

        return solve

    def tabulate(self, reader: Reader, args: list[Any]) -> list[Any]:
        constants, schedule, columns, _, tolerance, times = args
        detail = (self.system, np.asarray(columns), float(tolerance), np.asarray(times))
        solution = reader.add(
            "solve", [constants, schedule], (schedule.shape[0], self.system.width), detail
        )
        return [solution, solution, reader.add("status", [solution], ())]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[position < 2, False, False] for position in range(6)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        gradients = Adjoint(self.system)(*inputs[:4], *outputs, cotangents[0], inputs[5])
        return [*gradients, *(DisconnectedType()() for _ in range(4))]


class Adjoint(_KernelOp):
    """(constants, schedule, columns, wanted, solution, tape, status, cotangent, times) -> two gradients"""

    def make_node(self, *inputs: Any) -> Apply:
        typed = [pt.as_tensor(x) for x in inputs]
        return Apply(self, typed, [typed[0].type(), typed[1].type()])

    def kernel(self) -> Any:
        return self.system.backward

    def body(self, call: Any) -> Any:
        work_size = self.kernel()[1].work

        def adjoint(
            constants: Any,
            schedule: Any,
            columns: Any,
            wanted: Any,
            solution: Any,
            tape: Any,
            status: Any,
            cotangent: Any,
            times: Any,
        ) -> Any:
            constants_bar, schedule_bar = np.zeros(constants.shape), np.zeros(schedule.shape)
            if status.item() == SOLVED:
                call(
                    schedule.shape[0] - 1,
                    schedule.shape[1],
                    tape.shape[0],
                    np.ascontiguousarray(times).ctypes,
                    np.ascontiguousarray(constants).ctypes,
                    np.ascontiguousarray(schedule).ctypes,
                    np.ascontiguousarray(columns).ctypes,
                    np.ascontiguousarray(wanted).ctypes,
                    np.ascontiguousarray(solution).ctypes,
                    np.ascontiguousarray(tape).ctypes,
                    np.ascontiguousarray(cotangent).ctypes,
                    constants_bar.ctypes,
                    schedule_bar.ctypes,
                    np.empty(work_size).ctypes,
                )
            return constants_bar, schedule_bar

        return adjoint

    def tabulate(self, reader: Reader, args: list[Any]) -> list[Any]:
        constants, schedule, _, wanted, solution, _, _, cotangent, _ = args
        first = reader.add("adjoint", [solution, cotangent], constants.shape, [np.asarray(wanted)])
        return [first, reader.add("schedule_gradient", [first], schedule.shape)]
