"""Many solves, or many Jacobians, in compiled loops on all cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numba import types

from bayesepi._cores import usable_cores
from bayesepi.compiler import native
from bayesepi.compiler.functions import Map, size_of
from bayesepi.compiler.native import DOUBLES, INTEGERS, CFunction, Pointer, jit_internal, shift
from bayesepi.solver import time_loop
from bayesepi.solver.system import System, kernel

_call_forward = native.caller(time_loop.FORWARD)
# Below this many numbers a thread costs more than it saves.
_MIN_WORK_A_THREAD = 500_000


@dataclass(frozen=True)
class Solutions:
    """Solutions over (draw, day, column), NaN for a draw that failed, with where and why it did."""

    values: np.ndarray
    status: np.ndarray
    day: np.ndarray
    state: np.ndarray
    steps: np.ndarray


def solve_many(
    system: System, constants: np.ndarray, tables: np.ndarray, columns: np.ndarray, tolerance: float
) -> Solutions:
    """Solve for each row of `constants` (draw, parameter).

    `tables` (draw, day, k) overrides the parameters at `columns`. Its first axis may have length 1.
    """
    forward, sizes = system.forward
    constants, tables = (np.ascontiguousarray(x, dtype=np.float64) for x in (constants, tables))
    columns = np.ascontiguousarray(columns, dtype=np.int64)
    count, rows = len(constants), tables.shape[1]
    shared = len(tables) == 1
    assert constants.shape[1] == sizes.parameters and (shared or len(tables) == count)
    values = np.empty((count, rows, sizes.row))
    reports = np.empty((count, 4), dtype=np.int64)
    strides = [sizes.parameters, 0 if shared else tables[0].size, rows * sizes.row]
    layout = np.array([forward.address, rows - 1, len(columns), *strides], dtype=np.int64)

    def run(first: int, last: int) -> None:
        work = np.empty(sizes.work)
        _batch()(first, last, tolerance, layout, constants, tables, columns, values, work, reports)

    _in_threads(run, count, values.size)
    day, state, steps, status = reports.T
    values[status != time_loop.SOLVED] = np.nan
    return Solutions(values, status, day, state, steps)


def _in_threads(run: Callable[[int, int], None], count: int, work: int) -> None:
    threads = min(usable_cores(), count, work // _MIN_WORK_A_THREAD)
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
        constants: Pointer,
        tables: Pointer,
        columns: Pointer,
        values: Pointer,
        work: Pointer,
        reports: Pointer,
    ) -> int:
        for i in range(first, last):
            own, table = shift(constants, i * layout[3]), shift(tables, i * layout[4])
            out, report = shift(values, i * layout[5]), shift(reports, 4 * i)
            report[3] = _call_forward(
                layout[0],
                (layout[1], layout[2], 0, tolerance, own, table, columns, out, work, work, report),
            )
        return 0

    signature = types.int64(
        *(types.int64, types.int64, types.float64, INTEGERS),
        *(DOUBLES, DOUBLES, INTEGERS, DOUBLES, DOUBLES, INTEGERS),
    )
    return CFunction(jit_internal(batch), signature, native.source_digest())


def linearise(
    function: Map, times: np.ndarray, states: np.ndarray, parameters: np.ndarray, rows: np.ndarray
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

    _in_threads(run, len(times), slopes.size)
    return values, slopes
