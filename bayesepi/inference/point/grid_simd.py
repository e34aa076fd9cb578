"""The squared error of a small discrete model at many points at once, in vector registers.

One solve is a chain of steps that each wait for the last, but neighbouring points of a grid take
the same steps. A point that plainly overdraws a compartment gets infinity. One that comes near any
other of the solver's checks gets NaN, and is left to the solver to judge.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numba import types

from bayesepi.compiler import native
from bayesepi.compiler.functions import kernel
from bayesepi.compiler.ir import Variable
from bayesepi.compiler.native import (
    DOUBLES,
    INTEGERS,
    CFunction,
    Pointer,
    doubles,
    integers,
    on_stack,
    shift,
)
from bayesepi.model.packing import end_to_end, packed
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.problem.graphs import graph_values
from bayesepi.problem.problem import Problem
from bayesepi.solver.system import System
from bayesepi.solver.vm.assembler import Program

LANES = 32
# handle, each lane's parameter vector -> each lane's error
SIGNATURE = types.int64(INTEGERS, DOUBLES, DOUBLES)


class _Handle(NamedTuple):
    """Counts, and the addresses of the kernel, the program and the arrays."""

    function: int
    program: int
    parameters: int
    days: int
    varying: int
    schedule: int
    slots: int
    columns: int
    sources: int
    data: int


HANDLE = native.offsets(_Handle)
_MAX_NUMBERS = 64
# Far more than the solver forgives as rounding.
_MARGIN = 1e-9


def suits(problem: Problem) -> bool:
    """Whether the model is small and discrete, its unknowns constant and its data read directly."""
    s = problem.structure
    return (
        s.discrete
        and not s.coords
        and not s.equilibrium
        and s.system.width + s.parameter_count <= _MAX_NUMBERS
        and not any(term.varies and term.is_random for term in problem.parameters.terms.values())
        and all(map(_is_direct, problem.observers.values()))
    )


def _is_direct(observer: ObservationModel) -> bool:
    given, windows = observer.observation, observer.windows
    is_altered = given.reporting is not None or given.delay is not None or given.weekday
    return not (is_altered or observer.reports.are_totals) and all(
        windows.until - windows.after == 1
    )


class Lockstep:
    """`handle` leads compiled code to the kernel, and to a program from a point to its parameters."""

    def __init__(self, problem: Problem, inputs: Mapping[str, Variable]) -> None:
        s, parameter_values = problem.structure, graph_values(problem, inputs)
        _, schedule, varying = packed(s, parameter_values, len(problem.axis))
        data = np.full((len(problem.dates), len(problem.observers)), np.nan)
        for column, observer in zip(data.T, problem.observers.values(), strict=True):
            column[observer.windows.until] = observer.observed
        sources = [s.columns[each.source].start for each in problem.observe.values()]
        self.program = Program(
            list(inputs.values()), [pt.as_tensor(end_to_end(s, parameter_values, 1)[0])]
        )
        self._function = _compiled(s.system)
        slots, sources_at = (np.array(x, dtype=np.int64) for x in (varying, sources))
        self._fields = [  # As in `_Handle`. The list keeps the arrays alive.
            *(self._function.address, self.program.handle, s.parameter_count, len(schedule) - 1),
            *(len(varying), np.ascontiguousarray(schedule), slots, len(sources), sources_at, data),
        ]
        self.handle = np.array(
            [x.ctypes.data if isinstance(x, np.ndarray) else x for x in self._fields], np.int64
        )


def _compiled(system: System) -> CFunction:
    all_rates = [*system.changes, *system.totals, *system.withdrawals]
    routines = [
        system.function(graphs).value for graphs in (system.initial, all_rates, system.outputs)
    ]
    sizes = replace(system.forward[1], workspace=max(routine.workspace for routine in routines))
    settings = (sizes, native.source_digest("inference"))
    functions = [routine.function for routine in routines]
    return kernel("lockstep", routines, settings, lambda: _errors(sizes, *functions), SIGNATURE)


def _errors(sizes: Any, initial: Any, rates: Any, outputs: Any) -> Any:
    n, width, row, count = sizes.states, sizes.width, sizes.row, sizes.parameters
    rate_count, workspace = width + n, sizes.workspace
    all_rows, all_parameters = row * LANES, count * LANES

    def errors(handle: Pointer, vectors: Pointer, out: Pointer) -> int:
        # Over (number, lane). One lane's numbers are copied to `y` and `p`, which cost no memory
        # once LLVM has turned the loop over lanes into vector instructions.
        rows, parameters, totals = on_stack(all_rows), on_stack(all_parameters), on_stack(LANES)
        y, p, k, work = on_stack(row), on_stack(count), on_stack(rate_count), on_stack(workspace)
        schedule, slots = doubles(handle[HANDLE.schedule]), integers(handle[HANDLE.slots])
        data, sources = doubles(handle[HANDLE.data]), integers(handle[HANDLE.sources])
        before, ruined = on_stack(all_rows), on_stack(LANES)
        for lane in range(LANES):
            for j in range(count):
                p[j] = vectors[lane * count + j]
                parameters[j * LANES + lane] = p[j]
            initial(0.0, y, p, y, work)
            for i in range(width):
                rows[i * LANES + lane] = y[i] if i < n else 0.0
            totals[lane], ruined[lane] = 0.0, 0.0
        for day in range(handle[HANDLE.days] + 1):
            is_step = day < handle[HANDLE.days]
            for j in range(handle[HANDLE.varying]):
                target, value = (
                    shift(parameters, slots[j] * LANES),
                    schedule[day * handle[HANDLE.varying] + j],
                )
                for lane in range(LANES):
                    target[lane] = value
            for lane in range(LANES):
                for j in range(count):
                    p[j] = parameters[j * LANES + lane]
                for i in range(width):
                    y[i] = rows[i * LANES + lane]
                outputs(float(day), y, p, shift(y, width), work)
                rates(float(day), y, p, k, work)
                plain, overdrawn = True, False
                for i in range(row):
                    before[i * LANES + lane] = y[i]
                    plain &= abs(y[i]) < math.inf
                for i in range(n):
                    plain &= (y[i] >= 0.0) & (k[width + i] <= y[i])
                    overdrawn |= k[width + i] > abs(y[i]) * (1.0 + _MARGIN) + _MARGIN
                for i in range(width):
                    rows[i * LANES + lane] = y[i] + k[i] if i < n else k[i]
                totals[lane] = totals[lane] if plain else math.nan
                ruined[lane] = 1.0 if overdrawn & is_step else ruined[lane]
            for j in range(handle[HANDLE.columns]):
                expected, value = (
                    shift(before, sources[j] * LANES),
                    data[day * handle[HANDLE.columns] + j],
                )
                if not math.isnan(value):
                    for lane in range(LANES):
                        totals[lane] += (expected[lane] - value) ** 2
        for lane in range(LANES):
            out[lane] = math.inf if ruined[lane] else totals[lane]
        return 0

    return native.jit_internal(errors)
