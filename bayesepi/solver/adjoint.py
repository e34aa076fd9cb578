"""The discrete adjoint: the forward loop's recorded steps, differentiated in reverse.

A solve is a chain of steps y[k + 1] = F(y[k], p), and the log density L depends on every y[k].
Write a[k] for the whole derivative of L with respect to y[k]. From the last step to the first,

    a[k] = a[k + 1] dF/dy + (L's direct derivative in y[k]),      dL/dp += a[k + 1] dF/dp.

So one pass gives the gradient for all parameters, at a cost that does not grow with their number.
This is reverse-mode differentiation of the solver itself, "discretise, then optimise" in Kidger
(2022, arXiv:2202.02435). Unlike the continuous adjoint, it solves no second equation, and is the
exact gradient of the numbers that were computed, which keeps NUTS's energy error small. It departs
from the usual form in keeping every step on a tape, with no checkpoints: epidemics are short.
"""

from bayesepi.compiler.native import Jitted, Pointer, jit_internal, on_stack, shift
from bayesepi.solver.buffers import Sizes


def backward_loop(
    sizes: Sizes,
    step_backward: Jitted,
    prepare: Jitted,
    prepare_back: Jitted,
    initial: Jitted,
    outputs: Jitted,
) -> Jitted:
    """A function with the signature `buffers.BACKWARD`: the loop over rows, last to first.

    `step_backward` is the stepper's and `prepare` the forward loop's. The rest are pullbacks.
    """
    n, width, row_size, count = sizes.states, sizes.width, sizes.row, sizes.parameters
    scratch, workspace_at, constant_count = sizes.scratch, sizes.workspace_at, sizes.constants
    small, stack_scratch, stack_constants = sizes.on_stack

    def backward(
        last: int,
        varying: int,
        steps: int,
        times: Pointer,
        constants: Pointer,
        schedule: Pointer,
        columns: Pointer,
        wanted: Pointer,
        solution: Pointer,
        tape: Pointer,
        solution_bar: Pointer,
        constants_bar: Pointer,
        schedule_bar: Pointer,
        work: Pointer,
    ) -> int:
        adjoint = on_stack(stack_scratch) if small else work
        p = on_stack(stack_constants) if small else shift(work, scratch)
        p_bar = on_stack(stack_constants) if small else shift(work, scratch + constant_count)
        # Between steps the stepper's scratch is free, and `y_bar` borrows it.
        y_bar, workspace = shift(adjoint, width), shift(adjoint, workspace_at)
        for j in range(count):
            p[j] = constants[j]
        for j in range(constant_count):
            p_bar[j] = 0.0
        for i in range(width):
            adjoint[i] = 0.0
        for at in range(last, -1, -1):
            changed = at == last
            for j in range(varying):
                value = schedule[at * varying + j]
                changed |= p[columns[j]] != value
                p[columns[j]] = value
            if changed:
                prepare(0.0, solution, p, shift(p, count), workspace)
            row, row_bar = shift(solution, at * row_size), shift(solution_bar, at * row_size)
            if at < last:
                steps = step_backward(times[at], steps, row, tape, p, adjoint, p_bar, wanted, y_bar)
            outputs(times[at], row, p, shift(row_bar, width), y_bar, p_bar, wanted, workspace)
            for i in range(n):
                adjoint[i] += row_bar[i] + y_bar[i]
            for i in range(n, width):  # Totals start again at each row.
                adjoint[i] = row_bar[i]
            if at == 0:
                initial(0.0, row, p, adjoint, y_bar, p_bar, wanted, workspace)
            if varying or at == 0:  # From the coefficients back to the parameters of this row.
                prepare_back(0.0, row, p, shift(p_bar, count), y_bar, p_bar, wanted, workspace)
                for j in range(count, constant_count):
                    p_bar[j] = 0.0
            for j in range(varying):
                schedule_bar[at * varying + j] = p_bar[columns[j]]
                p_bar[columns[j]] = 0.0
        for j in range(count):
            constants_bar[j] = p_bar[j]
        return 0

    return jit_internal(backward, inline=True)
