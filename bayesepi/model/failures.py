"""Why a solve failed, in the model's own words."""

import numpy as np

from bayesepi._errors import listed
from bayesepi.model.structure import Structure
from bayesepi.solver import buffers
from bayesepi.solver.steppers.tsit5 import MAX_TRIES_PER_DAY

_OF_AN_EQUILIBRIUM = {
    buffers.NO_STEADY_STATE: (
        "the initial state leads to no steady state, for {name} keeps changing. Check that births "
        "and deaths balance, and that those who enter a compartment also leave it."
    ),
    buffers.PATH_DEPENDENT: (
        "the model has no endemic equilibrium: where {name} ends up depends on the course of one "
        "epidemic. Add births and deaths or waning immunity, or leave out equilibrium=True."
    ),
    buffers.EMPTIED: (
        "at equilibrium nobody is left but in compartments that nobody leaves. Add births or waning "
        "immunity, or leave out equilibrium=True."
    ),
}


def describe_failure(s: Structure, status: int, when: str, column: int) -> str:
    """Why a solve failed, and what to change. For a bad rate, `column` numbers its route."""
    if status == buffers.BAD_RATE:
        flow = s.flows[s.process.routes[column][0]]
        return (
            f"the rate from {flow.source or 'outside'} to {flow.target or 'outside'} is negative"
            f"{', more than there are people' * s.discrete} or not finite in a step from {when}. "
            "Look for a division by zero or for growth without bound, and restrict "
            f"{listed(s.parameters_in([flow.leaving])) or 'it'}."
        )
    result = next(each for name, each in s.results.items() if column < s.columns[name].stop)
    cell = np.unravel_index(column - s.columns[result.name].start, result.shape)
    strata = ", ".join(str(s.coords[d][i]) for d, i in zip(result.dims, cell, strict=True))
    name = f"{result.name}[{strata}]" if strata else result.name
    if status in _OF_AN_EQUILIBRIUM:
        return _OF_AN_EQUILIBRIUM[status].format(name=name)
    if status == buffers.NEGATIVE_START and s.equilibrium and s.is_stochastic:
        return (
            "the initial state is negative, or leads to no steady state. Simulate the deterministic "
            "model with these values to see why."
        )
    if status == buffers.NEGATIVE_START:
        culprits = s.parameters_in([s.initial[result.name]])
        return f"the initial value of {name} is negative. Restrict {listed(culprits) or 'it'}."
    if status == buffers.OVERDRAWN:
        culprits = s.parameters_in([s.outflow(result.name)])
        return (
            f"the step from {when} takes more people out of {name} than it holds. Its exit "
            f"rates must add up to at most 1 a {s.unit}: lower {listed(culprits) or 'them'}, or use "
            f'time="continuous".{_advice_on_running_short(s, result.name)}'
        )
    if status == buffers.NEGATIVE_STATE:
        return (
            f"{name} is negative on {when}. Make the flows out of it proportional to it, and "
            f"keep rates positive.{_advice_on_running_short(s, result.name)}"
        )
    if status == buffers.TOO_STIFF:
        return (
            f"the equations need more than {MAX_TRIES_PER_DAY:,} steps on {when}. Rates "
            f"are per {s.unit}: check their units, and that infection is divided by the population."
        )
    return (
        f"the solution is not a finite number from {when} on. Look for a division by zero, for "
        "growth without bound, or for an array that is indexed past its end. Give values that change "
        "by date as a dated Series in params."
    )


def _advice_on_running_short(s: Structure, name: str) -> str:
    if (whole := s.whole_of(name)) != name and s.discrete:
        count = len(s.stages[whole])
        return f" The {count} stages of {whole} are each left {count} times as fast as the whole."
    return " For a flow that should stop when its source is empty, give capped=True."
