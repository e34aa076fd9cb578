"""`be.Covariates`: the term of its `be.Derived`, with the checks that a regression needs."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesepi._errors import InputError, note
from bayesepi._random import stream
from bayesepi.model.values import Slot
from bayesepi.parameters.covariates import Covariates, as_derived, usual_sd
from bayesepi.parameters.kinds.derived import ResolvedDerived
from bayesepi.parameters.kinds.plain import Dated
from bayesepi.parameters.term import Scope, Term, map_values, resolve
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.rhythm import rhythm_of, usual_gap

_PRIOR_DRAWS = 200
# On the link's scale. A standard normal effect of a standardised column stays under it.
_WILDEST_SHIFT = 10.0
# A column that lies this many of its ranges from 0 leaves the base far outside what was seen.
_FAR_FROM_ZERO = 3.0


@resolve.register(Covariates)
class Regression(ResolvedDerived):
    def __init__(self, given: Covariates, slot: Slot, scope: Scope) -> None:
        super().__init__(as_derived(given, slot.name), slot, scope)
        self._given = given
        self._require_base_in_range()
        for effect, column in self._pairs():
            column.value({}, scope.axis)  # It refuses a table that begins after the start.
            if given.effect is None:
                note(f"Default prior: {effect.slot.name} {effect.assumption}")
            step = rhythm_of(column.when) or usual_gap(column.when)
            if column.is_a_series and step.step > 1.5 * scope.axis.beat.step:
                note(
                    f"{column.slot.name!r} is {step.as_adjective(scope.axis.clock.span_unit)}. Each "
                    "value holds from its date until the next, so date a period's by its first day."
                )

    def _pairs(self) -> Iterator[tuple[Term, Dated]]:
        for effect, column in zip(self.parts[1::2], self.parts[2::2], strict=True):
            assert isinstance(column, Dated)
            yield effect, column

    def _require_base_in_range(self) -> None:
        base, link = self.parts[0], self._given.link
        if link == "identity" or not base.support_is_known:
            return
        (lowest, highest), top = base.support, 1.0 if link == "logit" else np.inf
        if lowest < 0 or highest > top or (not base.unknowns and (lowest == 0 or highest == top)):
            where, prior = ("between 0 and 1", "Beta") if top == 1 else ("above 0", "LogNormal")
            raise InputError(
                f"The base of {self.slot.name!r} is in the parameter's own units, so for the {link} "
                f"link it must lie {where}. Give a number there, or a prior such as pm.{prior}.dist."
            )

    def likely_mistakes(self, axis: TimeAxis) -> Iterator[str]:
        yield from super().likely_mistakes(axis)
        for effect, column in self._pairs():
            seen, name = column.value({}, axis), column.slot.name
            reach = f"{name!r} runs from {seen.min():.4g} to {seen.max():.4g}"
            shift = _largest_effect(effect, axis) * np.abs(seen).max()
            if self._given.link != "identity" and shift > _WILDEST_SHIFT:
                sd = usual_sd(self._given.table[name])
                yield (
                    f"{reach}, so {effect.slot.name!r}, which is for one unit of it, can move the "
                    f"{self._given.link} of {self.slot.name!r} by {shift:.0f}. Rescale the column, or "
                    f"give a smaller effect=, such as pm.Normal.dist(0, {sd:g})."
                )
            if effect.is_estimated and np.abs(seen).min() > _FAR_FROM_ZERO * np.ptp(seen) > 0:
                yield (
                    f"{reach}, but the base of {self.slot.name!r} is its value at 0, far from there, "
                    f"so the base's prior also limits the effect. Subtract a usual value, such as "
                    f"{seen.mean():.4g}."
                )


def _largest_effect(effect: Term, axis: TimeAxis) -> float:
    """What 95% of its prior stays under in size; 0 if it has no draws of its own."""
    needed = {each.slot.name: each for term in effect.sources() for each in term.unknowns}
    if not all(each.prior.proper and each.prior.is_known for each in needed.values()):
        return 0.0
    draws = {
        name: each.prior.draw((_PRIOR_DRAWS, each.slot.size), stream(0, f"prior {name}"))
        for name, each in needed.items()
    }
    with np.errstate(all="ignore"):
        return float(np.quantile(np.abs(effect.value(draws, axis)), 0.95))


@map_values.register
def _map_values(given: Covariates, change: Callable[[Any], Any]) -> Covariates:
    changed = copy.copy(given)
    vars(changed).update(change({"base": given.base, "effect": given.effect}))
    return changed
