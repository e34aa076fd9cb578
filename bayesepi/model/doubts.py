"""Things in a model that can be solved, but that do not do what they seem to."""

from collections.abc import Iterator

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, graph_inputs, toposort

from bayesepi._errors import listed
from bayesepi.compiler.graphs import scalar_kind
from bayesepi.compiler.ir import Variable
from bayesepi.model.immunity import drivers
from bayesepi.model.structure import Structure
from bayesepi.model.symbols import warnings_about


def about_time(s: Structure) -> Iterator[str]:
    system = s.system
    waves = (node for node in toposort(system.changes) if scalar_kind(node) in ("Sin", "Cos"))
    if s.equilibrium and any(s.time in ancestors(node.inputs) for node in waves):
        yield (
            "The rates follow a cycle, but equilibrium=True starts at the steady state of the start "
            "date's rates, which is not on the model's own cycle. Start some years before the data."
        )
    # A lookup that `lookups` cannot see, as in a pandas Series, leaves only this trace.
    is_used = s.time in ancestors([*system.changes, *system.outputs, *system.initial])
    if getattr(s.time.tag, "was_asked_for", False) and not is_used and not warnings_about([s.time]):
        yield (
            "m.t was used in writing the model, but no rate or output depends on it. A set or a dict "
            "cannot look up a symbol: write pt.switch(pt.eq(m.t // 1, 5), a, b), or give a dated Series."
        )


def about_infection(s: Structure) -> Iterator[str]:
    """Flows that seem to be marked wrongly, so that R0 and Rt count too few or too many infections."""
    marked = [flow for flow in s.flows if flow.infection]
    entries = {flow.target for flow in marked}
    susceptible = {flow.source for flow in marked} - entries - {None}
    infectious = set().union(*(drivers(s, flow) - {flow.source} for flow in marked)) - susceptible
    for flow in s.flows:
        route = f"The flow from {flow.source} to {flow.target}"
        if flow.infection and flow.source in entries and drivers(s, flow) == {flow.source}:
            yield (
                f"{route} is marked as an infection, but only moves on people who are infected "
                "already. R0 and Rt then count each case twice over. Leave out its infection=True."
            )
        elif (
            not flow.infection
            and flow.source in susceptible
            and drivers(s, flow) & infectious
            and _onward(s, flow.target, susceptible) & infectious
        ):
            yield (
                f"{route} looks like an infection, but is not marked as one, so R0, Rt and the growth "
                "rate leave it out. Give it infection=True."
            )


def _onward(s: Structure, name: str | None, susceptible: set[str | None]) -> set[str | None]:
    """A compartment, and those that its people can reach without being susceptible again."""
    reached = {name} - susceptible - {None}
    while (
        more := {f.target for f in s.flows if f.source in reached} - susceptible - {None} - reached
    ):
        reached |= more
    return reached


def stage_rates(s: Structure) -> list[str]:
    """The parameters that are, by themselves, the rate at which infected people move on."""
    marked = [flow for flow in s.flows if flow.infection]
    susceptible = {flow.source for flow in marked} - {flow.target for flow in marked}
    infected = set().union(*(_onward(s, flow.target, susceptible) for flow in marked))
    moves = [flow for flow in s.flows if flow.source in infected and not flow.infection]

    def is_rate_of(rate: Variable, source: str, leaving: Variable) -> bool:
        stages = len(s.stages_of(s.whole_of(source)))
        return _is_product(leaving, rate, s.compartments[source].graph, stages)

    return [
        name
        for name, rate in s.parameters.items()
        if any(is_rate_of(rate.graph, f.source or "", f.leaving) for f in moves)
    ]


def _is_product(graph: Variable, one: Variable, other: Variable, stages: int) -> bool:
    """With stages, their number is a third factor."""
    operations = {scalar_kind(node) for node in toposort([graph])} - {None, "Cast"}
    inputs = set(graph_inputs([graph]))
    numbers = [np.asarray(x.data).tolist() for x in inputs if isinstance(x, Constant)]
    symbols = {x for x in inputs if not isinstance(x, Constant)}
    return operations == {"Mul"} and symbols == {one, other} and numbers in ([], [stages])


def no_gradient(names: list[str], other: str) -> str:
    return (
        f"{listed(names)} is estimated, but acts only through a comparison or a rounding, so its "
        "gradient is 0. NUTS, the Laplace approximation and least squares cannot follow it, and more "
        f"draws will not help. {_gradual(names[0], other)}"
    )


def missed_jump(names: list[str], other: str) -> str:
    return (
        f"{listed(names)} is estimated, and sets where a value jumps. Its gradient misses the jump, "
        "so NUTS, the Laplace approximation and least squares can stall or settle in the wrong "
        f"place. {_gradual(names[0], other)}"
    )


def _gradual(name: str, other: str) -> str:
    smooth = f"b + (a - b) * pt.sigmoid(({name} - {other}) / width)"
    smooth = f"m.ramp({name}, a, b, width)" if other == "m.t" else smooth
    return (
        f"Make the change gradual: for pt.switch({other} < {name}, a, b), write "
        f"{smooth}, with a width such as 1."
    )
