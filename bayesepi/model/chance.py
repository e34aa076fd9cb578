"""What a model must be like to become a random process of whole people."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesepi._errors import InputError, listed
from bayesepi.compiler.from_pytensor import evaluate, tabulate
from bayesepi.compiler.ir import UnsupportedGraph
from bayesepi.model.structure import Flow, Structure
from bayesepi.solver.equations import Routes
from bayesepi.timeline.moments import SHORT_TIMES, require_span

_MIN_STEP = 1e-6
# As a share of a stage's length.
_LONG_STEP = 0.1


def made_stochastic(s: Structure, dt: Any) -> Structure:
    if s.discrete and dt not in (None, 1):
        raise InputError(f"A discrete model takes one step a {s.unit}. Leave out dt=.")
    dt = 1 if s.discrete else SHORT_TIMES[s.unit] if dt is None else require_span("dt", dt)
    if dt < _MIN_STEP:
        raise InputError(f"dt is in the model's unit, and at least {_MIN_STEP:g}; got {dt:g}.")
    s = replace(s, dt=float(dt), flows=tuple(_with_routes(s, flow) for flow in s.flows))
    require_whole_people(s)
    return s


def require_whole_people(s: Structure) -> None:
    if s.derivatives:
        raise InputError(
            f"{listed(s.derivatives)} has an m.derivative, which does not say who moves where, so it "
            "cannot be made stochastic. Write it as flows, with None for the outside world."
        )
    rates = [each.routes.rates for each in s.system.transitions if each.routes]
    noises = [flow.noise for flow in s.flows if flow.noise is not None]
    try:
        tabulate(s.symbols, [*rates, *noises, *s.system.initial, *s.system.outputs])
    except UnsupportedGraph as error:
        raise InputError(
            f"The model {s.name!r} cannot be made stochastic because it uses {error}. Rewrite that "
            "part with elementwise functions, sums, products and indexing."
        ) from None


def _with_routes(s: Structure, flow: Flow) -> Flow:
    """A file holds only what leaves and what arrives in each stratum, which tells all if there is one."""
    if flow.routes is not None:
        return flow
    if any(s.compartments[end].size > 1 for end in (flow.source, flow.target) if end):
        raise InputError(
            "A saved fit does not hold who moves between which strata, so its model cannot be made "
            "stochastic. Build the model again."
        )
    source, target = (None if end is None else np.array(0) for end in (flow.source, flow.target))
    return replace(flow, routes=Routes(flow.leaving, source, target))


def about_the_step(s: Structure, parameter_values: Mapping[str, np.ndarray]) -> Iterator[str]:
    """A warning if a stage is so short that the step lengthens it by over a twentieth."""
    point = {each.graph: np.ones(each.shape) for each in s.compartments.values()}
    point[s.time] = np.array(0.0)
    for name, each in s.parameters.items():
        highest = parameter_values[name].max(axis=(0, 1))
        point[each.graph] = np.broadcast_to(highest, each.size).reshape(each.shape)
    stages = {flow.target for flow in s.flows if flow.target}
    for name, each in s.compartments.items():
        exits = [f.leaving for f in s.flows if f.source == name != f.target and not f.infection]
        if s.discrete or not exits or name not in stages:
            continue
        # What one person more adds is a rate per person, even beside a flow of so many a day.
        one, two = (
            sum(evaluate(exits, point | {each.graph: np.full(each.shape, n)})) for n in (1.0, 2.0)
        )
        if (per_step := float(np.max(two - one)) * (s.dt or 0)) > _LONG_STEP + 1e-9:
            yield (
                f"With steps of {s.dt:.4g}, people stay in {name} {per_step / -np.expm1(-per_step) - 1:.0%} "
                "longer than its rates say. Unless the step is part of your model, give "
                f"m.stochastic(dt={(s.dt or 0) * _LONG_STEP / 2 / per_step:.1g})."
            )
            return


def require_deterministic(s: Structure, user: str) -> Structure:
    if s.is_stochastic:
        raise InputError(
            f"{user} needs a deterministic model. Give the one that .stochastic() was called on; a "
            "stochastic one is for be.simulate, be.particle_filter and be.fit with sampler='pmmh'."
        )
    return s
