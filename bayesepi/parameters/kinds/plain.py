"""Numbers, tables by label or by date, priors, dicts of those, and `be.Shared`."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError, note
from bayesepi.model import values
from bayesepi.model.values import Slot
from bayesepi.parameters.priors import Prior, is_prior
from bayesepi.parameters.spec import Assumed, Shared
from bayesepi.parameters.term import (
    FreeValues,
    Scope,
    Term,
    Unknown,
    constant_part,
    differs,
    is_labelled,
    map_values,
    resolve,
    widest_support,
)
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import Moment, Moments, elapsed, format_date, gaps
from bayesepi.timeline.rhythm import rhythm_of, usual_gap

_FEWEST_IN_A_SERIES = 4


class Fixed(Term):
    """A number, or one for each stratum."""

    can_be_assumed = True

    def __init__(self, given: Any, slot: Slot) -> None:
        super().__init__(slot)
        self.numbers = values.constant(given, slot)

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        return self.numbers

    @property
    def support(self) -> tuple[float, float]:
        return self.numbers.min(), self.numbers.max()

    @property
    def cells(self) -> int:
        return self.numbers.size

    @property
    def assumption(self) -> str:
        low, high = self.support
        return f"= {low:.4g}" + (f" to {high:.4g} by stratum" if high > low else "")


class Dated(Term):
    """A table of numbers by date."""

    varies = True

    def __init__(self, given: Any, slot: Slot, scope: Scope) -> None:
        super().__init__(slot)
        self.when, self.rows = values.dated_rows(
            values.on_clock(given, slot, scope.axis.clock), slot
        )

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        return values.on_dates(self.when, self.rows, axis.dates, self.slot)

    @property
    def moments(self) -> list[Moments]:
        return values.moments_of_change(self.when, self.slot)

    def changes(self, axis: TimeAxis) -> np.ndarray:
        return differs(self.value({}, axis))

    @property
    def support(self) -> tuple[float, float]:
        return self.rows.min(), self.rows.max()

    @property
    def is_a_series(self) -> bool:
        """Whether it was measured at a steady rhythm, unlike a list of steps whose last goes on."""
        if len(self.when) < _FEWEST_IN_A_SERIES:
            return False
        spans = gaps(self.when)
        return bool(np.mean(np.abs(spans / np.median(spans) - 1) < 0.15) > 0.7)

    @property
    def due(self) -> Moment:
        """When a series' next value would come. For a list of steps, the date of its last."""
        if not self.is_a_series:
            return self.when[-1]
        return (rhythm_of(self.when) or usual_gap(self.when)).after(self.when[-1], 1)[0]

    @property
    def beyond_its_end(self) -> str:
        """What is assumed there, in words."""
        low, high = self.rows[-1].min(), self.rows[-1].max()
        value = f"{low:.4g}" + (f" to {high:.4g} by stratum" if high > low else "")
        return "it is taken as 0" if self.slot.pulse else f"its last value, {value}, is held"

    def likely_mistakes(self, axis: TimeAxis) -> Iterator[str]:
        return self.early_end(axis) if self.is_a_series and not self.slot.pulse else iter(())

    def early_end(self, axis: TimeAxis) -> Iterator[str]:
        """A message if it ends well before the data. Where that is no slip, a note says it instead."""
        lacking = elapsed(axis.end, self.due)
        message = (
            f"{self.slot.name!r} ends on {format_date(self.when[-1])}, but the data go on to "
            f"{format_date(axis.end)}, so {self.beyond_its_end} until then."
        )
        # Covariates are often published a few days behind the reports.
        allowed = max(2 * axis.beat.step, 0.05 * elapsed(axis.end, axis.start))
        if lacking > allowed and len(self.when) >= _FEWEST_IN_A_SERIES:
            yield f"{message} Add the later values, or repeat the last on that date to confirm."
        elif lacking > 0:
            note(message)


class Free(Term):
    """An unknown for each stratum, all under one prior."""

    is_sampled = can_be_assumed = True

    def __init__(self, given: Any, slot: Slot) -> None:
        super().__init__(slot)
        self.prior = Prior.of(given, slot.name)
        self.unknowns = [Unknown(slot, self.prior)]

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        return free_values[self.slot.name]

    @property
    def support(self) -> tuple[float, float]:
        return self.prior.support

    @property
    def assumption(self) -> str:
        return f"~ {self.prior}"

    def likely_mistakes(self, axis: TimeAxis) -> Iterator[str]:
        if self.prior.is_censored:
            yield (
                f"The prior of {self.slot.name!r} is censored, so it puts weight on its very bounds, "
                "which no sampler here can reach. To keep it within bounds, use pm.Truncated.dist."
            )


class ByLabel(Term):
    """A number or a prior for each stratum."""

    can_be_assumed = True

    def __init__(self, given: Mapping[Any, Any], slot: Slot, scope: Scope) -> None:
        if len(slot.labels) != 1:
            raise InputError(
                f"A dict of priors needs a parameter with one dimension, unlike {slot.name!r}."
            )
        ((dim, labels),) = slot.labels.items()
        values.require_labels(list(given), labels, slot.name, dim)
        self.slot = slot
        parts = (constant_part(given[x], self.named(x, labelled=False), scope) for x in labels)
        super().__init__(slot, *parts)

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        return arrays.stacked([part.value(free_values, axis)[..., 0] for part in self.parts], -1)

    @property
    def support(self) -> tuple[float, float]:
        return widest_support(self.parts)

    @property
    def cells(self) -> int:
        return self.slot.size


@resolve.register(object)
def _resolve_plain(given: Any, slot: Slot, scope: Scope) -> Term:
    if is_prior(given):
        return Free(given, slot)
    if isinstance(given, Mapping) and any(
        is_prior(each) or isinstance(each, Assumed) for each in given.values()
    ):
        return ByLabel(given, slot, scope)
    if isinstance(given, type) and issubclass(given, pm.Distribution):
        raise InputError(
            f"The prior of {slot.name!r} lacks its arguments: write pm.{given.__name__}.dist(...)."
        )
    return Dated(given, slot, scope) if values.is_dated(given, slot) else Fixed(given, slot)


@is_labelled.register(object)
def _plain_is_labelled(given: Any) -> bool:
    if isinstance(given, pd.Series | xr.DataArray):
        return given.ndim > values.is_dated(given)
    return isinstance(given, Mapping | pd.DataFrame)


@resolve.register
def _resolve_shared(given: Shared, slot: Slot, scope: Scope) -> Term:
    return resolve(given.prior, Slot(slot.name, {}), scope)


@map_values.register
def _map_shared(given: Shared, change: Callable[[Any], Any]) -> Shared:
    return Shared(change(given.prior))
