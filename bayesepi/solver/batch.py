"""Many solves, or many Jacobians, in compiled loops on all cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bayesepi._cores import usable_cores
from bayesepi.compiler import native
from bayesepi.compiler.functions import Function, kernel, size_of
from bayesepi.compiler.native import DOUBLES, INTEGERS, CFunction, Pointer, jit_internal, shift
from bayesepi.solver.buffers import FORWARD, REPORT_LENGTH, SOLVED
from bayesepi.solver.system import System

_call_forward = native.caller(FORWARD)
# Below this many numbers a thread costs more than it saves.
_MIN_WORK_PER_THREAD = 500_000
# Each draw's row of `reports` is the solver's report, then its status.
_STATUS, _REPORT_ROW = REPORT_LENGTH, REPORT_LENGTH + 1


class _Layout(NamedTuple):
    """What all solves of a batch share. A stride is the doubles from one draw's part to the next's."""

    solver: int
    days: int
    varying: int
    constants_stride: int
    schedule_stride: int
    solution_stride: int


_LAYOUT = native.offsets(_Layout)


@dataclass(frozen=True)
class Solutions:
    """Solutions over (draw, day, column), NaN for a draw that failed, with where and why it did."""

    values: np.ndarray
    status: np.ndarray
    day: np.ndarray
    state: np.ndarray
    steps: np.ndarray


def solve_many(
    system: System,
    constants: np.ndarray,
    schedules: np.ndarray,
    columns: np.ndarray,
    tolerance: float,
    times: np.ndarray | None = None,
) -> Solutions:
    """Solve for each row of `constants` (draw, parameter).

    `schedules` (draw, day, k) overrides the parameters at `columns`. Its first axis may have length 1.
    `times` has the time of each row, by default 0, 1, 2 and so on.
    """
    forward, sizes = system.forward
    constants, schedules = (
        np.ascontiguousarray(x, dtype=np.float64) for x in (constants, schedules)
    )
    columns = np.ascontiguousarray(columns, dtype=np.int64)
    count, rows = len(constants), schedules.shape[1]
    times = np.ascontiguousarray(np.arange(rows) if times is None else times, dtype=np.float64)
    assert times.shape == (rows,)
    shared = len(schedules) == 1
    assert constants.shape[1] == sizes.parameters and (shared or len(schedules) == count)
    values = np.empty((count, rows, sizes.row))
    reports = np.empty((count, _REPORT_ROW), dtype=np.int64)
    strides = [sizes.parameters, 0 if shared else schedules[0].size, rows * sizes.row]
    layout = np.array(_Layout(forward.address, rows - 1, len(columns), *strides), dtype=np.int64)

    def run(first: int, last: int) -> None:
        work = np.empty(sizes.work)
        _batch()(
            first,
            last,
            tolerance,
            layout,
            times,
            constants,
            schedules,
            columns,
            values,
            work,
            reports,
        )

    in_threads(run, count, values.size)
    day, state, steps, status = reports.T
    values[status != SOLVED] = np.nan
    return Solutions(values, status, day, state, steps)


def in_threads(run: Callable[[int, int], None], count: int, work: int) -> None:
    threads = min(usable_cores(), count, work // _MIN_WORK_PER_THREAD)
    if threads <= 1:
        return run(0, count)
    bounds = np.linspace(0, count, threads + 1).astype(int).tolist()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda span: run(*span), pairwise(bounds)))


@cache
def _batch() -> CFunction:
    def batch(
        first: int,
        last: int,
        tolerance: float,
        layout: Pointer,
        times: Pointer,
        constants: Pointer,
        schedules: Pointer,
        columns: Pointer,
        values: Pointer,
        work: Pointer,
        reports: Pointer,
    ) -> int:
        for i in range(first, last):
            own = shift(constants, i * layout[_LAYOUT.constants_stride])
            schedule = shift(schedules, i * layout[_LAYOUT.schedule_stride])
            solution = shift(values, i * layout[_LAYOUT.solution_stride])
            report = shift(reports, i * _REPORT_ROW)
            # With no rows, the tape is never written, so any pointer will do for it.
            sizes = (layout[_LAYOUT.days], layout[_LAYOUT.varying], 0, tolerance)
            buffers = (times, own, schedule, columns, solution, work, work, report)
            report[_STATUS] = _call_forward(layout[_LAYOUT.solver], sizes + buffers)
        return 0

    signature = types.int64(
        *(types.int64, types.int64, types.float64, INTEGERS),
        *(DOUBLES, DOUBLES, DOUBLES, INTEGERS, DOUBLES, DOUBLES, INTEGERS),
    )
    return CFunction(jit_internal(batch), signature, native.source_digest())


def linearise(
    function: Function,
    times: np.ndarray,
    states: np.ndarray,
    parameters: np.ndarray,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The results at `rows` for each point, and their Jacobian over (point, row, state)."""
    routines = (function.value, function.pullback)
    value, pullback = (routine.function for routine in routines)
    n, m, count = map(size_of, (function.states, function.results, function.parameters))

    def jacobians(
        first: int,
        last: int,
        row_count: int,
        rows: Pointer,
        wanted: Pointer,
        times: Pointer,
        states: Pointer,
        parameters: Pointer,
        values: Pointer,
        slopes: Pointer,
        bar: Pointer,
    ) -> int:
        out, p_bar, work = shift(bar, m), shift(bar, 2 * m), shift(bar, 2 * m + count)
        for i in range(first, last):
            y, p = shift(states, i * n), shift(parameters, i * count)
            value(times[i], y, p, out, work)
            for k in range(row_count):
                values[i * row_count + k] = out[rows[k]]
                bar[rows[k]] = 1.0
                y_bar = shift(slopes, (i * row_count + k) * n)
                pullback(times[i], y, p, bar, y_bar, p_bar, wanted, work)
                bar[rows[k]] = 0.0
        return 0

    signature = types.int64(*(types.int64,) * 3, INTEGERS, INTEGERS, *(DOUBLES,) * 6)
    settings = (n, m, count, native.source_digest())
    compiled = kernel("jacobians", routines, settings, lambda: jit_internal(jacobians), signature)
    inputs: list[Any] = [np.ascontiguousarray(x, dtype=float) for x in (times, states, parameters)]
    rows = np.ascontiguousarray(rows, dtype=np.int64)
    values, slopes = np.empty((len(times), len(rows))), np.empty((len(times), len(rows), n))
    wanted = np.zeros(len(function.parameters) + 1, dtype=np.int64)

    def run(first: int, last: int) -> None:
        work = np.zeros(2 * m + count + max(routine.workspace for routine in routines))
        compiled(first, last, len(rows), rows, wanted, *inputs, values, slopes, work)

    in_threads(run, len(times), slopes.size)
    return values, slopes
