"""Which observations a stochastic model can be fitted to, and which only such a model can."""

from collections.abc import Iterator

from bayesepi._errors import InputError
from bayesepi.model.structure import Structure
from bayesepi.observations.delays import EstimatedDelay
from bayesepi.observations.spec import Observation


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
