"""The finding that a posterior lies far out in its prior's tail."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from bayesepi.analysis.convergence import scalars
from bayesepi.analysis.findings import Finding, in_words

PRIOR_DRAWS = 20_000
# The share of the prior beyond the posterior's median. The limit falls as parameters grow many,
# so that a right model with right priors seldom has one out there by chance.
_FAR_OUT, _FAR_OUT_IN_ALL = 0.002, 0.01
# Parameters that make up for each other share a conflict. Those beyond this are judged together.
_IN_THE_TAIL = 0.025
# Under a walk the likelihood always leans towards quick stages, so a milder move is telling.
_MOVED = 0.05
# A prior's 1% point over its 10% point, both measured from a bound. It is 0.1 where the density
# stays level up to the bound: the last thousandth of such a prior is as plausible as any other.
_THIN_TAIL = 0.2


@dataclass(frozen=True)
class _Position:
    variable: str
    name: str
    median: float
    beyond: float
    usual: np.ndarray

    def __str__(self) -> str:
        low, high = self.usual
        return f"{self.name} ({self.median:.3g}; 95% of the prior is {low:.3g} to {high:.3g})"


def findings(
    priors: Mapping[str, np.ndarray],
    posterior: xr.Dataset,
    supports: Mapping[str, tuple[float, float]],
    stage_rates: Collection[str] = (),
) -> list[Finding]:
    """Judge each variable in `priors`, which holds many draws of the prior that its cells share.

    `stage_rates` are those that set the generation time while a walk in transmission is free to
    make up for any value of theirs.
    """
    positions = [
        _position(variable, name, float(np.median(draws)), prior, supports[variable])
        for variable, prior in priors.items()
        for name, draws in scalars(posterior[[variable]])
    ]
    if not positions:
        return []
    limit = min(_FAR_OUT, _FAR_OUT_IN_ALL / len(positions))
    dragged = [each for each in positions if each.variable in stage_rates and each.beyond < _MOVED]
    far = [each for each in positions if each.beyond < limit and each.variable not in stage_rates]
    far = far or _far_together([each for each in positions if each.variable not in stage_rates])
    conflicts = []
    if dragged:
        message = (
            f"The fit has moved {in_words(map(str, dragged))} into the prior's tail. With "
            "transmission free to change, counts cannot tell how long the stages of infection "
            "last, and Rt depends on that: the shorter they are, the closer it is to 1."
        )
        advice = "Hold them at values from other evidence, with be.Assumed."
        conflicts.append(_warning(dragged, message, advice))
    if far:
        message = (
            f"The posterior lies far out in the prior's tail for {in_words(map(str, far))}. "
            "The prior or the model is at odds with the data, and the estimate is a compromise."
        )
        advice = (
            "If the prior was a guess, check its units and widen it. If it is known to be right, "
            "the parameter is making up for something that the model lacks, such as an earlier "
            "start= for an epidemic that was already under way."
        )
        conflicts.append(_warning(far, message, advice))
    passed = Finding("prior_conflict", "passed", "No posterior lies far out in its prior's tail.")
    return conflicts or [passed]


def _far_together(positions: list[_Position]) -> list[_Position]:
    """Under right priors the normal scores' squares add up to at most a chi-square."""
    scores = -special.ndtri([each.beyond for each in positions])
    if not positions or special.chdtrc(len(positions), np.sum(scores**2)) > _FAR_OUT:
        return []
    return [each for each in positions if each.beyond < _IN_THE_TAIL]


def _position(
    variable: str, name: str, median: float, prior: np.ndarray, support: tuple[float, float]
) -> _Position:
    below = float(np.mean(prior < median))
    bound = support[below > 0.5]
    beyond = min(below, 1 - below)
    if np.isfinite(bound):
        nearest, near = np.quantile(np.abs(prior - bound), [0.01, 0.1])
        beyond = beyond if nearest > _THIN_TAIL * near else 0.5
    return _Position(variable, name, median, beyond, np.quantile(prior, [0.025, 0.975]))


def _warning(positions: list[_Position], message: str, advice: str) -> Finding:
    names, least = tuple(each.name for each in positions), min(each.beyond for each in positions)
    return Finding("prior_conflict", "warning", message, advice, names, least)
