"""Runs of a random process, recorded at every row."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import types

from bayesepi.compiler import native
from bayesepi.compiler.blocks import LANES
from bayesepi.compiler.native import DOUBLES, INTEGERS, CFunction, Pointer, doubles, integers, shift
from bayesepi.solver import buffers
from bayesepi.solver.batch import Solutions, in_threads
from bayesepi.solver.stochastic import steps
from bayesepi.solver.stochastic.elementary import inlined, substream
from bayesepi.solver.stochastic.process import Process, steps_between
from bayesepi.solver.stochastic.steps import NONE, PLAN


class Course(NamedTuple):
    """The rows of a run and its parameters, as counts and addresses. `schedule` is as for the solver."""

    rows: int
    times: int
    steps: int
    parameters: int
    constants: int
    varying: int
    schedule: int
    columns: int


COURSE = native.offsets(Course)
# What a compiled run or filter tells of a failure.
FAILED_ROW, FAILED_AT, FAILURE_LENGTH = range(3)


@inlined
def set_parameters(course: Pointer, row: int, p: Pointer) -> None:
    constants, schedule = doubles(course[COURSE.constants]), doubles(course[COURSE.schedule])
    columns, varying = integers(course[COURSE.columns]), course[COURSE.varying]
    for j in range(course[COURSE.parameters]):
        p[j] = constants[j]
    for j in range(varying):
        p[columns[j]] = schedule[row * varying + j]


@inlined
def key_of(key: int, row: int) -> int:
    return np.int64(substream(key, row))  # type: ignore[return-value]


@cache
def _run() -> CFunction:
    advance = steps.advance().linked()

    def run(
        plan: Pointer,
        course: Pointer,
        lanes: int,
        key: int,
        particles: Pointer,
        known: int,
        solutions: Pointer,
        y: Pointer,
        work: Pointer,
        failure: Pointer,
    ) -> int:
        """`particles` numbers the first lane on its way to each row. The first `known` rows are given."""
        rows, size, width = course[COURSE.rows], plan[PLAN.row], plan[PLAN.width]
        times, counts = doubles(course[COURSE.times]), integers(course[COURSE.steps])
        p = shift(y, size * LANES)
        for row in range(max(known - 1, 0), rows):
            failure[FAILED_ROW] = max(row - 1, 0)
            if row < known:
                for i in range(lanes):
                    for j in range(width):
                        y[j * LANES + i] = solutions[(i * rows + row) * size + j]
            elif row:
                own, span = key_of(key, row), (times[row - 1], times[row])
                failure[FAILED_AT] = advance(
                    plan, lanes, own, particles[row], counts[row], span[0], span[1], y, p, work
                )
                if failure[FAILED_AT] != NONE:
                    return buffers.BAD_RATE
            set_parameters(course, row, p)
            if row == known == 0:
                failure[FAILED_AT] = steps.begin(plan, lanes, y, p, work)
                if failure[FAILED_AT] != NONE:
                    return buffers.NEGATIVE_START
            steps.add_outputs(plan, lanes, times[row], y, p, work)
            for i in range(lanes):
                for j in range(size):
                    solutions[(i * rows + row) * size + j] = y[j * LANES + i]
        return buffers.SOLVED

    integer = types.int64
    signature = integer(
        INTEGERS, INTEGERS, integer, integer, INTEGERS, integer, DOUBLES, DOUBLES, DOUBLES, INTEGERS
    )
    key = native.digest("run", native.source_digest())
    return CFunction(native.jit_internal(run), signature, key)


def course_of(
    times: np.ndarray,
    counts: np.ndarray,
    constants: np.ndarray,
    schedule: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """It holds the addresses of these contiguous arrays, which must outlive it."""
    t, n, c, s, k = (x.ctypes.data for x in (times, counts, constants, schedule, columns))
    return np.array(Course(len(times), t, n, constants.size, c, len(columns), s, k), np.int64)


def run_many(
    process: Process,
    dt: float,
    packed: tuple[np.ndarray, np.ndarray, np.ndarray],
    times: np.ndarray,
    keys: np.ndarray,
    particles: np.ndarray | None = None,
    known: np.ndarray | None = None,
) -> Solutions:
    """A run for each of the `keys`. `packed` is as for `solve_many`, and one draw of it may serve all.

    `particles`, over (run, row), retraces a filter's. `known` has each run's first rows.
    """
    constants, schedules = (np.ascontiguousarray(x, dtype=np.float64) for x in packed[:2])
    columns, times = np.ascontiguousarray(packed[2], np.int64), np.ascontiguousarray(times, float)
    count, counts, plan, run = len(keys), steps_between(times, dt), process.plan, _run()
    values = np.empty((count, len(times), process.sizes.row))
    given = 0 if known is None else known.shape[1]
    values[:, :given] = known
    status, failures = np.zeros(count, np.int64), np.zeros((count, FAILURE_LENGTH), np.int64)
    is_shared = len(constants) == len(schedules) == 1 and particles is None
    lanes = LANES if is_shared else 1
    numbers = (
        np.zeros((1, len(times)), np.int64) if particles is None else particles.astype(np.int64)
    )

    def run_some(first: int, last: int) -> None:
        y, work = np.zeros(process.sizes.row * LANES + constants.shape[1]), process.work()
        for i in range(first * lanes, min(last * lanes, count), lanes):
            own = (x[i % len(x)] for x in (constants, schedules, numbers))
            constant, schedule, particle = own
            course, some = (
                course_of(times, counts, constant, schedule, columns),
                slice(i, i + lanes),
            )
            arguments = (len(values[some]), int(keys[i]), particle, given, values[some], y, work)
            status[some] = run(plan, course, *arguments, failures[i])
            failures[some] = failures[i]

    in_threads(run_some, -(-count // lanes), values.size)
    values[status != buffers.SOLVED] = np.nan
    row, at = failures.T
    return Solutions(values, status, row, at, np.full(count, counts.sum()))
