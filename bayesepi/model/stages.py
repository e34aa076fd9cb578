"""Compartments in stages, whose waiting times are Erlang: the linear chain of Hurtado and Kirosingh (2019).

Each of k stages is a compartment of its own, and the whole is an output. An exit at the rate r x whole
moves k r x stage from each stage to the next, and out of the last. The mean stay, and the share who
take each exit, are then what they would be without stages.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs

from bayesepi._errors import InputError
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.graphs import scalar_kind
from bayesepi.compiler.ir import Variable
from bayesepi.model.flows import NEXT_TO_NOBODY, along, at_sources
from bayesepi.model.structure import Flow, Structure
from bayesepi.solver.equations import Routes

# These only pick or rearrange the cells of their first input.
_REARRANGING = {
    "DimShuffle",
    "SpecifyShape",
    "Subtensor",
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
}


def names_of(whole: str, count: int) -> tuple[str, ...]:
    return tuple(f"{whole}_{number}" for number in range(1, count + 1))


def flows_for(
    s: Structure, source: str | None, target: str | None, routes: Routes, any_stage: bool, what: str
) -> tuple[list[Flow], list[Flow]]:
    """The flows that stand for one between wholes, and those that it causes from stage to stage."""
    entry = target and s.stages_of(target)[0]
    if source is None or source not in s.stages:
        return [along(s, source, entry, routes)], []
    stages, whole = s.stages[source], s.outputs[source].graph
    found = (_in_place_of(whole, s.compartments[name].graph, routes.rates) for name in stages)
    if not (rates := [each for each in found if each is not None]):
        raise InputError(
            f"{what} must be a rate per person times {source}, since {source} has stages. For a "
            f"number of people a {s.unit}, give capped=True."
        )
    if any_stage:
        return _from_each(s, source, target, routes, rates), []
    *onward, out = (replace(routes, rates=len(stages) * rate) for rate in rates)
    within = [
        along(s, stage, following, replace(each, targets=each.sources))
        for stage, following, each in zip(stages, stages[1:], onward, strict=False)
    ]
    return [along(s, stages[-1], entry, out)], within


def capped_flows_for(s: Structure, source: str, target: str | None, routes: Routes) -> list[Flow]:
    """Each stage is asked for its share of the whole's people."""
    rates = [routes.rates]
    if source in s.stages:
        people = [
            pt.maximum(s.compartments[name].graph, 0.0) + NEXT_TO_NOBODY
            for name in s.stages[source]
        ]
        shares = [at_sources(each / pt.add(*people), routes) for each in people]
        rates = [pt.specify_shape(routes.rates * x, routes.rates.type.shape) for x in shares]
    return [
        replace(each, demand=each.routes) for each in _from_each(s, source, target, routes, rates)
    ]


def _from_each(
    s: Structure, source: str, target: str | None, routes: Routes, rates: list[Variable]
) -> list[Flow]:
    """Those who only change stratum keep their stage."""
    entry = target and s.stages_of(target)[0]
    return [
        along(s, stage, stage if target == source else entry, replace(routes, rates=rate))
        for stage, rate in zip(s.stages_of(source), rates, strict=True)
    ]


def _in_place_of(whole: Variable, stage: Variable, rate: Variable) -> Variable | None:
    """`rate` with `stage` as the factor that `whole` was; None if it has no such factor.

    Any other use of the whole stays, as in a population's size or a crowded ward.
    """
    if rate is whole:
        return stage
    if (node := rate.owner) is None:
        return None
    kind, inputs = scalar_kind(node) or type(node.op).__name__, list(node.inputs)
    if kind in ("Add", "Sub", "Switch"):  # Each term must have it, unless it is 0.
        for position in range(kind == "Switch", len(inputs)):
            if not _is_zero(inputs[position]):
                inputs[position] = _in_place_of(whole, stage, inputs[position])
        return None if any(each is None for each in inputs) else node.op(*inputs)
    if kind == "Mul" or kind in ("TrueDiv", "Neg", "Cast", *_REARRANGING):
        for position in range(len(inputs) if kind == "Mul" else 1):
            if (factor := _in_place_of(whole, stage, inputs[position])) is not None:
                return node.op(*inputs[:position], factor, *inputs[position + 1 :])
    return None


def _is_zero(term: Variable) -> bool:
    is_constant = all(isinstance(each, Constant) for each in graph_inputs([term]))
    return is_constant and not np.any(evaluate([term], {})[0])
