"""Refusing data that count more people than the model holds.

No parameter can explain them, so the fit would bend whatever it can, such as Rt, to come closest.
"""

import numpy as np

from bayesepi._errors import InputError, listed
from bayesepi.model.structure import Structure
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.screening import overdispersion
from bayesepi.parameters.parameter_set import ParameterSet

# Reports are noisy, so they must pass the limit by this many standard deviations.
_MARGIN = 4.0


def require_enough_people(
    parameters: ParameterSet, observer: ObservationModel, initial: list[np.ndarray]
) -> None:
    """`initial` holds each compartment on the start date, over (draw of the priors, ...)."""
    s, source = parameters.structure, observer.observation.source
    if not _is_closed(s) or not (source in s.wholes or _passed_once(s, source)):
        return
    people = _people_behind(s, observer, initial)
    share = parameters.terms.get(f"{observer.name}_reporting")
    if observer.observation.reporting is None or share is None:
        share = None
    most = people.max(axis=0) * (1.0 if share is None else share.support[1])
    for series, limit in enumerate(most):
        values = observer.observed[observer.windows.series == series].astype(float)
        if not values.size:
            continue
        counted, least = _people_counted(observer, series, values)
        if least > limit:
            raise InputError(_message(s, observer, series, counted, people[:, series], share))


def _is_closed(s: Structure) -> bool:
    return not s.derivatives and all(flow.source for flow in s.flows)


def _passed_once(s: Structure, name: str) -> bool:
    """Whether nobody can be counted twice in a named flow, as they are once immunity wanes."""
    counted = [flow for flow in s.flows if flow.name == name]
    onward = {flow.target for flow in counted} - {None}
    while more := {f.target for f in s.flows if f.source in onward} - {None} - onward:
        onward |= more
    return bool(counted) and not any(flow.source in onward for flow in counted)


def _people_behind(
    s: Structure, observer: ObservationModel, initial: list[np.ndarray]
) -> np.ndarray:
    """Over (draw, series): a stratum's own people, or all of them if they can change stratum."""
    cells = [each.reshape(len(each), -1) for each in initial]
    same_strata = len({each.dims for each in s.compartments.values()}) == 1
    if same_strata and all(flow.leaving is flow.arriving for flow in s.flows):
        return np.sum(cells, axis=0) @ observer.grouping.members.T
    return np.hstack(cells).sum(axis=1, keepdims=True).repeat(observer.series, axis=1)


def _people_counted(
    observer: ObservationModel, series: int, values: np.ndarray
) -> tuple[float, float]:
    """How many the reports count, and the fewest that they could stand for, given their noise."""
    reports = observer.reports
    if reports.are_totals:
        initial = reports.initial_total(observer.axis.start, observer.grouping.labels)
        assert initial is not None
        values = np.diff(values, prepend=initial[series])
    noise = overdispersion(values)
    if reports.unit.is_level:
        # The three highest, since the highest alone is partly luck.
        highest = np.sort(values)[-3:]
        return highest[-1], highest.mean() / (1 + _MARGIN * np.sqrt(noise))
    total = values.sum()
    variance = observer.family.whole * total + noise * np.sum(values**2)
    return total, total / (1 + _MARGIN * np.sqrt(variance) / max(total, 1e-300))


def _message(
    s: Structure,
    observer: ObservationModel,
    series: int,
    counted: float,
    people: np.ndarray,
    share: object,
) -> str:
    at_most = "at most " * bool(np.ptp(people) > 1e-9 * people.max())
    names = s.parameters_in(s.initial.values())
    unit = observer.reports.unit
    advice = f"Check {listed(names) or 'm.initial'}"
    if unit.per_period:
        advice += "; if the column is a running total, use be.Cumulative"
    if not unit.is_level:
        advice += ". If people can fall ill again, let immunity wane, as in the model 'seirs'"
    return (
        f"{observer.column!r}{observer.grouping.describe(series)} counts more people than the "
        f"population{' allows at this reporting=' * (share is not None)}: {counted:,.0f}, where the "
        f"model has {at_most}{people.max():,.0f}. {advice}."
    )
