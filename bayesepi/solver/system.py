"""A system of differential or difference equations, and its compiled kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesepi.compiler import hoisting, native
from bayesepi.compiler.functions import Map, Routine, size_of
from bayesepi.compiler.ir import Variable
from bayesepi.compiler.native import CFunction
from bayesepi.solver import adjoint, time_loop
from bayesepi.solver.time_loop import Sizes

_kernels: dict[str, CFunction] = {}


def kernel(
    name: str,
    routines: Sequence[Routine],
    settings: object,
    build: Callable[[], Any],
    signature: Any,
) -> CFunction:
    """The C function that `build` defines, compiled once for each distinct set of graphs."""
    if any(routine.key is None for routine in routines):
        return CFunction(build(), signature, None)
    sources = native.source_digest()
    key = native.digest(name, sources, settings, [routine.key for routine in routines])
    if key not in _kernels:
        _kernels[key] = CFunction(build(), signature, key)
    return _kernels[key]


@dataclass(frozen=True, eq=False)
class System:
    """Graphs over `time`, `states` and `parameters`, all of static shape.

    `changes` is each state's derivative, or its change in a day where `withdrawals` is given; a
    discrete step fails if it withdraws more than a state holds. `totals` are rates that are added
    up over each day. A state fails by falling below zero unless it is `signed`.
    """

    time: Variable
    states: Sequence[Variable]
    parameters: Sequence[Variable]
    initial: Sequence[Variable]
    changes: Sequence[Variable]
    totals: Sequence[Variable]
    outputs: Sequence[Variable]
    signed: Sequence[bool]
    withdrawals: Sequence[Variable] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code stays behind; another process finds it in the disk cache.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def discrete(self) -> bool:
        return self.withdrawals is not None

    @property
    def is_compiled(self) -> bool:
        return "forward" in self.__dict__

    @cached_property
    def width(self) -> int:
        """The length of a row of the solution."""
        return size_of([*self.states, *self.totals, *self.outputs])

    def map(self, results: Sequence[Variable]) -> Map:
        """Other expressions of the same variables."""
        return Map(self.time, self.states, self.parameters, results)

    @cached_property
    def _rates(self) -> tuple[Map, Map]:
        """The coefficients from the parameters, and all the rates from both."""
        rates, definitions = hoisting.with_coefficients(
            [self.time, *self.states],
            self.parameters,
            [*self.changes, *self.totals, *(self.withdrawals or [])],
        )
        sources = {}
        for coefficient, definition in definitions.items():
            used = set(ancestors([definition]))
            sources[coefficient] = [k for k, x in enumerate(self.parameters) if x in used]
        kept = [] if self.discrete else hoisting.worth_keeping(self.states, rates)
        return (
            Map(self.time, [], self.parameters, list(definitions.values())),
            Map(self.time, self.states, [*self.parameters, *definitions], rates, kept, sources),
        )

    def _sizes(self, routines: Sequence[Routine]) -> Sizes:
        prepare, rates = self._rates
        groups = (
            self.states,
            self.totals,
            self.outputs,
            self.parameters,
            prepare.results,
            rates.kept,
        )
        return Sizes(*[*map(size_of, groups), max(routine.workspace for routine in routines)])

    @cached_property
    def forward(self) -> tuple[CFunction, Sizes]:
        """The solver, with the signature `time_loop.FORWARD`."""
        routines = [
            each.value for each in (*self._rates, *map(self.map, (self.initial, self.outputs)))
        ]
        prepare, rates, initial, outputs = (routine.function for routine in routines)
        sizes = self._sizes(routines)
        signed = np.repeat(self.signed, [size_of([x]) for x in self.states])
        uses_time = self.time in ancestors([*self.changes, *self.totals])

        def build() -> Any:
            if self.discrete:
                advance = time_loop.discrete_step(sizes, rates)
            else:
                advance = time_loop.runge_kutta_steps(sizes, rates, uses_time)
            return time_loop.forward_loop(sizes, prepare, initial, outputs, advance, signed)

        settings = (sizes, self.discrete, signed.tobytes(), uses_time)
        return kernel("forward", routines, settings, build, time_loop.FORWARD), sizes

    @cached_property
    def backward(self) -> tuple[CFunction, Sizes]:
        """The adjoint, with the signature `adjoint.BACKWARD`."""
        coefficients, all_rates = self._rates
        integrated = replace(
            all_rates, results=all_rates.results[: len(self.states) + len(self.totals)]
        )
        maps = (coefficients, self.map(self.initial), self.map(self.outputs), integrated)
        routines = [coefficients.value, *(each.pullback for each in maps)]
        *daily, rates = (routine.function for routine in routines)
        sizes = self._sizes(routines)

        def build() -> Any:
            one_day = adjoint.map_step_back if self.discrete else adjoint.runge_kutta_steps_back
            return adjoint.backward_loop(sizes, one_day(sizes, rates), *daily)

        settings = (sizes, self.discrete)
        return kernel("backward", routines, settings, build, adjoint.BACKWARD), sizes
