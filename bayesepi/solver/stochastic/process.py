"""A model's equations as a random process: its routes as a table, and its rates as compiled code."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from bayesepi.compiler import blocks
from bayesepi.compiler.functions import Routine, kernel, size_of
from bayesepi.compiler.ir import Variable
from bayesepi.compiler.native import CFunction, Jitted, Pointer, integers, jit_internal, shift
from bayesepi.solver.buffers import REPORT_LENGTH, SOLVED
from bayesepi.solver.equations import Equations
from bayesepi.solver.equilibrium import Equilibrium
from bayesepi.solver.stochastic import steps, variates
from bayesepi.solver.stochastic.steps import NONE, Plan, Route

# A span that is longer than whole steps by under this share of one takes no step more.
_SLACK = 1e-4


@dataclass(frozen=True, eq=False)
class Process:
    """`totals` has for each transition the first column of its named flow, and `noises` any intensity."""

    equations: Equations
    totals: list[int | None]
    noises: list[Variable | None]
    is_discrete: bool

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def _rates(self) -> list[Variable]:
        own = [each.routes.rates for each in self.equations.transitions if each.routes]
        return [*own, *(each for each in self.noises if each is not None)]

    @cached_property
    def routes(self) -> list[tuple[int, Route]]:
        """Each with the number of its transition."""
        states, routes = self.equations.states, []
        firsts = dict(
            zip(states, accumulate((size_of([x]) for x in states), initial=0), strict=False)
        )
        rate, noise = 0, size_of(self._rates[: len(self.noises)])
        for number, each in enumerate(self.equations.transitions):
            assert each.routes is not None
            shape, total = each.routes.rates.type.shape, self.totals[number]
            has_noise = self.noises[number] is not None
            cells = (each.routes.sources, each.routes.targets)
            flat = (np.broadcast_to(NONE if x is None else x, shape).ravel() for x in cells)
            for leaves, enters in zip(*flat, strict=True):
                source = NONE if each.source is None else firsts[each.source] + leaves
                target = NONE if each.target is None else firsts[each.target] + enters
                counted = NONE if total is None else total + (leaves if target == NONE else enters)
                if source != target:
                    route = Route(source, target, counted, rate, noise if has_noise else NONE)
                    routes.append((number, route))
                rate, noise = rate + 1, noise + has_noise
        return sorted(routes, key=lambda each: each[1].source)

    @cached_property
    def _compiled(self) -> tuple[CFunction, int]:
        e = self.equations
        routines = [
            blocks.routine(e.time, e.states, e.parameters, results)
            for results in (self._rates, e.initial, e.outputs)
        ]
        if e.equilibrium:
            routines[1] = _at_equilibrium(e, routines[1])
        rates, initial, outputs = (each.function for each in routines)

        def build() -> Jitted:
            def model(
                which: int,
                lanes: int,
                t: float,
                y: Pointer,
                p: Pointer,
                out: Pointer,
                work: Pointer,
            ) -> int:
                if which == steps.RATES:
                    rates(lanes, t, y, p, out, work)
                elif which == steps.INITIAL:
                    initial(lanes, t, y, p, out, work)
                else:
                    outputs(lanes, t, y, p, out, work)
                return 0

            return jit_internal(model)

        workspace = max(each.workspace for each in routines)
        return kernel("stochastic model", routines, (), build, steps.MODEL), workspace

    @cached_property
    def sizes(self) -> Plan:
        e = self.equations
        states, width, row = accumulate(map(size_of, (e.states, e.totals, e.outputs)))
        counts = (size_of(self._rates), int(self.is_discrete), len(self.routes))
        return Plan(self._compiled[0].address, states, width, row, *counts)

    @cached_property
    def plan(self) -> np.ndarray:
        return np.array([*self.sizes, *(x for _, route in self.routes for x in route)], np.int64)

    def work(self) -> np.ndarray:
        """For one thread."""
        return np.zeros(variates.ROOM + self.sizes.rate_rows * blocks.LANES + self._compiled[1])


def _at_equilibrium(equations: Equations, given: Routine) -> Routine:
    """The deterministic steady state in the first lane, which alone is read; NaN if there is none."""
    n, settling = size_of(equations.states), Equilibrium(equations).settle
    fill, settle, stride = given.function, settling.function, blocks.LANES

    def initial(lanes: int, t: float, y: Pointer, p: Pointer, out: Pointer, work: Pointer) -> int:
        fill(lanes, t, y, p, out, work)
        for i in range(n):
            work[i] = out[i * stride]
        status = settle(work, p, shift(work, n + REPORT_LENGTH), integers(shift(work, n)))
        for i in range(n):
            out[i * stride] = work[i] if status == SOLVED else np.nan
        return 0

    workspace = max(given.workspace, n + REPORT_LENGTH + settling.workspace)
    return Routine(jit_internal(initial), workspace, settling.key and f"{given.key} {settling.key}")


def steps_between(times: np.ndarray, dt: float) -> np.ndarray:
    """For each row, the number of equal steps, of at most `dt`, from the one before."""
    return np.r_[0, np.ceil(np.diff(times) / dt - _SLACK).clip(1)].astype(np.int64)
