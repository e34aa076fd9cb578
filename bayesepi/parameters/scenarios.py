"""Scenarios: a parameter scaled or set from a date, in the future or in the past."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._docstrings import inherits_args
from bayesepi._errors import IdleChange, InputError, unknown_name, warn
from bayesepi._types import FixedValue, Where
from bayesepi.model import values
from bayesepi.model.values import Slot
from bayesepi.parameters.priors import is_prior
from bayesepi.parameters.term import FreeValues, Term
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import (
    Moment,
    Moments,
    as_index,
    as_moment,
    format_date,
    nudged,
    require_one_kind,
)


@dataclass(frozen=True)
class Drawn:
    """The value of an uncertain change, once it has been drawn: a number for each posterior draw."""

    numbers: np.ndarray


@dataclass(eq=False)
class Change:
    """What `Scale` and `Set` share.

    Args:
        value: A number, numbers labelled by stratum or by date, or a prior.
        start: It acts from the state of this date; by default throughout, or from the first date of
            a dated `value`.
        end: It acts until the state of this date; by default it goes on.
        where: The strata that it acts on, as {"age": "child"}; by default all. For a contact matrix
            "age" is its rows and "age_2" its columns.
    """

    value: FixedValue
    start: Moment | None = None
    end: Moment | None = None
    where: Where | None = None

    def __post_init__(self) -> None:
        self.start = None if self.start is None else as_moment(self.start, "start")
        self.end = None if self.end is None else as_moment(self.end, "end")
        require_one_kind((x for x in (self.start, self.end) if x is not None), "start and end")
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise IdleChange(
                f"A change must end after it starts; got {format_date(self.start)} to "
                f"{format_date(self.end)}."
            )

    @property
    def is_dated(self) -> bool:
        return self.start is not None or self.end is not None or values.is_dated(self.value)

    def begins(self, slot: Slot, otherwise: Moment) -> Moment:
        """The first date on which it acts.

        Args:
            slot: The parameter's name and strata.
            otherwise: The date to give if neither `start` nor `value` has one.
        """
        if self.start is None and values.is_dated(self.value):
            return values.dated_rows(self.value, slot)[0][0]
        return otherwise if self.start is None else self.start

    def combine(self, old: Array, new: np.ndarray) -> Array:
        """The values where the change acts.

        Args:
            old: The values before the change.
            new: `value`, in a shape that broadcasts against them.
        """
        raise NotImplementedError

    def acts_on(self, slot: Slot, dates: Moments) -> np.ndarray:
        """Whether it acts, over (date, cell).

        Args:
            slot: The parameter's name and strata.
            dates: The dates to ask about, in order.
        """
        return self._during(slot, dates)[:, None] & cells_where(slot, self.where)

    def _during(self, slot: Slot, dates: Moments) -> np.ndarray:
        has_begun = nudged(dates) >= self.begins(slot, dates[0])
        return has_begun & (self.end is None or nudged(dates) < self.end)

    def applied(self, old: Array, slot: Slot, dates: Moments) -> Array:
        """A parameter's values under the change.

        Args:
            old: The values before it, over (..., date, cell), as a graph or as draws. Either axis
                may have length 1.
            slot: The parameter's name and strata.
            dates: Every date of the run.
        """
        chosen = cells_where(slot, self.where)[None, :]
        if is_prior(self.value):
            raise InputError(
                f"The change of {slot.name!r} is a prior, and there are no draws here to pair it with. "
                "Give a number, or give the scenario to a fit."
            )
        if isinstance(self.value, Drawn):
            acts = self.acts_on(slot, dates) if self.is_dated else chosen
            return np.where(acts, self.combine(old, self.value.numbers[:, None, None]), old)
        if not self.is_dated:
            return arrays.library(old).where(
                chosen, self.combine(old, values.constant(self.value, slot)), old
            )
        during, new = self._during(slot, dates), np.zeros((len(dates), slot.size))
        if during.any():
            is_table = values.is_dated(self.value)
            new[during] = (
                values.on_dates(*values.dated_rows(self.value, slot), dates[during], slot)
                if is_table
                else values.constant(self.value, slot)
            )
        return arrays.library(old).where(during[:, None] & chosen, self.combine(old, new), old)


@inherits_args
class Scale(Change):
    """Multiply a parameter by `value`, throughout or between two dates.

    Only that parameter changes, not any that is derived from it. A name that `be.Derived` or
    `be.Covariates` declares can be changed too, and that reaches every parameter which reads it.

    Args:
        value: The factor: 0.7 is 30% less. It may be labelled by stratum or by date. If its
            size is uncertain, give a prior or an expression of priors, as in 1 - pm.Beta.dist(2, 5).

    >>> lockdown = fit.forecast(7, changes={"beta": Scale(0.5, start="1978-01-26")})
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.value, Real) and -1 < float(self.value) < 0:
            warn(
                f"be.Scale({self.value}) reverses the parameter's sign. For "
                f"{-float(self.value):.0%} less, give {1 + float(self.value):g}."
            )

    def combine(self, old: Array, new: np.ndarray) -> Array:
        return old * new


