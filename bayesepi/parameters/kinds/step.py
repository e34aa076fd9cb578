"""`be.Step`: a value for each stage, and the stage that each date lies in."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi.model import values
from bayesepi.model.values import Slot
from bayesepi.parameters.spec import Step
from bayesepi.parameters.term import (
    FreeValues,
    Scope,
    Term,
    constant_part,
    differs,
    is_labelled,
    map_values,
    resolve,
    widest_support,
)
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import Moments, format_date


@resolve.register(Step)
class ResolvedStep(Term):
    varies = True

    def __init__(self, given: Step, slot: Slot, scope: Scope) -> None:
        self.slot, self._changes = slot, values.changes_on_clock(given, slot, scope.axis.clock)
        names = ["first", *map(format_date, self._changes)]
        stages = dict(zip(names, [given.first, *given.changes.values()], strict=True))
        super().__init__(slot, *(constant_part(x, self.named(n), scope) for n, x in stages.items()))

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        stages = arrays.stacked([part.value(free_values, axis) for part in self.parts], -2)
        return stages[..., values.stage_on(self._changes, axis.dates), :]

    @property
    def moments(self) -> list[Moments]:
        return [self._changes]

    def changes(self, axis: TimeAxis) -> np.ndarray:
        return differs(values.stage_on(self._changes, axis.dates))

    @property
    def support(self) -> tuple[float, float]:
        return widest_support(self.parts)

    def likely_mistakes(self, axis: TimeAxis) -> Iterator[str]:
        # A date after the data is no slip, as a backtest shares its settings among its origins.
        if early := [date for date in self._changes if date < axis.start]:
            yield (
                f"{self.slot.name!r} steps on {format_date(early[0])}, before the model starts "
                f"({format_date(axis.start)}), so its first value is never used. Check the date."
            )

    def fixed_at(self, given: Any, value_of: Callable[[Term], Any]) -> Step:
        first, *later = map(value_of, self.parts)
        return Step(first, dict(zip(self._changes, later, strict=True)))


@is_labelled.register
def _is_labelled(given: Step) -> bool:
    return any(map(is_labelled, (given.first, *given.changes.values())))


@map_values.register
def _map_values(given: Step, change: Callable[[Any], Any]) -> Step:
    return Step(change(given.first), {date: change(x) for date, x in given.changes.items()})
