"""The discrete adjoint: the forward loop's recorded steps, differentiated in reverse."""

from typing import Any

from numba import types

from bayesepi.compiler.native import DOUBLES, INTEGERS, Pointer, jit_internal, on_stack, shift
from bayesepi.compiler.simd import combine
from bayesepi.solver import tableau as rk
from bayesepi.solver.time_loop import Sizes

# days, varying count, steps, constants, table, its columns, wanted, solution, tape, the solution's
# cotangent, the constants' gradient, the table's gradient, work -> 0
BACKWARD = types.int64(*(types.int64,) * 3, DOUBLES, DOUBLES, INTEGERS, INTEGERS, *(DOUBLES,) * 6)


def backward_loop(
    sizes: Sizes, step_backward: Any, prepare: Any, prepare_back: Any, initial: Any, outputs: Any
) -> Any:
    """The loop over days, last to first. `step_backward` carries the adjoint back through one day."""
    n, width, row_size, count = sizes.states, sizes.width, sizes.row, sizes.parameters
    scratch, spare, constant_count = sizes.scratch, sizes.spare, sizes.constants
    small, stack_scratch, stack_constants = sizes.on_stack

    def backward(
        days: int,
        varying: int,
        steps: int,
        constants: Pointer,
        table: Pointer,
        columns: Pointer,
        wanted: Pointer,
        solution: Pointer,
        tape: Pointer,
        solution_bar: Pointer,
        constants_bar: Pointer,
        table_bar: Pointer,
        work: Pointer,
    ) -> int:
        adjoint = on_stack(stack_scratch) if small else work
        p = on_stack(stack_constants) if small else shift(work, scratch)
        p_bar = on_stack(stack_constants) if small else shift(work, scratch + constant_count)
        y_bar, room = shift(adjoint, width), shift(adjoint, spare)
        for j in range(count):
            p[j] = constants[j]
        for j in range(constant_count):
            p_bar[j] = 0.0
        for i in range(width):
            adjoint[i] = 0.0
        for day in range(days, -1, -1):
            changed = day == days
            for j in range(varying):
                value = table[day * varying + j]
                changed |= p[columns[j]] != value
                p[columns[j]] = value
            if changed:
                prepare(0.0, solution, p, shift(p, count), room)
            row, row_bar = shift(solution, day * row_size), shift(solution_bar, day * row_size)
            if day < days:
                steps = step_backward(day, steps, row, tape, p, adjoint, p_bar, wanted, y_bar)
            outputs(float(day), row, p, shift(row_bar, width), y_bar, p_bar, wanted, room)
            for i in range(n):
                adjoint[i] += row_bar[i] + y_bar[i]
            for i in range(n, width):  # Totals start again each day.
                adjoint[i] = row_bar[i]
            if day == 0:
                initial(0.0, row, p, adjoint, y_bar, p_bar, wanted, room)
            if varying or day == 0:
                prepare_back(0.0, row, p, shift(p_bar, count), y_bar, p_bar, wanted, room)
                for j in range(count, constant_count):
                    p_bar[j] = 0.0
            for j in range(varying):
                table_bar[day * varying + j] = p_bar[columns[j]]
                p_bar[columns[j]] = 0.0
        for j in range(count):
            constants_bar[j] = p_bar[j]
        return 0

    return jit_internal(backward, inline=True)


def map_step_back(sizes: Sizes, rates: Any) -> Any:
    """The reverse of one day of a difference equation."""
    n, spare = sizes.states, sizes.spare

    def step_backward(
        day: int,
        steps: int,
        row: Pointer,
        tape: Pointer,
        p: Pointer,
        adjoint: Pointer,
        p_bar: Pointer,
        wanted: Pointer,
        y_bar: Pointer,
    ) -> int:
        rates(float(day), row, p, adjoint, y_bar, p_bar, wanted, shift(adjoint, spare))
        for i in range(n):
            adjoint[i] += y_bar[i]
        return steps

    return jit_internal(step_backward, inline=True)


def runge_kutta_steps_back(sizes: Sizes, rates: Any) -> Any:
    """The reverse of one day's Runge-Kutta steps. Returns how many steps remain on the tape."""
    n, width, tape_row = sizes.states, sizes.width, sizes.tape_row
    totals, spare, stage = sizes.totals, sizes.spare, sizes.states + sizes.kept

    def step_backward(
        day: int,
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
        work = shift(adjoint, spare)
        while steps > 0 and tape[(steps - 1) * tape_row] >= day:
            steps -= 1
            record = shift(tape, steps * tape_row)
            t, h, y = record[0], record[1], shift(record, 2)
            a, a_totals, k_totals = adjoint, shift(adjoint, n), shift(k, n)
            combine(k, width, (h * rk.B6,), (a,))
            rates(t + h - rk.EDGE, shift(y, 5 * stage), p, k, g6, p_bar, wanted, work)
            combine(k, n, (h * rk.B5, h * rk.A65), (a, g6))
            combine(k_totals, totals, (h * rk.B5,), (a_totals,))
            rates(t + rk.C5 * h, shift(y, 4 * stage), p, k, g5, p_bar, wanted, work)
            combine(k, n, (h * rk.B4, h * rk.A64, h * rk.A54), (a, g6, g5))
            combine(k_totals, totals, (h * rk.B4,), (a_totals,))
            rates(t + rk.C4 * h, shift(y, 3 * stage), p, k, g4, p_bar, wanted, work)
            combine(k, n, (h * rk.B3, h * rk.A63, h * rk.A53, h * rk.A43), (a, g6, g5, g4))
            combine(k_totals, totals, (h * rk.B3,), (a_totals,))
            rates(t + rk.C3 * h, shift(y, 2 * stage), p, k, g3, p_bar, wanted, work)
            second = (h * rk.B2, h * rk.A62, h * rk.A52, h * rk.A42, h * rk.A32)
            combine(k, n, second, (a, g6, g5, g4, g3))
            combine(k_totals, totals, (h * rk.B2,), (a_totals,))
            rates(t + rk.C2 * h, shift(y, stage), p, k, g2, p_bar, wanted, work)
            first = (h * rk.B1, h * rk.A61, h * rk.A51, h * rk.A41, h * rk.A31, h * rk.A21)
            combine(k, n, first, (a, g6, g5, g4, g3, g2))
            combine(k_totals, totals, (h * rk.B1,), (a_totals,))
            rates(t + rk.EDGE, y, p, k, g1, p_bar, wanted, work)
            combine(a, n, (1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0), (a, g6, g5, g4, g3, g2, g1))
        return steps

    return jit_internal(step_backward, inline=True)
