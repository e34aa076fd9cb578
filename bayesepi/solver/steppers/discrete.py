"""A difference equation with one step a unit of time: y[d + 1] = y[d] + f(d, y[d], p).

It is the model itself, not Euler's approximation of another. A step that takes more out of a state
than it holds fails, rather than being clipped. The adjoint is a[d] = a[d + 1] (1 + df/dy).
"""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesepi.compiler.ir import Variable
from bayesepi.compiler.native import Jitted, Pointer, jit_internal, shift
from bayesepi.solver.buffers import (
    OVERDRAWN,
    REPORT,
    SOLVED,
    Sizes,
)
from bayesepi.solver.equations import Equations
from bayesepi.solver.steppers.base import Stepper

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Discrete(Stepper):
    is_exact = needs_all_states = True

    def further_rates(self, equations: Equations) -> Sequence[Variable]:
        return equations.withdrawals

    def scratch(self, sizes: Sizes) -> int:
        return sizes.width + sizes.states

    def advance(
        self, sizes: Sizes, rates: Jitted, equations: Equations, *further: Jitted
    ) -> Jitted:
        n, width, workspace_at = sizes.states, sizes.width, sizes.workspace_at

        def advance(
            begin: float,
            until: float,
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
            rates(begin, y, p, k, shift(y, workspace_at))
            withdrawn = shift(k, width)
            for i in range(n):
                if withdrawn[i] > max(y[i], 0.0) * (1.0 + _ROUNDING) + _ROUNDING * floor:
                    report[REPORT.state] = i
                    return OVERDRAWN, step
            for i in range(n):
                y[i] += k[i]
            for i in range(n, width):
                y[i] = k[i]
            return SOLVED, step

        return jit_internal(advance, inline=True)

    def step_backward(self, sizes: Sizes, pullback: Jitted) -> Jitted:
        n, workspace_at = sizes.states, sizes.workspace_at

        def step_backward(
            begin: float,
            steps: int,
            row: Pointer,
            tape: Pointer,
            p: Pointer,
            adjoint: Pointer,
            p_bar: Pointer,
            wanted: Pointer,
            y_bar: Pointer,
        ) -> int:
            pullback(begin, row, p, adjoint, y_bar, p_bar, wanted, shift(adjoint, workspace_at))
            for i in range(n):
                adjoint[i] += y_bar[i]
            return steps

        return jit_internal(step_backward, inline=True)
