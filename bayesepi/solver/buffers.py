"""The calling convention of the compiled solver: its arguments, its buffers and its status codes.

times      a number a row: the model's time, from 0
solution   a row a date:  states | the totals since the row before | outputs
schedule   a row a date:  the parameters that change, which go to `columns` of the constants
p          parameters | coefficients, which depend on the parameters alone
scratch    states and totals | the stepper's own | each state's peak | the rates' workspace
tape       a row a step, laid out by the stepper, for the adjoint to read back
report     see `Report`
"""

from dataclasses import dataclass
from typing import NamedTuple

from numba import types
from numba.extending import register_jitable

from bayesepi.compiler.native import DOUBLES, INTEGERS, offsets

SOLVED, NOT_FINITE, TOO_STIFF, NEGATIVE_START, NEGATIVE_STATE, OVERDRAWN, TAPE_FULL = range(7)
# In a stochastic model: a rate is negative or not finite, or in a discrete one above 1 a person.
BAD_RATE = 7
# A start at equilibrium: it never settles, where it does depends on the path, or nobody is left.
NO_STEADY_STATE, PATH_DEPENDENT, EMPTIED = range(8, 11)
STACK_DOUBLES = 4096
# A tape starts with room for this many steps a day, and grows fourfold up to 2 GB when full.
TAPE_ROWS_PER_DAY = 4
MAX_TAPE_DOUBLES = 2**28
# Short solves get room for this many days more, since their first steps are the shortest.
SPARE_TAPE_DAYS = 8
# Rows that are far apart get room for the days between, up to this many in all.
_MAX_DAYS_BETWEEN = 4096

# The arguments of `time_loop.forward_loop`'s function, which returns a status.
FORWARD = types.int64(
    *(types.int64, types.int64, types.int64, types.float64),  # last, varying, tape_rows, tolerance
    *(DOUBLES, DOUBLES, DOUBLES, INTEGERS),  # times, constants, schedule, columns
    *(DOUBLES, DOUBLES, DOUBLES, INTEGERS),  # solution, tape, work, report
)
# Those of `adjoint.backward_loop`'s. A name with `_bar` is the gradient with respect to that name.
BACKWARD = types.int64(
    *(types.int64, types.int64, types.int64),  # last, varying, steps
    *(DOUBLES, DOUBLES, DOUBLES, INTEGERS, INTEGERS),  # times, constants, schedule, columns, wanted
    *(DOUBLES, DOUBLES),  # solution, tape
    *(DOUBLES, DOUBLES, DOUBLES, DOUBLES),  # solution_bar, constants_bar, schedule_bar, work
)


class Report(NamedTuple):
    """What a solve tells beside its status: at which row it stopped, and how many steps it took."""

    day: int
    state: int
    steps: int


REPORT = offsets(Report)
REPORT_LENGTH = len(REPORT)


@register_jitable
def tape_days(rows: int, days: float) -> int:
    """What the tape of a solve with so many rows, over so many days, is sized for."""
    return max(rows, int(min(days, _MAX_DAYS_BETWEEN)))


@register_jitable
def next_tape_rows(tape_rows: int, dates: int, tape_row: int, max_doubles: int) -> int:
    """The rows of the first tape, or of the one to try when `tape_rows` were too few; 0 to give up."""
    more = 4 * tape_rows if tape_rows else TAPE_ROWS_PER_DAY * (dates + SPARE_TAPE_DAYS)
    return more if more * tape_row <= max_doubles else 0


@dataclass(frozen=True)
class Sizes:
    """How many numbers of each kind a system has. The last two are the stepper's to say."""

    states: int
    totals: int
    outputs: int
    parameters: int
    coefficients: int
    # Parts of the rates' working that the tape keeps.
    kept: int
    workspace: int
    stepper_scratch: int = 0
    tape_row: int = 0

    @property
    def width(self) -> int:
        """What is integrated."""
        return self.states + self.totals

    @property
    def row(self) -> int:
        return self.width + self.outputs

    @property
    def peaks_at(self) -> int:
        return self.width + self.stepper_scratch

    @property
    def workspace_at(self) -> int:
        return self.peaks_at + self.states

    @property
    def scratch(self) -> int:
        return self.workspace_at + self.workspace

    @property
    def constants(self) -> int:
        return self.parameters + self.coefficients

    @property
    def work(self) -> int:
        """What a caller provides: the scratch, `p`, and the gradient with respect to `p`."""
        return self.scratch + 2 * self.constants

    @property
    def on_stack(self) -> tuple[bool, int, int]:
        """Whether the work fits on the stack, and the room there for the scratch and for `p`."""
        return (True, self.scratch, self.constants) if self.work <= STACK_DOUBLES else (False, 0, 0)
