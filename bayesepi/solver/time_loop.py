"""The forward loop over rows, compiled for one system. `buffers` has the layouts that it uses.

At each it takes the parameters that change from the schedule, writes a row of the solution,
checks it, and lets the stepper move the state on.
"""

import math

import numpy as np

from bayesepi.compiler.native import Jitted, Pointer, jit_internal, on_stack, shift
from bayesepi.solver.buffers import (
    NEGATIVE_START,
    NEGATIVE_STATE,
    NOT_FINITE,
    REPORT,
    REPORT_LENGTH,
    SOLVED,
    Sizes,
)

# A state may dip below zero by this many times the tolerance, as a share of its peak so far.
_SLACK = 100.0
_MIN_FLOOR = 1e-12


def forward_loop(
    sizes: Sizes,
    prepare: Jitted,
    initial: Jitted,
    outputs: Jitted,
    advance: Jitted,
    signed: np.ndarray,
    settle: Jitted | None,
) -> Jitted:
    """A function with the signature `buffers.FORWARD`.

    `prepare` works out the coefficients, and `advance` is the stepper's. `signed` marks the states
    that may fall below zero. `settle` moves the initial state to its equilibrium.
    """
    n, width, row_size, count = sizes.states, sizes.width, sizes.row, sizes.parameters
    scratch, peaks_at, workspace_at = sizes.scratch, sizes.peaks_at, sizes.workspace_at
    small, stack_scratch, stack_constants = sizes.on_stack
    settles = settle is not None

    def forward(
        last: int,
        varying: int,
        tape_rows: int,
        tolerance: float,
        times: Pointer,
        constants: Pointer,
        schedule: Pointer,
        columns: Pointer,
        solution: Pointer,
        tape: Pointer,
        work: Pointer,
        report: Pointer,
    ) -> int:
        # On the stack, LLVM knows that nothing aliases the state, and keeps it in registers.
        y = on_stack(stack_scratch) if small else work
        p = on_stack(stack_constants) if small else shift(work, scratch)
        own, peaks, workspace = shift(y, width), shift(y, peaks_at), shift(y, workspace_at)
        for j in range(count):
            p[j] = constants[j]
        for field in range(REPORT_LENGTH):
            report[field] = 0
        step, floor = 0.5, 1.0
        for at in range(last + 1):
            changed = at == 0
            for j in range(varying):
                value = schedule[at * varying + j]
                changed |= p[columns[j]] != value
                p[columns[j]] = value
            if changed:
                prepare(0.0, y, p, shift(p, count), workspace)
            if at == 0:
                initial(0.0, y, p, y, workspace)
                if settles:
                    for i in range(n):
                        if y[i] < 0.0 and not signed[i]:
                            report[REPORT.state] = i
                            return NEGATIVE_START
                    status = settle(y, p, workspace, report)  # type: ignore[misc]
                    if status != SOLVED:
                        return status
                for i in range(n):
                    peaks[i] = 0.0
                    if y[i] > 0.0:  # A model in shares of the population needs a finer floor.
                        floor = min(floor, max(y[i], _MIN_FLOOR))
                for i in range(n, width):
                    y[i] = 0.0
            report[REPORT.day] = at
            row = shift(solution, at * row_size)
            for i in range(width):
                row[i] = y[i]
            outputs(times[at], y, p, shift(row, width), workspace)
            slack = _SLACK * tolerance if at else 0.0
            for i in range(width):
                if not abs(row[i]) < math.inf:
                    report[REPORT.state] = i
                    return NOT_FINITE
            for i in range(n):
                if row[i] < -slack * (floor + peaks[i]) and not signed[i]:
                    report[REPORT.state] = i
                    return NEGATIVE_STATE if at else NEGATIVE_START
                peaks[i] = max(peaks[i], row[i])
            if at < last:
                status, step = advance(
                    times[at],
                    times[at + 1],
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
                if status != SOLVED:
                    return status
        return SOLVED

    return jit_internal(forward, inline=True)
