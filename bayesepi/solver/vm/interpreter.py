"""The compiled machine that runs a `Program`'s instructions.

Code is the number of instructions and of inputs, the instructions, then the lists of integers that
they refer to. An instruction is its kind, its number of elements, where its result goes, and up to
three operands, each an address and a stride of 0 or 1. A solve's number is its tape's greatest length.
"""

from functools import cache, partial
from typing import Any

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
from bayesepi.solver import adjoint, time_loop
from bayesepi.solver.time_loop import SOLVED, TAPE_FULL, TAPE_ROWS_PER_DAY

ARGUMENTS = "x, out, code, constants, work"
RUN = types.int64(DOUBLES, DOUBLES, INTEGERS, DOUBLES, DOUBLES)
WIDTH = 9
CONSTANTS = 2**40  # Constant k has the address k - CONSTANTS.
GATHER, ADD_UP, CUMSUM, SOLVE, SOLVE_BACK, RETURN = range(-6, 0)
_SOURCES = {word: source for word, source in operations.ELEMENTWISE.items() if source}
CODES = {word: code for code, word in enumerate(_SOURCES)}
_ADD, _MUL = CODES["add"], CODES["mul"]
# What a likelihood does to every report, and so is worth a loop of its own.
_FREQUENT = ("add", "sub", "mul", "true_div", "maximum", "ge")

_call = native.caller(RUN)
_call_forward = native.caller(time_loop.FORWARD)
_call_backward = native.caller(adjoint.BACKWARD)


@jit_internal
def run(handle: Pointer, x: Pointer, out: Pointer, work: Pointer) -> None:
    """Evaluate a program from compiled code. It needs `handle[3]` doubles of `work`."""
    _call(handle[0], (x, out, native.integers(handle[1]), doubles(handle[2]), work))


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
            f"            all_ordinary &= (a[i] > {special.LEAST}) & (a[i] < {special.MOST})",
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
        lists, tape, steps = shift(code, 2 + WIDTH * code[0]), np.empty(0), 0
        for i in range(code[1]):
            work[i] = x[i]
        for position in range(code[0]):
            row = shift(code, 2 + WIDTH * position)
            kind, count, result = row[0], row[1], shift(work, row[2])
            if kind >= 0:
                a, b, c = _at(memory, row[3]), _at(memory, row[5]), _at(memory, row[7])
                if count == 1 and kind == _ADD:  # Most of a prior's instructions.
                    result[0] = a[0] + b[0]
                elif count == 1 and kind == _MUL:
                    result[0] = a[0] * b[0]
                else:
                    apply(kind, count, result, a, row[4], b, row[6], c, row[8])
            elif kind == GATHER:
                # What is constant is copied as a whole, and the rest is put over it.
                fixed, targets, sources = (
                    _at(memory, row[3]),
                    shift(lists, row[5]),
                    shift(lists, row[6]),
                )
                for i in range(count if row[4] < count else 0):
                    result[i] = fixed[i]
                for i in range(row[4]):
                    result[targets[i]] = work[sources[i]]
            elif kind == ADD_UP:
                ends, sources, k = shift(lists, row[3]), shift(lists, row[4]), 0
                for i in range(count):
                    total = 0.0
                    while k < ends[i]:
                        total += _at(memory, sources[k])[0]
                        k += 1
                    result[i] = total
            elif kind == CUMSUM:
                a = _at(memory, row[3])
                for first in range(0, count, row[4]):
                    total = 0.0
                    for i in range(first, first + row[4]):
                        total += a[i]
                        result[i] = total
            elif kind == RETURN:
                a = _at(memory, row[3])
                for i in range(count):
                    out[i] = a[i]
            else:
                # What `pytensor_ops.Solve` and its `Adjoint` do, on pointers.
                n = shift(lists, row[3])
                rows, varying, given = (
                    n[0],
                    n[1],
                    (_at(memory, n[2]), _at(memory, n[3]), shift(lists, n[4])),
                )
                solution, status, room = shift(work, n[5]), shift(work, n[6]), shift(work, n[8])
                if kind == SOLVE:
                    report, state, tape_rows = (
                        native.integers(room),
                        TAPE_FULL,
                        TAPE_ROWS_PER_DAY * (rows + 8),
                    )
                    while state == TAPE_FULL and tape_rows * n[10] <= count:
                        tape = np.empty(tape_rows * n[10])
                        buffers = (solution, doubles(tape.ctypes.data), shift(room, 3), report)
                        sizes = (rows - 1, varying, tape_rows if n[10] else 0, _at(memory, n[9])[0])
                        state = _call_forward(n[7], sizes + given + buffers)
                        tape_rows *= 4
                    status[0], steps = state, report[2]
                    for i in range(0 if state == SOLVED else rows * n[11]):
                        solution[i] = 1.0
                elif status[0] == SOLVED:
                    recorded = (shift(lists, n[11]), solution, doubles(tape.ctypes.data))
                    gradients = (_at(memory, n[9]), result, shift(work, n[10]), room)
                    _call_backward(n[7], (rows - 1, varying, steps) + given + recorded + gradients)  # noqa: RUF005
                else:
                    for i in range(count):
                        result[i] = 0.0
        return min(len(tape), 0)  # Numba frees an array after its last use.

    return machine
