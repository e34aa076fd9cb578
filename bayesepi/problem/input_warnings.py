"""Inputs that can be fitted, but are more likely slips than meant."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import TIME_COLUMN
from bayesepi.model.doubts import about_infection, about_time, stage_rates
from bayesepi.model.structure import Structure
from bayesepi.observations.delays import usual_lags
from bayesepi.observations.detection_limits import lost_non_detects
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.spec import Observation, masked_dates
from bayesepi.observations.unreported import on_its_rhythm, unreported
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.term import ParameterValues
from bayesepi.problem.jumps import without_gradient
from bayesepi.problem.stochastic import long_silence
from bayesepi.timeline.moments import DAYS_IN, Moments, are_dates, format_date, nudged, some_dates
from bayesepi.timeline.rhythm import usual_gap

_RATE_THAT_LOOKS_LIKE_DAYS = 2


def likely_mistakes(
    parameters: ParameterSet, observers: Iterable[ObservationModel]
) -> Iterator[str]:
    """A message for each."""
    yield from about_time(parameters.structure)
    yield from about_infection(parameters.structure)
    yield from parameters.negative_rates()
    if not parameters.structure.is_stochastic:
        yield from without_gradient(parameters)
    yield from long_silence(parameters.structure, observers)
    for term in parameters.every_term:
        yield from term.likely_mistakes(parameters.axis)
    for observer in observers:
        yield from _of_observer(observer, parameters)


def about_the_table(
    data: Any, moments: Moments, unit: str, observe: Mapping[str, Observation]
) -> Iterator[str]:
    """Ways in which `data`, as the user gave them, may not mean what the fit takes them to."""
    if not are_dates(moments):
        yield from _times_in_another_unit(data, moments, unit)
    elif unit == "hour" and moments.is_normalized:
        yield (
            "The model is in hours, but no date has a time of day, so each is taken as its midnight. "
            "If the file has times, read it with times_of_day=True."
        )
    for column, each in observe.items():
        if each.below is not None:
            yield from lost_non_detects(data, column)
        is_one_day = getattr(each, "period", None) == 1 and are_dates(moments)
        if is_one_day and DAYS_IN[unit] > 1 and usual_gap(moments.unique()).step > 1:
            yield (
                f"With dates, period=1 is one day, not one {unit}. If each value of {column!r} "
                "counts the time between rows, leave it out."
            )


def _times_in_another_unit(data: Any, times: Moments, unit: str) -> Iterator[str]:
    """Plain times from a column whose heading names a unit, unless they have been converted since."""
    heading, gap = getattr(data, "attrs", {}).get(TIME_COLUMN, ("", None))
    named = set(re.findall(rf"(?<![a-z])({'|'.join(DAYS_IN)})s?(?![a-z])", str(heading).lower()))
    if len(named) == 1 and unit not in named and gap == usual_gap(times.unique()).step:
        yield (
            f"The times come from the column {heading!r}, but are taken as {unit}s, the model's unit. "
            f"Give the model unit={named.pop()!r}, with its rates to match, or convert the index."
        )


def durations_for_rates(
    structure: Structure, observers: Iterable[ObservationModel], drawn: ParameterValues
) -> Iterator[str]:
    """Stages that are over in hours. Within a host they may be, but there no cases are counted."""
    unit = structure.unit
    if unit == "hour" or not any(each.reports.of_a_flow for each in observers):
        return
    for name in stage_rates(structure):
        low, usual = np.quantile(drawn[name], [0.1, 0.5])
        if low / DAYS_IN[unit] >= _RATE_THAT_LOOKS_LIKE_DAYS:
            yield (
                f"{name} is a rate, so {usual:.3g} means a stage of {24 * DAYS_IN[unit] / usual:.0f} "
                f"hours. For {usual:.3g} {unit}s, give {name}=1/{usual:.3g}."
            )


def _of_observer(observer: ObservationModel, parameters: ParameterSet) -> Iterator[str]:
    reports, observation, name = observer.reports, observer.observation, repr(observer.column)
    share = parameters.terms.get(f"{observer.name}_reporting")
    if observation.reporting is not None and share is not None and share.support[0] > 1:
        yield f"reporting= is a share, but for {name} it is above 1. For 30%, give 0.3."
    earliest = reports.starts(reports.dates)[0]
    if early := [date for date in masked_dates(observation, reports.clock) if date <= earliest]:
        yield (
            f"mask= has {format_date(early[0])}, but {name} begins on {format_date(reports.dates[0])}. "
            "Check the date."
        )
    if parameters.structure.equilibrium and reports.of_a_flow:
        yield from _delayed_from_before_the_start(observer)
    yield from reports.likely_mistakes()


def _delayed_from_before_the_start(observer: ObservationModel) -> Iterator[str]:
    """An endemic disease had cases before the start too, but a delay finds none there to report."""
    lags, axis = usual_lags(observer.observation.delay_to_date), observer.axis
    needed = axis.clock.one_unit.after(observer.spans.after.min(), -lags)[0]
    if lags and nudged(needed) < axis.start:
        yield (
            f"With its delay, the first reports of {observer.column!r} count events from before "
            f"start ({format_date(axis.start)}). The model has none then, although it starts at "
            "equilibrium, so it expects too few and the fit will be wrong. Leave out start=, or "
            f"give {format_date(needed)} or earlier."
        )


def silent_parts(
    data: pd.DataFrame, observer: ObservationModel, labelled_by: list[str]
) -> Iterator[str]:
    """A stratum that writes 0 for no report. In a sum of strata that looks like a modest fall."""
    reports = observer.reports
    if not observer.grouping.parts or reports.are_totals or reports.has_unreported_days:
        return
    fitted = observer.spans.until
    for labels, rows in data.groupby(labelled_by, sort=False):
        counts = on_its_rhythm(rows[[observer.column]].sort_index())
        if reports.are_increments:
            counts = counts - counts.ffill().shift()
        if len(zeros := unreported(counts).zeros.intersection(fitted)):
            yield (
                f"{observer.column!r} has no count for {', '.join(map(str, labels))} on "
                f"{some_dates(zeros)}, where the counts around leave no room for a true 0, so the "
                "sum that is fitted falls short. If nothing was reported then, set those values to NaN."
            )
            return
