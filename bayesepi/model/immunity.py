"""Compartments that lie on both sides of infection: people come to them by it, and can catch it again."""

from collections.abc import Collection, Iterable

from pytensor.graph.traversal import walk

from bayesepi.compiler.graphs import scalar_kind
from bayesepi.compiler.ir import Variable
from bayesepi.model.structure import Flow, Structure


def reinfected(s: Structure) -> dict[str, set[str]]:
    """Each susceptible compartment that only infection fills, with the others of its population."""
    marked = [flow for flow in s.flows if flow.infection]
    entries = {flow.target for flow in marked if flow.target}
    sources = {flow.source for flow in marked if flow.source} - entries
    moves = [flow for flow in s.flows if not flow.infection]
    recovered = sources & _reached(moves, entries, sources)
    born = {flow.target for flow in moves if flow.target and not flow.source}
    # The births or the vaccinated may join them.
    otherwise = _reached(moves, born | (sources - recovered), sources)
    found = {name: (sources - recovered) & _population(s, name) for name in recovered - otherwise}
    return {name: naive for name, naive in sorted(found.items()) if naive}


def relapsing(s: Structure) -> set[str]:
    """Those of them whose people are still infected, as they can fall ill without a new infection.

    An unmarked flow from the susceptibles, such as spillover from animals, looks the same. But that
    would leave every susceptible compartment of the population.
    """
    marked = [flow for flow in s.flows if flow.infection]
    entries = {flow.target for flow in marked if flow.target}
    sources = {flow.source for flow in marked if flow.source} - entries
    moves = [flow for flow in s.flows if not flow.infection]
    infected = _reached(moves, entries, sources) - sources
    ill = {name for name in infected if name in entries or name in _read_by(s, marked)}

    def falls_ill(name: str) -> bool:
        return bool(_reached(moves, [name], sources) & ill)

    return {
        name
        for name, naive in reinfected(s).items()
        if falls_ill(name) and any(each in s.initial and not falls_ill(each) for each in naive)
    }


def drivers(s: Structure, flow: Flow) -> set[str]:
    """The compartments in a flow's rate, but for those that only divide it, as a population does."""

    def numerators(variable: Variable) -> list[Variable]:
        node = variable.owner
        return node.inputs[: 1 if scalar_kind(node) == "TrueDiv" else None] if node else []

    used = set(walk([flow.leaving], numerators))
    return {name for name, each in s.compartments.items() if each.graph in used}


def _read_by(s: Structure, flows: Iterable[Flow]) -> set[str]:
    return set().union(*(drivers(s, flow) for flow in flows))


def _reached(moves: list[Flow], first: Iterable[str], stops: Collection[str]) -> set[str]:
    """Those that people can move on to. They go no further than any of the `stops`."""
    reached = leaving = set(first)
    while more := {f.target for f in moves if f.source in leaving and f.target} - reached:
        reached, leaving = reached | more, more.difference(stops)
    return reached


def _population(s: Structure, name: str) -> set[str]:
    """The compartments that flows join it to."""
    pairs = [{flow.source, flow.target} for flow in s.flows if flow.source and flow.target]
    joined = {name}
    while more := {x for pair in pairs if pair & joined for x in pair} - joined:
        joined |= more
    return joined
