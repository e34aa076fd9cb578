"""Which observations a stochastic model can be fitted to, and which only such a model can."""

from collections.abc import Iterable, Iterator

from bayesepi._errors import InputError
from bayesepi.model.structure import Structure
from bayesepi.observations.delays import EstimatedDelay
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.spec import Observation
from bayesepi.timeline.moments import format_date

_LONG_SILENCE = 14


def require_fitting_observation(structure: Structure, column: str, given: Observation) -> None:
    if not structure.is_stochastic and given.noise == "exact":
        raise InputError(
            f"A deterministic model cannot hit {column!r} exactly. Give model.stochastic(), or "
            "noise='poisson'."
        )
    for what, instead in _unsupported(given) if structure.is_stochastic else ():
        raise InputError(
            f"A stochastic model cannot be fitted to {column!r} with {what}. {instead}."
        )


def long_silence(structure: Structure, observers: Iterable[ObservationModel]) -> Iterator[str]:
    """A chain of infections that goes unseen for long is a rare path, and so a slow and biased fit."""
    if not structure.is_stochastic or any(flow.source is None for flow in structure.flows):
        return
    seen = [(x.spans.until, x.observed > 0) for x in observers]
    if not (firsts := [dates[is_some].min() for dates, is_some in seen if is_some.any()]):
        return
    if (
        zeros := max(len(dates[dates < min(firsts)].unique()) for dates, _ in seen)
    ) >= _LONG_SILENCE:
        yield (
            f"The first {zeros} reports are all 0, and the model must keep its infections going unseen "
            f"through them. That is slow, and pulls transmission down. If the outbreak came later, begin "
            f"the data shortly before {format_date(min(firsts))}, or add a flow of imported cases."
        )


def _unsupported(given: Observation) -> Iterator[tuple[str, str]]:
    deterministic = "or fit the deterministic model"
    if given.unit == "share":
        yield f"be.{type(given).__name__}", f"Fit the counts with reporting=, {deterministic}"
    if given.report_column is not None:
        yield "reported=", f"Add up each date's counts and give delay= and as_of=, {deterministic}"
    if given.below is not None:
        yield "below=", f"Leave those reports out, {deterministic}"
    if isinstance(given.delay_to_date, EstimatedDelay):
        yield "an estimated delay", "Fix its mean and sd, or make it a stage of the model"
    if getattr(given, "fit", None) == "levels":
        yield "fit='levels'", "Leave that out, to fit the total's changes"