@inherits_args
class Set(Change):
    """Replace a parameter by `value`, throughout or between two dates.

    Only that parameter changes, not any that is derived from it. A name that `be.Derived` or
    `be.Covariates` declares can be changed too, and that reaches every parameter which reads it.

    Args:
        value: The new value, in the parameter's own units. It may be labelled by stratum or by
            date, or be a prior.

    >>> closed = fit.trajectories(changes={"beta": Set(0.0, start="1978-01-25")})
    >>> float(closed["infections"].sel(date="1978-01-26").max())
    0.0
    """

    def combine(self, old: Array, new: np.ndarray) -> Array:
        return new


Changes = Mapping[str, Change | list[Change] | tuple[Change, ...]]


def on_clock(change: Change, slot: Slot, clock: Clock) -> Change:
    """A copy with its dates as the clock reads them."""
    other = copy.copy(change)
    for end in ("start", "end"):
        if (moment := getattr(change, end)) is not None:
            setattr(other, end, clock.moment(moment, f"The {end} of the change of {slot.name!r}"))
            if getattr(other, end) != moment:
                warn(
                    f"The data have no times of day, so the {end} of the change of {slot.name!r}, "
                    f"{moment:%Y-%m-%d %H:%M}, is taken as {format_date(getattr(other, end))}. Give "
                    "whole days; in be.optimise, choose them with range(...)."
                )
    if other.start is not None and other.start == other.end:
        raise InputError(f"The change of {slot.name!r} starts and ends on one date. Check both.")
    if values.is_dated(change.value):
        other.value = values.on_clock(change.value, slot, clock)
    return other


class Changed(Term):
    """A term under a change. `slot` has all the parameter's strata, even if they shared a value."""

    def __init__(self, before: Term, change: Change, slot: Slot) -> None:
        super().__init__(slot, before)
        self._change, self.varies = change, before.varies or change.is_dated

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        (before,) = self.parts
        value = self._change.applied(before.by_date(free_values, axis), self.slot, axis.dates)
        return value if self.varies else value[..., 0, :]

    @property
    def moments(self) -> list[Moments]:
        change = self._change
        moments = [as_index([each]) for each in (change.start, change.end) if each is not None]
        if values.is_dated(change.value):
            when, _ = values.dated_rows(change.value, self.slot)
            moments += values.moments_of_change(when, self.slot)
        return moments

    @property
    def cells(self) -> int:
        return self.slot.size


def cells_where(slot: Slot, where: Mapping[str, Any] | None) -> np.ndarray:
    """Which of a slot's flat cells have the given labels."""
    chosen = np.ones(slot.shape, dtype=bool)
    for axis, wanted in (where or {}).items():
        if axis not in slot.labels:
            raise unknown_name(f"dimension of {slot.name!r} called", axis, slot.labels)
        wanted = list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
        for label in wanted:
            if label not in slot.labels[axis]:
                raise unknown_name(axis, label, slot.labels[axis])
        shape = [-1 if each == axis else 1 for each in slot.labels]
        chosen &= np.array([label in wanted for label in slot.labels[axis]]).reshape(shape)
    return chosen.ravel()
