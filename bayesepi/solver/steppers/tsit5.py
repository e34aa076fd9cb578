"""Differential equations, by the Runge-Kutta 5(4) pair of Tsitouras (2011).

    stage s:  y[s] = y + h (A[s, 1] k[1] + ... + A[s, s - 1] k[s - 1]),   k[s] = f(t + C[s] h, y[s])
    step:     end = y + h (B[1] k[1] + ... + B[6] k[6]),                  k[7] = f(t + h, end)
    error:    h (E[1] k[1] + ... + E[7] k[7])

k[7] is also the next step's k[1]. In reverse, with a the gradient with respect to `end`:

    g[s] = h (B[s] a + A[s + 1, s] g[s + 1] + ... + A[6, s] g[6]) df/dy at y[s],   a += g[1] + ... + g[6]

The coefficients are the paper's (doi:10.1016/j.camwa.2011.06.002). The step control is not:
- Steps divide evenly the time to the next row, or to the next of the `switches`. They are then
  locally constant in the parameters, so the adjoint is the exact derivative of the computed
  solution, and no report needs interpolation.
- The error is the worst state's and not a mean, so neither quiet states nor copies change the steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesepi.compiler import hoisting
from bayesepi.compiler.functions import Routine
from bayesepi.compiler.ir import Variable
from bayesepi.compiler.native import Jitted, Pointer, jit_internal, shift
from bayesepi.compiler.simd import combine
from bayesepi.solver.buffers import (
    NOT_FINITE,
    REPORT,
    SOLVED,
    TAPE_FULL,
    TOO_STIFF,
    Sizes,
)
from bayesepi.solver.equations import Equations
from bayesepi.solver.steppers.base import Stepper
from bayesepi.solver.switches import switch_finder

# The nodes, and the weights of the stages.
C2, C3, C4, C5 = 0.161, 0.327, 0.9, 0.9800255409045097

A21 = 0.161
A31, A32 = -0.008480655492356989, 0.335480655492357
A41, A42, A43 = 2.8971530571054935, -6.359448489975075, 4.3622954328695815
A51, A52, A53 = 5.325864828439257, -11.748883564062828, 7.4955393428898365
A54 = -0.09249506636175525
A61, A62, A63 = 5.86145544294642, -12.92096931784711, 8.159367898576159
A64, A65 = -0.071584973281401, -0.028269050394068383

# Weights of the fifth-order solution.
B1, B2, B3 = 0.09646076681806523, 0.01, 0.4798896504144996
B4, B5, B6 = 1.379008574103742, -3.290069515436081, 2.324710524099774

# Weights of its difference from the fourth-order one.
E1, E2, E3 = -0.00178001105222577714, -0.0008164344596567469, 0.007880878010261995
E4, E5, E6 = -0.1447110071732629, 0.5823571654525552, -0.45808210592918697
E7 = 0.015151515151515152

# A step's ends are evaluated this far inside it, so a rate that jumps at midnight is seen on the
# correct side.
EDGE = 1e-11

MAX_TRIES_PER_DAY = 5000
_STAGES = 6
# A row of the tape is the step's time and length, then for each stage its state and what is kept.
_TIME, _LENGTH, _FIRST_STAGE = range(3)
# The scratch is counted in slopes: k[1] to k[7], the step's end, the states of stages 2 to 6, how
# many pieces the last stretch began with, and each state's floor. The way back needs less.
_END, _STAGE_STATES, _USUAL_PIECES, _FLOORS, _SLOPES = 7, 8, 13, 14, 15
# A state keeps its digits down to this size, however far below one person that is.
_TINY = 1e-280
# Rounding, or a rate that stops dead at zero, can deny a tiny state its digits at any step length.
# So steps shorter than this many days are held to the absolute floor only.
_SHORTEST_FOR_TINY_STATES = 1 / 512


@dataclass(frozen=True)
class Tsit5(Stepper):
    def worth_keeping(
        self, states: Sequence[Variable], rates: Sequence[Variable]
    ) -> list[Variable]:
        return hoisting.worth_keeping(states, rates)

    def scratch(self, sizes: Sizes) -> int:
        return _SLOPES * (sizes.width + sizes.kept)

    def tape_row(self, sizes: Sizes) -> int:
        return _FIRST_STAGE + _STAGES * (sizes.states + sizes.kept)

    def further_routines(self, equations: Equations) -> list[Routine]:
        return list(filter(None, [switch_finder(equations)]))

    def advance(
        self, sizes: Sizes, rates: Jitted, equations: Equations, *further: Jitted
    ) -> Jitted:
        next_switch = further[0] if further else _no_switch
        return _row(sizes, _stretch(sizes, rates, equations.uses_time), next_switch)

    def step_backward(self, sizes: Sizes, pullback: Jitted) -> Jitted:
        return _steps_of_a_row_back(sizes, pullback)


@partial(jit_internal, inline=True)
def _no_switch(begin: float, end: float, p: Pointer, work: Pointer) -> float:
    return end


def _row(sizes: Sizes, stretch: Jitted, next_switch: Jitted) -> Jitted:
    """From one row to the next, as the stretches between its switches."""
    n, width, workspace_at = sizes.states, sizes.width, sizes.workspace_at
    floors_at = _FLOORS * (sizes.width + sizes.kept)

    def advance(
        begin: float,
        until: float,
        changed: bool,
        step: float,
        tolerance: float,
        floor: float,
        y: Pointer,
        p: Pointer,
        own: Pointer,
        tape: Pointer,
        tape_rows: int,
        report: Pointer,
    ) -> tuple[int, float]:
        floors = shift(own, floors_at)
        for i in range(n, width):
            y[i] = 0.0
        for _ in range(MAX_TRIES_PER_DAY):
            end = next_switch(begin, until, p, shift(y, workspace_at))
            # What starts from nothing has no size to measure its error against.
            for i in range(width):
                floors[i] = _TINY if i < n and y[i] != 0.0 else floor
            status, step = stretch(
                begin,
                end - begin,
                changed,
                step,
                tolerance,
                floor,
                y,
                p,
                own,
                tape,
                tape_rows,
                report,
            )
            if status != SOLVED or end == until:
                return status, step
            begin = end
        return TOO_STIFF, step

    return jit_internal(advance, inline=True)


def _stretch(sizes: Sizes, rates: Jitted, uses_time: bool) -> Jitted:
    """From `begin`, for a `length` within which the rates are smooth in time."""
    n, width, tape_row, workspace_at = sizes.states, sizes.width, sizes.tape_row, sizes.workspace_at
    kept, slope, stage = sizes.kept, sizes.width + sizes.kept, sizes.states + sizes.kept

    @partial(jit_internal, inline=True)
    def keep(record: Pointer, state: Pointer, slopes: Pointer) -> None:
        combine(record, n, (1.0,), (state,))
        combine(shift(record, n), kept, (1.0,), (shift(slopes, width),))

    def stretch(
        begin: float,
        length: float,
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
        end, stages, work = (
            shift(k1, _END * slope),
            shift(k1, _STAGE_STATES * slope),
            shift(y, workspace_at),
        )
        y2, y3, y4 = stages, shift(stages, n), shift(stages, 2 * n)
        y5, y6 = shift(stages, 3 * n), shift(stages, 4 * n)
        if changed or uses_time:  # Otherwise the last slope still holds.
            rates(begin + EDGE, y, p, k1, work)
        usual, floors = shift(k1, _USUAL_PIECES * slope), shift(k1, _FLOORS * slope)
        left, error, pieces = length, 0.0, usual[0] if begin else 1.0
        longest = max(length, 1.0)
        for _ in range(int(MAX_TRIES_PER_DAY * longest)):
            # As a branch, this lets the processor begin a step before the last one's error is known.
            if not (pieces - 1.0) * step < left <= pieces * step:
                pieces = np.ceil(left / step)
            if left == length:
                usual[0] = pieces
            h, t = left / pieces, begin + (length - left)
            combine(y2, n, (1.0, h * A21), (y, k1))
            rates(t + C2 * h, y2, p, k2, work)
            combine(y3, n, (1.0, h * A31, h * A32), (y, k1, k2))
            rates(t + C3 * h, y3, p, k3, work)
            combine(y4, n, (1.0, h * A41, h * A42, h * A43), (y, k1, k2, k3))
            rates(t + C4 * h, y4, p, k4, work)
            fifth = (1.0, h * A51, h * A52, h * A53, h * A54)
            combine(y5, n, fifth, (y, k1, k2, k3, k4))
            rates(t + C5 * h, y5, p, k5, work)
            sixth = (1.0, h * A61, h * A62, h * A63, h * A64, h * A65)
            combine(y6, n, sixth, (y, k1, k2, k3, k4, k5))
            rates(t + h - EDGE, y6, p, k6, work)
            last = (1.0, h * B1, h * B2, h * B3, h * B4, h * B5, h * B6)
            combine(end, width, last, (y, k1, k2, k3, k4, k5, k6))
            rates(t + h - EDGE, end, p, k7, work)

            gaps, worst = k2, 0
            weights = (E1, E2, E3, E4, E5, E6, E7)
            combine(gaps, width, weights, (k1, k2, k3, k4, k5, k6, k7))
            least = floor if h < _SHORTEST_FOR_TINY_STATES else 0.0
            for i in range(width):
                size = max(max(floors[i], least), min(floor, abs(y[i]))) + abs(end[i])
                # As integers, magnitudes keep their order, NaN is the largest, and the loop vectorises.
                bits: Any = np.float64(abs(gaps[i] / size)).view(np.int64)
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
                if report[REPORT.steps] == tape_rows:
                    return TAPE_FULL, step
                record = shift(tape, report[REPORT.steps] * tape_row)
                record[_TIME], record[_LENGTH] = t, h
                keep(shift(record, _FIRST_STAGE), y, k1)
                keep(shift(record, _FIRST_STAGE + stage), y2, k2)
                keep(shift(record, _FIRST_STAGE + 2 * stage), y3, k3)
                keep(shift(record, _FIRST_STAGE + 3 * stage), y4, k4)
                keep(shift(record, _FIRST_STAGE + 4 * stage), y5, k5)
                keep(shift(record, _FIRST_STAGE + 5 * stage), y6, k6)
            report[REPORT.steps] += 1
            combine(y, width, (1.0,), (end,))
            combine(k1, slope, (1.0,), (k7,))
            step = min(longest, h * min(5.0, 0.9 * _inverse_fifth_root(error)))
            if pieces == 1.0:
                return SOLVED, step
            left, pieces = left - h, pieces - 1.0
        return (TOO_STIFF if error < math.inf else NOT_FINITE), step

    return jit_internal(stretch, inline=True)


def _steps_of_a_row_back(sizes: Sizes, pullback: Jitted) -> Jitted:
    n, width, tape_row = sizes.states, sizes.width, sizes.tape_row
    totals, workspace_at, stage = sizes.totals, sizes.workspace_at, sizes.states + sizes.kept

    def step_backward(
        begin: float,
        steps: int,
        row: Pointer,
        tape: Pointer,
        p: Pointer,
        adjoint: Pointer,
        p_bar: Pointer,
        wanted: Pointer,
        g1: Pointer,
    ) -> int:
        # gs is the cotangent of the state at stage s, and k that of the slope taken there.
        g2, g3, g4 = shift(g1, n), shift(g1, 2 * n), shift(g1, 3 * n)
        g5, g6, k = shift(g1, 4 * n), shift(g1, 5 * n), shift(g1, 6 * n)
        work = shift(adjoint, workspace_at)
        while steps > 0 and tape[(steps - 1) * tape_row + _TIME] >= begin:
            steps -= 1
            record = shift(tape, steps * tape_row)
            t, h, y = record[_TIME], record[_LENGTH], shift(record, _FIRST_STAGE)
            a, a_totals, k_totals = adjoint, shift(adjoint, n), shift(k, n)
            combine(k, width, (h * B6,), (a,))
            pullback(t + h - EDGE, shift(y, 5 * stage), p, k, g6, p_bar, wanted, work)
            combine(k, n, (h * B5, h * A65), (a, g6))
            combine(k_totals, totals, (h * B5,), (a_totals,))
            pullback(t + C5 * h, shift(y, 4 * stage), p, k, g5, p_bar, wanted, work)
            combine(k, n, (h * B4, h * A64, h * A54), (a, g6, g5))
            combine(k_totals, totals, (h * B4,), (a_totals,))
            pullback(t + C4 * h, shift(y, 3 * stage), p, k, g4, p_bar, wanted, work)
            combine(k, n, (h * B3, h * A63, h * A53, h * A43), (a, g6, g5, g4))
            combine(k_totals, totals, (h * B3,), (a_totals,))
            pullback(t + C3 * h, shift(y, 2 * stage), p, k, g3, p_bar, wanted, work)
            second = (h * B2, h * A62, h * A52, h * A42, h * A32)
            combine(k, n, second, (a, g6, g5, g4, g3))
            combine(k_totals, totals, (h * B2,), (a_totals,))
            pullback(t + C2 * h, shift(y, stage), p, k, g2, p_bar, wanted, work)
            first = (h * B1, h * A61, h * A51, h * A41, h * A31, h * A21)
            combine(k, n, first, (a, g6, g5, g4, g3, g2))
            combine(k_totals, totals, (h * B1,), (a_totals,))
            pullback(t + EDGE, y, p, k, g1, p_bar, wanted, work)
            combine(a, n, (1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0), (a, g6, g5, g4, g3, g2, g1))
        return steps

    return jit_internal(step_backward, inline=True)


_ONE = 1023 << 52  # The bits of 1.0.


@partial(jit_internal, inline=True)
def _inverse_fifth_root(error: float) -> float:
    """To within 7%, which is ample for choosing a step: a double's bits are about its logarithm."""
    bits = np.float64(error).view(np.int64)
    return np.int64(_ONE - (bits - _ONE) // 5).view(np.float64)
