"""What a stepper provides: the step from one row to the next, its adjoint, and the room that both need."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from bayesepi.compiler.functions import Routine
from bayesepi.compiler.ir import Variable
from bayesepi.compiler.native import Jitted
from bayesepi.solver.buffers import Sizes
from bayesepi.solver.equations import Equations


class Stepper(ABC):
    """A way to move a state from one row to the next. docs/development.md shows how to add one.

    Make it a frozen dataclass: its `repr` is part of the compiled kernel's cache key.
    """

    # Its result does not depend on the tolerance, so there is no solver error to check.
    is_exact: ClassVar[bool] = False
    # Any state can rule a step out, so none may be left out of a solve to save time.
    needs_all_states: ClassVar[bool] = False

    def further_rates(self, equations: Equations) -> Sequence[Variable]:
        """What `rates` is to give after the changes and the totals. It is not differentiated."""
        return []

    def worth_keeping(
        self, states: Sequence[Variable], rates: Sequence[Variable]
    ) -> list[Variable]:
        """Parts of the rates' working that `rates` is to give last, for the tape to keep."""
        return []

    def further_routines(self, equations: Equations) -> list[Routine]:
        """Other compiled functions that `advance` is to be given, after the equations."""
        return []

    @abstractmethod
    def scratch(self, sizes: Sizes) -> int:
        """The doubles that it needs at `own`, in either direction."""

    def tape_row(self, sizes: Sizes) -> int:
        """The doubles that it records for each step. With 0, its adjoint has only the solution."""
        return 0

    @abstractmethod
    def advance(
        self, sizes: Sizes, rates: Jitted, equations: Equations, *further: Jitted
    ) -> Jitted:
        """`advance(begin, until, changed, step, tolerance, floor, y, p, own, tape, tape_rows, report)`.

        It moves the states in `y` from the time `begin` to `until`, and puts the totals after them.
        It returns a status and a step length, which it gets back as `step` at the next row.
        `changed` says that `p` differs from the row before, and `floor` is the size below which a
        state's error is taken as absolute. `own` keeps its contents from row to row. With
        `tape_rows` of 0 nothing is recorded. On failing, it names the state in `report`.

        `rates(t, y, p, out, work)` evaluates the rates; its `work` is `y` + `sizes.workspace_at`.
        """

    @abstractmethod
    def step_backward(self, sizes: Sizes, pullback: Jitted) -> Jitted:
        """`step_backward(begin, steps, row, tape, p, adjoint, p_bar, wanted, own)`.

        `adjoint` holds the gradient with respect to the next row's states and totals. It becomes
        that with respect to this row's states, which are in `row`, and the parameters' share is
        added to `p_bar`. Of the `steps` on the tape, it returns how many are left.

        `pullback(t, y, p, bar, y_bar, p_bar, wanted, work)` is the vector-Jacobian product of the
        changes and totals; its `work` is `adjoint` + `sizes.workspace_at`.
        """
