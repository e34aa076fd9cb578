"""What a model is made of, and the system of equations that follows from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.compiler.ir import Variable
from bayesepi.solver import equilibrium
from bayesepi.solver.equations import Routes, Transition, added_up
from bayesepi.solver.steppers.discrete import Discrete
from bayesepi.solver.steppers.tsit5 import Tsit5
from bayesepi.solver.stochastic.process import Process
from bayesepi.solver.system import System
from bayesepi.timeline.moments import DAYS_IN

Coords = Mapping[str, tuple[Any, ...]]


@dataclass(frozen=True)
class Quantity:
    """A named graph over some of the model's dimensions."""

    name: str
    dims: tuple[str, ...]
    graph: Variable

    @property
    def shape(self) -> tuple[int, ...]:
        return self.graph.type.shape

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def axes(self) -> tuple[str, ...]:
        """Distinct names for the axes: the second axis of an age by age matrix is `age_2`."""
        return tuple(f"{d}_2" if d in self.dims[:i] else d for i, d in enumerate(self.dims))

    def labels(self, coords: Coords) -> dict[str, list[Any]]:
        return {axis: list(coords[dim]) for axis, dim in zip(self.axes, self.dims, strict=True)}


@dataclass(frozen=True)
class Flow:
    """People per day between compartments; None is the outside world.

    `leaving` and `arriving` have the shapes of the source and the target. They differ only where
    people change stratum on the way, and `routes` then says who goes where. `noise` is in the shape
    of the routes' rates. A capped flow's `demand` is what it would take if the source never ran short.
    """

    source: str | None
    target: str | None
    leaving: Variable
    arriving: Variable
    name: str | None = None
    infection: bool = False
    routes: Routes | None = None
    noise: Variable | None = None
    demand: Routes | None = None


