"""A few steps of a model in NumPy, to refuse impossible values before anything compiles."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph

from bayesepi._errors import InputError, listed, warn
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.ir import Variable
from bayesepi.model.failures import describe_failure
from bayesepi.parameters.parameter_set import ParameterSet, Values
from bayesepi.solver import buffers
from bayesepi.timeline.moments import format_date

# A tail of a prior may be impossible, which only truncates it. More than this share is a mistake.
_MAX_IMPOSSIBLE = 0.25


@dataclass(frozen=True)
class Loss:
    """A share of the prior that the model rules out, why, and the parameters that are to blame."""

    share: float
    reason: str
    parameters: list[str]


def preflight(
    parameters: ParameterSet, parameter_values: Values, count: int
) -> tuple[list[np.ndarray], list[Loss]]:
    """Check `count` draws of the values. Raises for a mistake.

    Returns each compartment's initial values over (draw, ...), and the smaller losses.
    """
    s = parameters.structure
    names = list(s.compartments)
    batches = {x: pt.tensor(shape=(None, *x.type.shape)) for x in s.symbols[1:]}

    def run(graphs: list[Variable], day: int, state: list[np.ndarray]) -> list[np.ndarray]:
        given = dict(zip(batches.values(), state, strict=False)) | {s.time: np.array(float(day))}
        for name, each in s.parameters.items():
            value = parameter_values[name][:, min(day, parameter_values[name].shape[1] - 1)]
            given[batches[each.graph]] = np.broadcast_to(value, (count, each.size)).reshape(
                count, *each.shape
            )
        results = evaluate(vectorize_graph(graphs, batches), given)
        return [
            np.broadcast_to(x, (count, *g.type.shape)) for x, g in zip(results, graphs, strict=True)
        ]

    def loss(bad: np.ndarray, name: str, status: int, day: int, graph: Variable) -> Loss:
        bad = bad.reshape(count, -1)
        column = s.columns[name].start + int(bad.sum(axis=0).argmax())
        reason = describe_failure(s, status, format_date(parameters.axis.dates[day]), column)
        return Loss(float(bad.any(axis=1).mean()), reason, s.parameters_in([graph]))

    def refuse(lost: Loss) -> InputError:
        if lost.share == 1 and not any(len(parameter_values[name]) > 1 for name in lost.parameters):
            of = f" of {listed(lost.parameters)}" * bool(lost.parameters)
            return InputError(f"With these values{of}, {lost.reason}")
        return InputError(f"In {lost.share:.0%} of draws from the priors, {lost.reason}")

    losses = []
    initial = state = run(list(s.system.initial), 0, [])
    for name, people in zip(names, state, strict=True):
        if name not in s.derivatives and (people < 0).any():
            lost = loss(people < 0, name, buffers.NEGATIVE_START, 0, s.initial[name])
            if lost.share > _MAX_IMPOSSIBLE or any(
                (parameter_values[p] < 0).any() for p in lost.parameters
            ):
                raise refuse(lost)
            losses.append(lost)
    if s.equilibrium:  # The checks below would be of a state that the model does not start in.
        return initial, losses
    if s.is_stochastic:
        _require_people(names, initial, count)
    valid = np.ones(count, dtype=bool)
    for day in range(min(len(names), len(parameters.axis) - 1) if s.discrete else 0):
        results = run([*s.system.changes, *s.system.withdrawals], day, state)
        for name, people, taken in zip(names, state, results[len(names) :], strict=True):
            bad = (taken > np.maximum(people, 0) * (1 + 1e-12) + 1e-12).reshape(count, -1) & valid[
                :, None
            ]
            if bad.any():
                losses.append(loss(bad, name, buffers.OVERDRAWN, day, s.outflow(name)))
                valid &= ~bad.any(axis=1)
                if not valid.any():
                    worst = max(losses, key=lambda lost: lost.share)
                    raise refuse(Loss(1.0, worst.reason, worst.parameters))
        state = [people + change for people, change in zip(state, results, strict=False)]
    return initial, losses


def _require_people(names: list[str], initial: list[np.ndarray], count: int) -> None:
    """A model in shares of the population would round to one person or none."""
    cells = np.hstack([each.reshape(count, -1) for each in initial])
    if (cells.sum(axis=1) < 2).all() and (cells % 1 > 0).any():
        raise InputError(
            "A stochastic model moves whole people, but this one starts with fractions of one. Give "
            "the population in people, and not as 1."
        )
    for name, people in zip(names, initial, strict=True):
        if people.any() and (people < 0.5).all():
            warn(f"{name} starts with under half a person, which rounds to nobody. Give 1 or more.")
