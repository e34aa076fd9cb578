"""Whether Rt describes a part of the model in which next to nobody is infected.

The spectral radius is the growth by generation in the long run. A fitter region or strain sets it
through any link, however weak, long before it holds a noticeable share of the infections.
"""

from contextlib import suppress

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesepi._errors import InputError
from bayesepi.compiler.functions import size_of
from bayesepi.model.reproduction import NextGeneration
from bayesepi.parameters.parameter_set import Values
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem
from bayesepi.timeline.moments import format_date

_DRAWS = 3
# Beyond this many, the matrices of one date take seconds and hundreds of megabytes.
_MAX_STATES = 2000
# Rt is this share above the infected's own number: at any level, and where 1 lies between the two.
_MATERIAL, _MATERIAL_ACROSS_ONE = 0.15, 0.05


def doubt(draws: Draws) -> str | None:
    """The warning for the last date, if one is due."""
    s = draws.problem.structure
    entries = {flow.target for flow in s.flows if flow.infection and flow.target}
    # Where all infections are of one kind, the matrix is one number.
    if sum(s.compartments[name].size for name in entries) < 2:
        return None
    if size_of(s.system.states) > _MAX_STATES:
        return None
    with suppress(InputError):  # Then it has no Rt to misread.
        rt, now, later = on_the_last_date(draws)
        # Age groups in ordinary contact settle within a generation or two, so the gap must last.
        if _is_material(rt, now) and rt > later * (1 + _MATERIAL_ACROSS_ONE):
            return (
                f"On {format_date(draws.problem.end)}, Rt is about {rt:.2f}, but the reproduction "
                f"number of the people who are infected then is about {now:.2f}. Rt, the growth rate "
                "and the doubling time are those of a stratum or a strain that has few of the "
                "infections so far, and will show in the counts only if it takes over. For the "
                "present trend, use fit.trajectories() or the forecast. If a link between parts is "
                "negligible, set it to 0."
            )
    return None


def _is_material(rt: float, now: float) -> bool:
    return rt > now * (1 + (_MATERIAL_ACROSS_ONE if now < 1 < rt else _MATERIAL))


def on_the_last_date(draws: Draws) -> np.ndarray:
    """Medians of Rt, and of the growth by generation of the infections: now, and two generations on."""
    problem, draws = draws.problem, draws.thinned(_DRAWS)
    s, parameters, rows = problem.structure, problem.parameters, len(problem.axis)
    parameter_values = parameters.values(draws.free_values, problem.axis)
    matrix = NextGeneration(s, compiled=False)
    numbers = matrix.beside_the_infected(
        np.full(len(draws), problem.axis.times[-1]),
        _last_row(problem, parameter_values, len(draws))[:, : matrix.states],
        parameters.vectors(parameter_values, len(draws), rows)[:, -1],
    )
    known = numbers[np.isfinite(numbers).all(axis=1)]
    return np.median(known, axis=0) if len(known) else np.full(3, np.nan)


def _last_row(problem: Problem, parameter_values: Values, count: int) -> np.ndarray:
    """From the solver that the fit has compiled. What that leaves out, such as the recovered, is 0."""
    s = problem.structure
    system, kept = s.system_for(problem.sources)
    read = set(ancestors([flow.arriving for flow in s.flows if flow.infection]))
    if any(each.graph in read and name not in kept for name, each in s.compartments.items()):
        system, kept = s.system, list(s.results)  # Some of the infectious never reach the data.
    solutions = problem.parameters.solve(parameter_values, count, problem.axis, system=system)
    row = np.zeros((count, s.system.width))
    places = np.concatenate([np.arange(s.system.width)[s.columns[name]] for name in kept])
    row[:, places] = solutions.values[:, -1]
    return row
