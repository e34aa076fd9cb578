"""Unknowns whose gradient misses a jump, in the model or in a derived parameter."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from bayesepi._random import stream
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.graphs import only_in_jumps
from bayesepi.compiler.ir import Variable
from bayesepi.model.doubts import missed_jump, no_gradient
from bayesepi.model.jumps import Point, jumping
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.term import Term

_POINTS = 40


def without_gradient(parameters: ParameterSet) -> Iterator[str]:
    """A message for each place where unknowns act through a jump, alone or beside a smooth effect."""
    s, system = parameters.structure, parameters.structure.system
    terms = {each.graph: parameters.terms[name] for name, each in s.parameters.items()}
    # Each flow apart, since a sum of large ones would hide a jump in its rounding error.
    rates = [rate for flow in s.flows for rate in (flow.leaving, flow.arriving)]
    graphs = [*rates, *s.derivatives.values(), *system.outputs, *system.initial]
    flat = [terms[x] for x in only_in_jumps(graphs, terms)]
    points = partial(_with_states, parameters, terms)
    yield from _messages(graphs, terms, flat, points, "m.t")
    for term in parameters.every_term:
        if formula := term.formula:
            result, terms = formula
            # Its own parts only: another parameter may also act smoothly, somewhere else.
            flat = [terms[x] for x in only_in_jumps([result], terms) if terms[x] in term.parts]
            yield from _messages([result], terms, flat, partial(_points, parameters, terms), "x")


def _messages(
    graphs: list[Variable],
    terms: Mapping[Variable, Term],
    flat: list[Term],
    points: Callable[[], list[Point]],
    other: str,
) -> Iterator[str]:
    if names := [term.slot.name for term in flat if term.is_estimated]:
        yield no_gradient(names, other)
    rest = [x for x, term in terms.items() if term.is_estimated and term not in flat]
    if names := [terms[x].slot.name for x in jumping(graphs, rest, points)]:
        yield missed_jump(names, other)


def _days(parameters: ParameterSet) -> np.ndarray:
    """The first, the last, and others at random."""
    shares = np.r_[0.0, 1.0, stream(0, "days").random(_POINTS - 2)]
    return shares * parameters.axis.times[-1]


def _points(parameters: ParameterSet, terms: Mapping[Variable, Term]) -> list[Point]:
    """The terms' values in draws from the priors, each on its own day."""
    free_values, columns = {**parameters.held, **parameters.draw(_POINTS, seed=0)}, {}
    for x, term in terms.items():
        with np.errstate(all="ignore"):
            value = term.by_date(free_values, parameters.axis)
        value = np.broadcast_to(value, (_POINTS, len(parameters.axis), value.shape[-1]))
        rows = np.searchsorted(parameters.axis.times, _days(parameters), side="right") - 1
        value = value[np.arange(_POINTS), rows]
        if x.ndim:
            shape = x.type.shape
            columns[x] = np.broadcast_to(value, (_POINTS, np.prod(shape))).reshape(-1, *shape)
        else:  # A derived parameter's function takes one stratum at a time.
            columns[x] = value[np.arange(_POINTS), np.arange(_POINTS) % value.shape[1]]
    return [{x: np.asarray(each[i]) for x, each in columns.items()} for i in range(_POINTS)]


def _with_states(parameters: ParameterSet, terms: Mapping[Variable, Term]) -> list[Point]:
    """With the time, and with states anywhere from a millionth of the largest at the start to all of it."""
    system, rng, points = parameters.structure.system, stream(0, "states"), list[Point]()
    for day, point in zip(_days(parameters), _points(parameters, terms), strict=True):
        given = {**point, system.time: np.array(day)}
        largest = max(1.0, *(np.abs(each).max() for each in evaluate(system.initial, given)))
        states = {x: np.asarray(largest * 1e-6 ** rng.random(x.type.shape)) for x in system.states}
        points.append(given | states)
    return points
