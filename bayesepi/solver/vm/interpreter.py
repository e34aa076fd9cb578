"""The compiled machine that runs a `Program`'s instructions.

It is a register machine over arrays, with no jumps. An instruction works on whole arrays, so the
cost of decoding it is shared among their elements, as in NumExpr. It differs in that the solver
and its adjoint are instructions too, so a gradient is one call with no Python in it.

    code     a `Heading` | the instructions, `WIDTH` integers each | the lists that they refer to
    memory   `work`, which starts with the inputs and has room for every result; and `constants`

An address from 0 up is an offset in `work`. A negative one is an offset in `constants`, less
`CONSTANTS`. An instruction is its kind, its `COUNT` of elements, the address of its `RESULT`, and
then what its kind needs:

    elementwise  up to three operands, each an address and a stride, which is 0 for one number
    GATHER       a constant array to start from, and which cells to copy over it from where
    ADD_UP       the addresses of all terms, and where each result's terms end among them
    CUMSUM       an operand, and the length of each line of it
    SLIDING_SUM  an operand, the weights, and their length
    SOLVE        a `SolverCall`. `COUNT` is the most doubles that the tape may take
    SOLVE_BACK   a `SolverCall`
    RETURN       an operand to copy to `out`
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numba import types
from pytensor.link.numba.cache import compile_numba_function_src

from bayesepi.compiler import native, operations, special
from bayesepi.compiler.native import (
    DOUBLES,
    INTEGERS,
    CFunction,
    Pointer,
    doubles,
    jit_internal,
    shift,
)
from bayesepi.solver.buffers import (
    BACKWARD,
    FORWARD,
    REPORT,
    REPORT_LENGTH,
    SOLVED,
    TAPE_FULL,
    next_tape_rows,
)

ARGUMENTS = "x, out, code, constants, work"
RUN = types.int64(DOUBLES, DOUBLES, INTEGERS, DOUBLES, DOUBLES)
KIND, COUNT, RESULT, _A, _A_STRIDE, _B, _B_STRIDE, _C, _C_STRIDE, WIDTH = range(10)
_FIXED, _MOVING, _TARGET_LIST, _SOURCE_LIST = range(_A, _A + 4)  # GATHER
_END_LIST, _TERM_LIST = range(_A, _A + 2)  # ADD_UP
_LINE = _A + 1  # CUMSUM
_WEIGHTS, _LAGS = range(_A + 1, _A + 3)  # SLIDING_SUM
_CALL_LIST = _A  # SOLVE and SOLVE_BACK
CONSTANTS = 2**40  # Constant k has the address k - CONSTANTS.
SLIDING_SUM, GATHER, ADD_UP, CUMSUM, SOLVE, SOLVE_BACK, RETURN = range(-7, 0)
_SOURCES = {word: source for word, source in operations.ELEMENTWISE.items() if source}
CODES = {word: code for code, word in enumerate(_SOURCES)}
_ADD, _MUL = CODES["add"], CODES["mul"]
# What a likelihood does to every report, and so is worth a loop of its own.
_FREQUENT = ("add", "sub", "mul", "true_div", "maximum", "ge")


class Heading(NamedTuple):
    instructions: int
    inputs: int


class Handle(NamedTuple):
    """All that compiled code needs to run a program: three addresses, and the doubles of `work`."""

    function: int
    code: int
    constants: int
    workspace: int


class SolverCall(NamedTuple):
    """The arguments of the solver or its adjoint: counts, addresses, and offsets among the lists."""

    function: int
    dates: int
    varying: int
    row: int
    times: int
    constants: int
    schedule: int
    column_list: int
    solution: int
    status: int
    work: int
    # For the solver alone. With a `tape_row` of 0, no adjoint follows and nothing is recorded.
    tolerance: int = 0
    tape_days: int = 0
    tape_row: int = 0
    # For the adjoint alone.
    wanted_list: int = 0
    solution_bar: int = 0
    schedule_bar: int = 0


HEADING, HANDLE, _CALL = native.offsets(Heading), native.offsets(Handle), native.offsets(SolverCall)
HEADING_LENGTH = len(HEADING)

_call = native.caller(RUN)
_call_forward = native.caller(FORWARD)
_call_backward = native.caller(BACKWARD)


@jit_internal
def run(handle: Pointer, x: Pointer, out: Pointer, work: Pointer) -> None:
    """Evaluate a program from compiled code. `handle` leads to a `Handle`."""
    code, constants = native.integers(handle[HANDLE.code]), doubles(handle[HANDLE.constants])
    _call(handle[HANDLE.function], (x, out, code, constants, work))


@cache
def compiled() -> CFunction:
    return CFunction(
        jit_internal(_machine(_elementwise())),
        RUN,
        native.source_digest(),
    )


def _written(word: str, *operands: str) -> str:
    return operations.written(_SOURCES[word], operands if "{" in _SOURCES[word] else operands[:2])


def _elementwise() -> Any:
    """`apply(kind, count, result, a, da, b, db, c, dc)`, for operands and their strides."""
    one = ["def one(kind, a, b, c):"]
    one += [
        f"    if kind == {code}: return {_written(word, *'abc')}" for word, code in CODES.items()
    ]
    one += ["    return np.nan"]
    many = ["def many(kind, count, result, a, da, b, db):"]
    for word in _FREQUENT:
        many += [
            f"    if kind == {CODES[word]}:",
            f"        for i in range(count): result[i] = {_written(word, 'a[i * da]', 'b[i * db]')}",
            "        return True",
        ]
    for word in special.ORDINARY:
        many += [
            f"    if kind == {CODES[word]}:",
            "        all_ordinary = True",
            "        for i in range(count):",
            f"            all_ordinary &= (a[i] > {special.MIN_ORDINARY}) & (a[i] < {special.MAX_ORDINARY})",
            f"            result[i] = ordinary_{word}(a[i])",
            "        return all_ordinary",
        ]
    many += ["    return False"]
    apply = [
        "def apply(kind, count, result, a, da, b, db, c, dc):",
        "    if count > 1 and many(kind, count, result, a, da, b, db): return",
        "    for i in range(count): result[i] = one(kind, a[i * da], b[i * db], c[i * dc])",
    ]
    names = operations.NAMES | {f"ordinary_{word}": f for word, f in special.ORDINARY.items()}
    for name, lines in {"one": one, "many": many, "apply": apply}.items():
        function = compile_numba_function_src("\n".join(lines), name, global_env=dict(names))
        names[name] = jit_internal(function, inline=name != "many")
    return names["apply"]


# Not a closure: inlining one makes Numba drop writes through pointers that are not read again.
@partial(jit_internal, inline=True)
def _at(memory: tuple[Pointer, Pointer], address: int) -> Pointer:
    return shift(memory[0], address) if address >= 0 else shift(memory[1], address + CONSTANTS)


def _machine(apply: Any) -> Any:
    def machine(x: Pointer, out: Pointer, code: Pointer, constants: Pointer, work: Pointer) -> int:
        memory = (work, constants)
        instructions, length = shift(code, HEADING_LENGTH), code[HEADING.instructions]
        lists, tape, steps = shift(instructions, WIDTH * length), np.empty(0), 0
        for i in range(code[HEADING.inputs]):
            work[i] = x[i]
        for position in range(length):
            row = shift(instructions, WIDTH * position)
            kind, count, result = row[KIND], row[COUNT], shift(work, row[RESULT])
            if kind >= 0:
                a, b, c = _at(memory, row[_A]), _at(memory, row[_B]), _at(memory, row[_C])
                if count == 1 and kind == _ADD:  # Most of a prior's instructions.
                    result[0] = a[0] + b[0]
                elif count == 1 and kind == _MUL:
                    result[0] = a[0] * b[0]
                else:
                    da, db, dc = row[_A_STRIDE], row[_B_STRIDE], row[_C_STRIDE]
                    apply(kind, count, result, a, da, b, db, c, dc)
            elif kind == GATHER:
                fixed, moving = _at(memory, row[_FIXED]), row[_MOVING]
                targets, sources = shift(lists, row[_TARGET_LIST]), shift(lists, row[_SOURCE_LIST])
                for i in range(count if moving < count else 0):
                    result[i] = fixed[i]
                for i in range(moving):
                    result[targets[i]] = work[sources[i]]
            elif kind == ADD_UP:
                ends, terms, k = shift(lists, row[_END_LIST]), shift(lists, row[_TERM_LIST]), 0
                for i in range(count):
                    total = 0.0
                    while k < ends[i]:
                        total += _at(memory, terms[k])[0]
                        k += 1
                    result[i] = total
            elif kind == CUMSUM:
                a = _at(memory, row[_A])
                for first in range(0, count, row[_LINE]):
                    total = 0.0
                    for i in range(first, first + row[_LINE]):
                        total += a[i]
                        result[i] = total
            elif kind == SLIDING_SUM:
                a, weights = _at(memory, row[_A]), _at(memory, row[_WEIGHTS])
                for i in range(count):
                    total = 0.0
                    for j in range(row[_LAGS]):
                        total += a[i + j] * weights[j]
                    result[i] = total
            elif kind == RETURN:
                a = _at(memory, row[_A])
                for i in range(count):
                    out[i] = a[i]
            else:
                # What `pytensor_ops.Solve` and its `Adjoint` do, on pointers.
                call = shift(lists, row[_CALL_LIST])
                function, dates, varying = (
                    call[_CALL.function],
                    call[_CALL.dates],
                    call[_CALL.varying],
                )
                given = (
                    _at(memory, call[_CALL.times]),
                    _at(memory, call[_CALL.constants]),
                    _at(memory, call[_CALL.schedule]),
                    shift(lists, call[_CALL.column_list]),
                )
                solution, status = (
                    shift(work, call[_CALL.solution]),
                    shift(work, call[_CALL.status]),
                )
                room = shift(work, call[_CALL.work])
                if kind == SOLVE:
                    tolerance, tape_row = (
                        _at(memory, call[_CALL.tolerance])[0],
                        call[_CALL.tape_row],
                    )
                    report, room = native.integers(room), shift(room, REPORT_LENGTH)
                    outcome, tape_rows = (
                        TAPE_FULL,
                        next_tape_rows(0, call[_CALL.tape_days], tape_row, count),
                    )
                    while outcome == TAPE_FULL and tape_rows:
                        tape = np.empty(tape_rows * tape_row)
                        sizes = (dates - 1, varying, tape_rows if tape_row else 0, tolerance)
                        buffers = (solution, doubles(tape.ctypes.data), room, report)
                        outcome = _call_forward(function, sizes + given + buffers)
                        tape_rows = next_tape_rows(
                            tape_rows, call[_CALL.tape_days], tape_row, count
                        )
                    status[0], steps = outcome, report[REPORT.steps]
                    for i in range(0 if outcome == SOLVED else dates * call[_CALL.row]):
                        solution[i] = 1.0
                elif status[0] == SOLVED:
                    wanted = shift(lists, call[_CALL.wanted_list])
                    recorded = (wanted, solution, doubles(tape.ctypes.data))
                    solution_bar = _at(memory, call[_CALL.solution_bar])
                    gradients = (solution_bar, result, shift(work, call[_CALL.schedule_bar]), room)
                    counts = (dates - 1, varying, steps)
                    _call_backward(function, counts + given + recorded + gradients)
                else:
                    for i in range(count):
                        result[i] = 0.0
        return min(len(tape), 0)  # Always 0. Numba would free the tape after its last use.

    return machine
