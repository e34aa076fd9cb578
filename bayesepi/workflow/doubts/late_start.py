"""The finding that a model starts in the middle of an epidemic, with a stage of infection empty.

An SEIR that starts with thousands infectious and nobody exposed has onsets that rise from 0 for some
days, whatever the epidemic does. The fit puts that rise down to the initial state, finds too little
growth left for transmission, and so gives too low an Rt.
"""

import warnings

import numpy as np

from bayesepi._errors import FitWarning, InputError, listed
from bayesepi.analysis.findings import Finding
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.prediction.draws import Draws
from bayesepi.timeline.moments import DAYS_IN, as_argument, elapsed, format_date, shifted
from bayesepi.workflow.results.posterior import Posterior

_DRAWS = 40
_DAYS_TO_SETTLE = 14
# With fewer infected than this, an outbreak may really have begun so.
_MIN_INFECTED = 20
# The share of the infected that the empty stages have yet to gain when the reports begin.
_UNSETTLED = 0.2
# Against a start that the user chose, a first report must exceed the fit by this factor, and by this
# many standard deviations of a Poisson count.
_FACTOR, _DEVIATIONS = 1.5, 4.0

_PASSED = Finding("start", "passed", "Nothing suggests that the model starts too late.")


def finding(posterior: Posterior) -> Finding:
    problem = posterior.problem
    structure = problem.structure
    clock, unit = problem.clock, structure.unit
    settled = shifted(problem.start, _DAYS_TO_SETTLE / DAYS_IN[clock.span_unit])
    first = min(
        x.spans.after.min()
        if x.reports.cover_periods
        else shifted(x.spans.until.min(), -problem.axis.beat.step)
        for x in problem.observers.values()
    )
    # In any other unit, two weeks say nothing of how long the stages last.
    if (
        unit not in ("day", "week")
        or first >= settled
        or structure.equilibrium
        or not any(flow.infection for flow in structure.flows)
    ):
        return _PASSED
    # Most models with one stage, such as SIR, are passed before anything more is compiled.
    if {flow.source for flow in structure.flows if flow.source} <= set(structure.initial):
        return _PASSED
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        draws = posterior.draws(_DRAWS)
        try:
            stages = sorted(set(map(structure.whole_of, draws.stages())))
        except InputError:  # Then it has no Rt to get wrong.
            return _PASSED
        if not (empty := [x for x in stages if structure.stages_of(x)[0] not in structure.initial]):
            return _PASSED
        curves = draws.trajectories(0, None, 0)[stages].median(("chain", "draw"))
        people = curves.sum([dim for dim in curves.dims if dim != clock.dim]).to_dataframe()
        infected = people.sum(axis=1)
        shares = (people[empty].sum(axis=1) / infected).loc[max(first, problem.start) :]
        shares = shares[elapsed(shares.index, shares.index[0]) <= elapsed(settled, problem.start)]
        if infected.iloc[0] < _MIN_INFECTED or not shares.iloc[-1] - shares.iloc[0] > _UNSETTLED:
            return _PASSED
        observers = [x for x in problem.observers.values() if not x.reports.unit.is_part]
        if problem.start_is_given and not any(_begins_too_low(draws, x) for x in observers):
            return _PASSED
    message = (
        f"The model starts on {format_date(problem.start)} with about {infected.iloc[0]:,.0f} people "
        f"infected, but nobody in {listed(empty)}. An epidemic that is under way has people in every "
        "stage, and without them Rt comes out too low, above all in the first weeks."
    )
    earlier = shifted(problem.start, -elapsed(settled, problem.start))
    advice = (
        f"Give start={as_argument(earlier)}, so that the stages can "
        "settle before the first report, and a wide prior for the number infected then."
    )
    if structure.system.uses_time:
        shift = clock.in_units(elapsed(problem.start, earlier))
        advice += (
            f" The model's m.t counts from the start, so then write m.t - {shift:g} in its place."
        )
    if not problem.start_is_given:
        advice += f" If it did begin so, confirm that with start={as_argument(problem.start)}."
    return Finding("start", "warning", message, advice, tuple(empty), float(infected.iloc[0]))


def _begins_too_low(draws: Draws, observer: ObservationModel) -> bool:
    is_first = observer.spans.until == observer.spans.until.min()
    means = draws.expected(observer, observer.spans[is_first])
    expected = max(float(np.nanmedian(means.sum(axis=1))), 0.0)
    limit = max(_FACTOR * expected, expected + _DEVIATIONS * np.sqrt(expected + 1))
    return bool(observer.observed[is_first].sum() > limit)
