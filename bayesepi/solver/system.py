"""Equations with a stepper, and the two C functions that they compile to."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesepi.compiler import hoisting
from bayesepi.compiler.functions import Function, Routine, kernel, size_of
from bayesepi.compiler.ir import Variable
from bayesepi.compiler.native import CFunction, Jitted
from bayesepi.solver import adjoint, time_loop
from bayesepi.solver.buffers import BACKWARD, FORWARD, Sizes
from bayesepi.solver.equations import Equations
from bayesepi.solver.equilibrium import Equilibrium
from bayesepi.solver.steppers.base import Stepper


@dataclass(frozen=True, eq=False)
class System(Equations):
    """Nothing compiles until `forward` or `backward` is asked for."""

    stepper: Stepper
    # It only sizes the tape.
    days_per_unit: float = 1.0

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code stays behind; another process finds it in the disk cache.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def is_compiled(self) -> bool:
        return "forward" in self.__dict__

    @cached_property
    def width(self) -> int:
        """The length of a row of the solution."""
        return size_of([*self.states, *self.totals, *self.outputs])

    def function(self, results: Sequence[Variable]) -> Function:
        """Other expressions of the same variables."""
        return Function(self.time, self.states, self.parameters, results)

    @cached_property
    def _rates(self) -> tuple[Function, Function]:
        """The coefficients from the parameters, and all the rates from both."""
        rates, definitions = hoisting.with_coefficients(
            [self.time, *self.states],
            self.parameters,
            [*self.changes, *self.totals, *self.stepper.further_rates(self)],
        )
        sources = {}
        for coefficient, definition in definitions.items():
            used = set(ancestors([definition]))
            sources[coefficient] = [k for k, x in enumerate(self.parameters) if x in used]
        kept = self.stepper.worth_keeping(self.states, rates)
        return (
            Function(self.time, [], self.parameters, list(definitions.values())),
            Function(
                self.time, self.states, [*self.parameters, *definitions], rates, kept, sources
            ),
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
        sizes = Sizes(*[*map(size_of, groups), max(routine.workspace for routine in routines)])
        # The adjoint's loop borrows a state's length of the stepper's scratch.
        scratch = max(self.stepper.scratch(sizes), sizes.states)
        return replace(sizes, stepper_scratch=scratch, tape_row=self.stepper.tape_row(sizes))

    @cached_property
    def forward(self) -> tuple[CFunction, Sizes]:
        """The solver, with the signature `buffers.FORWARD`."""
        routines = [
            each.value for each in (*self._rates, *map(self.function, (self.initial, self.outputs)))
        ]
        routines += self.stepper.further_routines(self)
        prepare, rates, initial, outputs, *further = (routine.function for routine in routines)
        settle = None
        if self.equilibrium:
            routines.append(Equilibrium(self).settle)
            settle = routines[-1].function
        sizes = self._sizes(routines)
        is_signed = [derivative is not None for derivative in self.derivatives]
        signed = np.repeat(is_signed, [size_of([x]) for x in self.states])

        def build() -> Jitted:
            advance = self.stepper.advance(sizes, rates, self, *further)
            return time_loop.forward_loop(sizes, prepare, initial, outputs, advance, signed, settle)

        settings = (sizes, self.stepper, signed.tobytes(), self.uses_time)
        return kernel("forward", routines, settings, build, FORWARD), sizes

    @cached_property
    def backward(self) -> tuple[CFunction, Sizes]:
        """The adjoint, with the signature `buffers.BACKWARD`."""
        coefficients, all_rates = self._rates
        integrated = replace(
            all_rates, results=all_rates.results[: len(self.states) + len(self.totals)]
        )
        initial = self.function(self.initial).pullback
        routines = [
            coefficients.value,
            coefficients.pullback,
            Equilibrium(self).pullback(initial) if self.equilibrium else initial,
            self.function(self.outputs).pullback,
            integrated.pullback,
        ]
        *daily, rates = (routine.function for routine in routines)
        sizes = self._sizes(routines)

        def build() -> Jitted:
            return adjoint.backward_loop(sizes, self.stepper.step_backward(sizes, rates), *daily)

        return kernel("backward", routines, (sizes, self.stepper), build, BACKWARD), sizes
