"""The forward time loop, specialised for one system.

A row of the solution holds the states, the day's totals and the outputs, in that order. A row of
the tape holds a step's time and length, then for each of its six stages the state and what is kept
of the rates' working. The coefficients follow the parameters.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numba import types

from bayesepi.compiler.native import DOUBLES, INTEGERS, Pointer, jit_internal, on_stack, shift
from bayesepi.compiler.simd import combine
from bayesepi.solver import tableau as rk

SOLVED, NOT_FINITE, TOO_STIFF, NEGATIVE_START, NEGATIVE_STATE, OVERDRAWN, TAPE_FULL = range(7)
MAX_TRIES_PER_DAY = 5000
STACK_DOUBLES = 4096
# A tape starts with room for this many steps a day, and grows fourfold up to 2 GB when full.
TAPE_ROWS_PER_DAY = 4
MAX_TAPE_DOUBLES = 2**28

# days, varying count, tape rows, tolerance, constants, table, its columns, solution, tape, work,
# report (day, state, steps) -> status
FORWARD = types.int64(
    *(types.int64,) * 3, types.float64, DOUBLES, DOUBLES, INTEGERS, *(DOUBLES,) * 3, INTEGERS
)


@dataclass(frozen=True)
class Sizes:
    """How many numbers of each kind a system has."""

    states: int
    totals: int
    outputs: int
    parameters: int
    coefficients: int
    kept: int
    workspace: int

    @property
    def width(self) -> int:
        """What is integrated."""
        return self.states + self.totals

    @property
    def row(self) -> int:
        return self.width + self.outputs

    @property
    def tape_row(self) -> int:
        return 2 + 6 * (self.states + self.kept)

    @property
    def spare(self) -> int:
        """Where the routines' workspace begins, after the time loop's own vectors."""
        return 16 * (self.width + self.kept)

    @property
    def scratch(self) -> int:
        return self.spare + self.workspace

    @property
    def constants(self) -> int:
        return self.parameters + self.coefficients

    @property
    def work(self) -> int:
        return self.scratch + 2 * self.constants

    @property
    def on_stack(self) -> tuple[bool, int, int]:
        """Whether the work fits on the stack, and the room there for the scratch and the constants."""
        return (True, self.scratch, self.constants) if self.work <= STACK_DOUBLES else (False, 0, 0)


def forward_loop(
    sizes: Sizes, prepare: Any, initial: Any, outputs: Any, advance: Any, signed: np.ndarray
) -> Any:
    """The loop over days. `advance` moves the state through one day; `signed` states may be < 0."""
    n, width, row_size, count = sizes.states, sizes.width, sizes.row, sizes.parameters
    scratch, spare = sizes.scratch, sizes.spare
    small, stack_scratch, stack_constants = sizes.on_stack

    def forward(
        days: int,
        varying: int,
        tape_rows: int,
        tolerance: float,
        constants: Pointer,
        table: Pointer,
        columns: Pointer,
        solution: Pointer,
        tape: Pointer,
        work: Pointer,
        report: Pointer,
    ) -> int:
        y = on_stack(stack_scratch) if small else work
        p = on_stack(stack_constants) if small else shift(work, scratch)
        rest, peaks, room = shift(y, width), shift(y, spare - n), shift(y, spare)
        for j in range(count):
            p[j] = constants[j]
        report[0], report[1], report[2] = 0, 0, 0
        step, floor = 0.5, 1.0
        for day in range(days + 1):
            changed = day == 0
            for j in range(varying):
                value = table[day * varying + j]
                changed |= p[columns[j]] != value
                p[columns[j]] = value
            if changed:
                prepare(0.0, y, p, shift(p, count), room)
            if day == 0:
                initial(0.0, y, p, y, room)
                for i in range(n):
                    peaks[i] = 0.0
                    if y[i] > 0.0:  # A model in shares of the population needs a finer floor.
                        floor = min(floor, max(y[i], 1e-12))
                for i in range(n, width):
                    y[i] = 0.0
            report[0] = day
            row = shift(solution, day * row_size)
            for i in range(width):
                row[i] = y[i]
            outputs(float(day), y, p, shift(row, width), room)
            slack = 100.0 * tolerance if day else 0.0
            for i in range(width):
                if not abs(row[i]) < math.inf:
                    report[1] = i
                    return NOT_FINITE
            for i in range(n):
                if row[i] < -slack * (floor + peaks[i]) and not signed[i]:
                    report[1] = i
                    return NEGATIVE_STATE if day else NEGATIVE_START
                peaks[i] = max(peaks[i], row[i])
            if day < days:
                status, step = advance(
                    day, changed, step, tolerance, floor, y, p, rest, tape, tape_rows, report
                )
                if status != SOLVED:
                    return status
        return SOLVED

    return jit_internal(forward, inline=True)


def discrete_step(sizes: Sizes, rates: Any) -> Any:
    """A day of a difference equation. After the totals, `rates` gives what leaves each state."""
    n, width, spare = sizes.states, sizes.width, sizes.spare

    def advance(
        day: int,
        changed: bool,
        step: float,
        tolerance: float,
        floor: float,
        y: Pointer,
        p: Pointer,
        k: Pointer,
        tape: Pointer,
        tape_rows: int,
        report: Pointer,
    ) -> tuple[int, float]:
        rates(float(day), y, p, k, shift(y, spare))
        for i in range(n):
            if k[width + i] > max(y[i], 0.0) * (1.0 + 1e-12) + 1e-12 * floor:
                report[1] = i
                return OVERDRAWN, step
        for i in range(n):
            y[i] += k[i]
        for i in range(n, width):
            y[i] = k[i]
        return SOLVED, step

    return jit_internal(advance, inline=True)


def runge_kutta_steps(sizes: Sizes, rates: Any, uses_time: bool) -> Any:
    """A day of a differential equation, in as many equal steps as the tolerance asks for.

    Steps divide the rest of the day evenly, so they are locally constant in the parameters and the
    adjoint is the exact derivative of the computed solution.
    """
    n, width, tape_row, spare = sizes.states, sizes.width, sizes.tape_row, sizes.spare
    kept, slope, stage = sizes.kept, sizes.width + sizes.kept, sizes.states + sizes.kept

    @partial(jit_internal, inline=True)
    def keep(record: Pointer, state: Pointer, slopes: Pointer) -> None:
        combine(record, n, (1.0,), (state,))
        combine(shift(record, n), kept, (1.0,), (shift(slopes, width),))

    def advance(
        day: int,
        changed: bool,
        step: float,
        tolerance: float,
        floor: float,
        y: Pointer,
        p: Pointer,
        k1: Pointer,
        tape: Pointer,
        tape_rows: int,
        report: Pointer,
    ) -> tuple[int, float]:
        k2, k3, k4 = shift(k1, slope), shift(k1, 2 * slope), shift(k1, 3 * slope)
        k5, k6, k7 = shift(k1, 4 * slope), shift(k1, 5 * slope), shift(k1, 6 * slope)
        end, stages, work = shift(k1, 7 * slope), shift(k1, 8 * slope), shift(y, spare)
        y2, y3, y4 = stages, shift(stages, n), shift(stages, 2 * n)
        y5, y6 = shift(stages, 3 * n), shift(stages, 4 * n)
        for i in range(n, width):
            y[i] = 0.0
        if changed or uses_time:
            rates(day + rk.EDGE, y, p, k1, work)
        usual = shift(k1, 13 * slope)  # How many pieces the last day began with.
        left, error, pieces = 1.0, 0.0, usual[0] if day else 1.0
        for _ in range(MAX_TRIES_PER_DAY):
            # As a branch, this lets the processor begin a step before the last one's error is known.
            if not (pieces - 1.0) * step < left <= pieces * step:
                pieces = np.ceil(left / step)
            if left == 1.0:
                usual[0] = pieces
            h, t = left / pieces, day + (1.0 - left)
            combine(y2, n, (1.0, h * rk.A21), (y, k1))
            rates(t + rk.C2 * h, y2, p, k2, work)
            combine(y3, n, (1.0, h * rk.A31, h * rk.A32), (y, k1, k2))
            rates(t + rk.C3 * h, y3, p, k3, work)
            combine(y4, n, (1.0, h * rk.A41, h * rk.A42, h * rk.A43), (y, k1, k2, k3))
            rates(t + rk.C4 * h, y4, p, k4, work)
            fifth = (1.0, h * rk.A51, h * rk.A52, h * rk.A53, h * rk.A54)
            combine(y5, n, fifth, (y, k1, k2, k3, k4))
            rates(t + rk.C5 * h, y5, p, k5, work)
            sixth = (1.0, h * rk.A61, h * rk.A62, h * rk.A63, h * rk.A64, h * rk.A65)
            combine(y6, n, sixth, (y, k1, k2, k3, k4, k5))
            rates(t + h - rk.EDGE, y6, p, k6, work)
            last = (1.0, h * rk.B1, h * rk.B2, h * rk.B3, h * rk.B4, h * rk.B5, h * rk.B6)
            combine(end, width, last, (y, k1, k2, k3, k4, k5, k6))
            rates(t + h - rk.EDGE, end, p, k7, work)

            # The worst state's error, so that neither quiet states nor copies change the steps.
            gaps, worst = k2, 0
            weights = (rk.E1, rk.E2, rk.E3, rk.E4, rk.E5, rk.E6, rk.E7)
            combine(gaps, width, weights, (k1, k2, k3, k4, k5, k6, k7))
            for i in range(width):
                # As integers, magnitudes keep their order, NaN is the largest, and the loop vectorises.
                bits: Any = np.float64(abs(gaps[i] / (floor + abs(end[i])))).view(np.int64)
                worst = max(worst, bits)
            error = np.int64(worst).view(np.float64) * (h / tolerance)
            if not error <= 1.0:
                step = h * (
                    max(0.2, 0.85 * _inverse_fifth_root(error)) if error < math.inf else 0.2
                )
                if step < 1e-13:
                    break
                continue

            if tape_rows:
                if report[2] == tape_rows:
                    return TAPE_FULL, step
                record = shift(tape, report[2] * tape_row)
                record[0], record[1] = t, h
                keep(shift(record, 2), y, k1)
                keep(shift(record, 2 + stage), y2, k2)
                keep(shift(record, 2 + 2 * stage), y3, k3)
                keep(shift(record, 2 + 3 * stage), y4, k4)
                keep(shift(record, 2 + 4 * stage), y5, k5)
                keep(shift(record, 2 + 5 * stage), y6, k6)
            report[2] += 1
            combine(y, width, (1.0,), (end,))
            combine(k1, slope, (1.0,), (k7,))
            step = min(1.0, h * min(5.0, 0.9 * _inverse_fifth_root(error)))
            if pieces == 1.0:
                return SOLVED, step
            left, pieces = left - h, pieces - 1.0
        return (TOO_STIFF if error < math.inf else NOT_FINITE), step

    return jit_internal(advance, inline=True)


_ONE = 1023 << 52


@partial(jit_internal, inline=True)
def _inverse_fifth_root(error: float) -> float:
    """To within 7%, which is ample for choosing a step: a double's bits are about its logarithm."""
    bits = np.float64(error).view(np.int64)
    return np.int64(_ONE - (bits - _ONE) // 5).view(np.float64)
