"""How long an infection takes to show in the data, and so which dates they cannot yet speak of."""

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.parameters.parameter_set import Values
from bayesepi.problem.problem import Problem
from bayesepi.timeline.moments import Moments, elapsed


def are_informed(problem: Problem, parameter_values: Values, moments: Moments) -> np.ndarray:
    """Whether those infected just after each would, on average, be in some column by now."""
    arrivals, known = _times_to_reach(problem, parameter_values), []
    for observer in problem.observers.values():
        end = observer.spans.until.max()
        to_date = _to_source(problem, observer, arrivals)
        to_date += observer.mean_time_to_date(parameter_values)
        has_passed = problem.clock.in_units(elapsed(end, moments)) > to_date
        if observer.reports.as_of is not None:
            to_report = to_date + observer.mean_time_to_report(parameter_values)
            has_passed &= (
                problem.clock.in_units(elapsed(observer.reports.as_of, moments)) > to_report
            )
        known.append(has_passed)
    return np.logical_or.reduce(known)


def _times_to_reach(problem: Problem, parameter_values: Values) -> dict[str, tuple[float, float]]:
    """For each compartment that infection leads to: the mean time to it by the quickest way, and in it."""
    s = problem.structure
    # With one person in each compartment, what leaves it is a rate per person.
    point = {each.graph: np.ones(each.shape) for each in s.compartments.values()}
    point[s.time] = np.array(problem.axis.times[-1])
    for name, each in s.parameters.items():
        last = np.nanmedian(parameter_values[name][:, -1], axis=0)
        point[each.graph] = np.broadcast_to(last, each.size).reshape(each.shape)
    moves = [flow for flow in s.flows if flow.source != flow.target and not flow.infection]
    rates = dict.fromkeys(s.compartments, 0.0)
    for flow, rate in zip(moves, evaluate([flow.leaving for flow in moves], point), strict=True):
        if flow.source:
            rates[flow.source] += float(np.mean(rate))
    stays = {name: 1 / rate if rate > 0 else np.inf for name, rate in rates.items()}
    times = {flow.target: 0.0 for flow in s.flows if flow.infection and flow.target}
    for _ in s.compartments:
        for flow in moves:
            if flow.source in times and flow.target:
                later = times[flow.source] + stays[flow.source]
                times[flow.target] = min(times.get(flow.target, np.inf), later)
    return {name: (time, stays[name]) for name, time in times.items()}


def _to_source(
    problem: Problem, observer: ObservationModel, arrivals: dict[str, tuple[float, float]]
) -> float:
    """0 where no move leads there, as for virus in water."""
    s, source = problem.structure, observer.observation.source
    flows = [flow for flow in s.flows if flow.name == source]
    if any(flow.infection for flow in flows):
        return 0.0
    times = [sum(arrivals[flow.source]) for flow in flows if flow.source in arrivals]
    if not times:
        used = set(ancestors([flow.arriving for flow in flows] or [s.results[source].graph]))
        times = [time for name, (time, _) in arrivals.items() if s.compartments[name].graph in used]
    return min(filter(np.isfinite, times), default=0.0)
