"""Inputs that can be fitted, but are more likely slips than meant."""

from collections.abc import Iterable, Iterator

from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.spec import Incidence
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.resolved import ResolvedStep


def likely_mistakes(
    parameters: ParameterSet, observers: Iterable[ObservationModel]
) -> Iterator[str]:
    """A message for each. Dates after the data are no slip, as a backtest shares its settings."""
    start = parameters.dates[0]
    for term in parameters.every_term:
        if isinstance(term, ResolvedStep) and (early := [d for d in term.changes if d < start]):
            yield (
                f"{term.slot.name!r} steps on {early[0]:%Y-%m-%d}, before the model starts "
                f"({start:%Y-%m-%d}), so its first value is never used. Check the date."
            )
    for observer in observers:
        yield from _of_observer(observer, parameters)


def _of_observer(observer: ObservationModel, parameters: ParameterSet) -> Iterator[str]:
    reports, observation, name = observer.reports, observer.observation, repr(observer.column)
    share = parameters.terms.get(f"{observer.name}_reporting")
    if observation.reporting is not None and share is not None and share.support[0] > 1:
        yield f"reporting= is a share, but for {name} it is above 1. For 30%, give 0.3."
    earliest = reports.starts(reports.dates)[0]
    if early := [date for date in observation.mask if date <= earliest]:
        yield (
            f"mask= has {early[0]:%Y-%m-%d}, but {name} begins on {reports.dates[0]:%Y-%m-%d}. "
            "Check the date."
        )
    is_guessed = isinstance(observation, Incidence) and observation.period is None
    if is_guessed and len(reports.dates) > 1 and reports.dates.is_month_start.all():
        yield (
            f"Each value of {name} is dated the 1st, and is read as the count for the month that "
            "ends then. If it is for the month that begins then, date it by that month's last "
            "day; otherwise give period='since_last'."
        )