@dataclass(frozen=True, eq=False)
class Structure:
    """One state of a model. `Model` replaces it at every change, so a fit can keep the one it used."""

    name: str
    discrete: bool
    coords: Coords
    tolerance: float
    time: Variable
    compartments: Mapping[str, Quantity] = field(default_factory=dict)
    parameters: Mapping[str, Quantity] = field(default_factory=dict)
    pulses: frozenset[str] = frozenset()
    flows: tuple[Flow, ...] = ()
    derivatives: Mapping[str, Variable] = field(default_factory=dict)
    initial: Mapping[str, Variable] = field(default_factory=dict)
    outputs: Mapping[str, Quantity] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    unit: str = "day"
    # The longest step, if the model is stochastic. `system` is then the deterministic one behind it.
    dt: float | None = None
    # The compartments that make up each one that has stages. The whole is among the `outputs`.
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Whether it starts at the steady state that `initial` leads to.
    equilibrium: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def symbols(self) -> list[Variable]:
        """Time, the compartments and the parameters: all that a graph may depend on."""
        quantities = [*self.compartments.values(), *self.parameters.values()]
        return [self.time, *(quantity.graph for quantity in quantities)]

    @cached_property
    def totals(self) -> dict[str, Quantity]:
        """The named flows, each counted where it arrives. Flows that share a name are added up."""
        totals: dict[str, Quantity] = {}
        for flow in self.flows:
            if flow.name is not None:
                rate = flow.arriving if flow.target else flow.leaving
                if flow.name in totals:
                    rate = totals[flow.name].graph + rate
                dims = self.compartments[flow.target or flow.source or ""].dims
                totals[flow.name] = Quantity(flow.name, dims, rate)
        return totals

    @cached_property
    def results(self) -> dict[str, Quantity]:
        """What a solution holds, in its order."""
        return {**self.compartments, **self.totals, **self.outputs}

    @cached_property
    def wholes(self) -> dict[str, Quantity]:
        """The compartments as they were declared, each with its stages added up."""
        known = {**self.compartments, **self.outputs}
        return {name: known[name] for name in map(self.whole_of, self.compartments)}

    @cached_property
    def shown(self) -> dict[str, Quantity]:
        """The results that a user gets: all but the stages."""
        return {**self.wholes, **self.totals, **self.outputs}

    def whole_of(self, compartment: str) -> str:
        return next((name for name, own in self.stages.items() if compartment in own), compartment)

    def stages_of(self, whole: str) -> tuple[str, ...]:
        return self.stages.get(whole, (whole,))

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each result lies in a row of the solution."""
        return _end_to_end(self.results.values())

    @cached_property
    def slots(self) -> dict[str, slice]:
        """Where each parameter lies in the solver's parameter vector."""
        return _end_to_end(self.parameters.values())

    @property
    def parameter_count(self) -> int:
        return sum(parameter.size for parameter in self.parameters.values())

    def slot_indices(self, names: Iterable[str]) -> np.ndarray:
        """The positions of some parameters in the parameter vector, end to end."""
        every = np.arange(self.parameter_count)
        return np.concatenate([every[:0], *(every[self.slots[name]] for name in names)])

    def added_up(self, name: str, terms: Iterable[Variable]) -> Variable:
        """A sum with the shape of the compartment `name`."""
        return added_up(self.compartments[name].graph, terms)

    def outflow(self, name: str) -> Variable:
        return self.system.withdrawals[list(self.compartments).index(name)]

    def change(self, name: str) -> Variable:
        """The right-hand side of one compartment."""
        return self.system.changes[list(self.compartments).index(name)]

    def initial_state(self) -> list[Variable]:
        return [
            self.added_up(name, [self.initial[name]] if name in self.initial else [])
            for name in self.compartments
        ]

    @cached_property
    def system(self) -> System:
        if not self.flows and not self.derivatives:
            raise InputError(
                f"Nothing moves in the model {self.name!r}. Add m.flow(source, target, rate) "
                "or m.derivative(compartment, expression)."
            )
        count = sum(each.size for each in self.compartments.values())
        if self.equilibrium and count > equilibrium.MAX_STATES:
            raise InputError(
                f"equilibrium=True takes at most {equilibrium.MAX_STATES} states, and the model has "
                f"{count:,}. Merge some strata, or start long before the data."
            )
        states = {name: each.graph for name, each in self.compartments.items()}
        ends: dict[Any, Variable] = {None: None, **states}
        return System(
            time=self.time,
            states=list(states.values()),
            parameters=[each.graph for each in self.parameters.values()],
            initial=self.initial_state(),
            transitions=[
                Transition(ends[f.source], ends[f.target], f.leaving, f.arriving, f.routes)
                for f in self.flows
            ],
            derivatives=[self.derivatives.get(name) for name in states],
            totals=[each.graph for each in self.totals.values()],
            outputs=[each.graph for each in self.outputs.values()],
            stepper=Discrete() if self.discrete else Tsit5(),
            days_per_unit=DAYS_IN[self.unit],
            equilibrium=self.equilibrium,
        )

    @property
    def is_stochastic(self) -> bool:
        return self.dt is not None

    @cached_property
    def process(self) -> Process:
        totals = [None if f.name is None else self.columns[f.name].start for f in self.flows]
        return Process(self.system, totals, [flow.noise for flow in self.flows], self.discrete)

    @cached_property
    def _parts(self) -> dict[frozenset[str], tuple[System, list[str]]]:
        return {}

    def system_for(self, wanted: Iterable[str]) -> tuple[System, list[str]]:
        """The system without what has no effect on the `wanted` results, and the results it keeps."""
        key, whole = frozenset(wanted), self.system
        if whole.stepper.needs_all_states or self.equilibrium:
            return whole, list(self.results)
        if key not in self._parts:
            needed = set(key) | {next(iter(self.compartments))}
            graphs = {name: each.graph for name, each in self.results.items()}
            graphs |= dict(zip(self.compartments, whole.changes, strict=True))
            while True:
                used = set(ancestors([graphs[name] for name in needed]))
                more = {name for name, each in self.compartments.items() if each.graph in used}
                if more <= needed:
                    break
                needed |= more
            groups = dict.fromkeys(("states", "initial", "derivatives"), self.compartments)
            groups |= {"totals": self.totals, "outputs": self.outputs}
            kept: dict[str, Any] = {
                part: [
                    x for x, name in zip(getattr(whole, part), names, strict=True) if name in needed
                ]
                for part, names in groups.items()
            }
            self._parts[key] = (
                replace(whole, **kept),
                [name for name in self.results if name in needed],
            )
        return self._parts[key]

    def parameters_in(self, graphs: Iterable[Variable]) -> list[str]:
        """The parameters that some graphs depend on."""
        used = set(ancestors(list(graphs)))
        return [name for name, each in self.parameters.items() if each.graph in used]

    def complete(self, params: Mapping[str, Any] | None) -> dict[str, Any]:
        """`params` with the model's defaults, refusing unknown and missing names."""
        values = self.with_defaults(params)
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(
                f"The model {self.name!r} has no value for {listed(missing)}. Add "
                f"{'it' if len(missing) == 1 else 'them'} to params."
            )
        return {name: values[name] for name in self.parameters}

    def with_defaults(self, params: Mapping[str, Any] | None) -> dict[str, Any]:
        params = {} if params is None else params
        if not hasattr(params, "keys"):
            raise InputError(f"params must be a dict from names to values; got {params!r}.")
        for name in params.keys():  # noqa: SIM118 (a Series iterates over its values)
            if name not in self.parameters:
                raise unknown_name("parameter", name, self.parameters)
        return {**self.defaults, **params}

    def require_time_is_free(self) -> None:
        """Without a calendar, results lie over the dimension `time`."""
        if "time" in (*self.coords, *self.results, *self.parameters):
            raise InputError(
                "Without a calendar, results lie over 'time', and the model has that name too. Rename it."
            )

    def labelled(self, name: str, values: np.ndarray, leading: Mapping[str, Any]) -> xr.DataArray:
        """One result, cut from solutions over (..., column), with its labels."""
        result = self.results[name]
        values = values[..., self.columns[name]].reshape(*values.shape[:-1], *result.shape)
        coords = {**leading, **result.labels(self.coords)}
        return xr.DataArray(values, dims=list(coords), coords=coords, name=name)


def _end_to_end(quantities: Iterable[Quantity]) -> dict[str, slice]:
    places, offset = {}, 0
    for quantity in quantities:
        places[quantity.name] = slice(offset, offset + quantity.size)
        offset += quantity.size
    return places
