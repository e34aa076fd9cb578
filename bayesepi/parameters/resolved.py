"""Each way of giving a parameter, as its unknowns and a rule from those to its value.

A value is over (..., cell), or (..., date, cell) if it varies; the cell axis has length 1 where all
strata share it. `free_values` holds each unknown over (..., cell), as a graph or as draws.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.model import values
from bayesepi.model.values import Slot
from bayesepi.parameters.priors import Prior, is_prior
from bayesepi.parameters.spec import Assumed, Derived, Pooled, Shared, Step

# Each unknown over (..., cell), as a graph or as draws.
FreeValues = Mapping[str, Array]
# Each parameter over (..., date or 1, cell), likewise.
ParameterValues = Mapping[str, Array]
Bind = Callable[[Any, Slot], "Term"]


def safe_name(text: object) -> str:
    """A user's text as the name of a variable. NetCDF and xarray read a slash as a path."""
    return re.sub(
        r"[/\x00-\x1f]|^\.$|^:|:$|::",
        lambda found: "".join(f"%{ord(c):02X}" for c in found[0]),
        str(text),
    )


@dataclass(frozen=True)
class Unknown:
    """Something to sample. A `latent` one is standard normal noise, multiplied by `scaled_by`.

    An `assumed` one keeps its prior, whatever the data say.
    """

    slot: Slot
    prior: Prior
    latent: bool = False
    scaled_by: str | None = None
    assumed: bool = False


class Term:
    """The value of one slot."""

    varies = False
    assumed = False

    def __init__(self, slot: Slot, *parts: "Term") -> None:
        self.slot, self.parts = slot, parts
        self.unknowns: list[Unknown] = [unknown for part in parts for unknown in part.unknowns]

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        raise NotImplementedError

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest values that it can take, as far as is known."""
        return -np.inf, np.inf

    @property
    def cells(self) -> int:
        """The length of its value's last axis."""
        return max((part.cells for part in self.parts), default=self.slot.size)

    def family(self) -> list["Term"]:
        """This term and all that it is made from."""
        return [self, *(term for part in self.parts for term in part.family())]

    def sources(self) -> list["Term"]:
        """Its family, and that of each other parameter that it is derived from."""
        return [self, *(term for part in self.parts for term in part.sources())]

    def named(self, suffix: object, labelled: bool = True) -> Slot:
        """The slot of one of its parts."""
        return Slot(safe_name(f"{self.slot.name}_{suffix}"), self.slot.labels if labelled else {})


class Fixed(Term):
    def __init__(self, slot: Slot, given: Any) -> None:
        super().__init__(slot)
        self.numbers = values.constant(given, slot)

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        return self.numbers

    @property
    def support(self) -> tuple[float, float]:
        return self.numbers.min(), self.numbers.max()

    @property
    def cells(self) -> int:
        return self.numbers.size


class Dated(Term):
    varies = True

    def __init__(self, slot: Slot, given: Any) -> None:
        super().__init__(slot)
        self.when, self.rows = values.dated_rows(given, slot)

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        return values.on_dates(self.when, self.rows, dates, self.slot)

    @property
    def support(self) -> tuple[float, float]:
        return self.rows.min(), self.rows.max()


class Free(Term):
    def __init__(self, slot: Slot, given: Any) -> None:
        super().__init__(slot)
        self.prior = Prior.of(given, slot.name)
        self.unknowns = [Unknown(slot, self.prior)]

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        return free_values[self.slot.name]

    @property
    def support(self) -> tuple[float, float]:
        return self.prior.support


class _Combined(Term):
    @property
    def support(self) -> tuple[float, float]:
        lowest, highest = zip(*(part.support for part in self.parts), strict=True)
        return min(lowest), max(highest)


class ByLabel(_Combined):
    """A number or a prior for each stratum."""

    def __init__(self, slot: Slot, given: Mapping[Any, Any], bind: Bind) -> None:
        if len(slot.labels) != 1:
            raise InputError(
                f"A dict of priors needs a parameter with one dimension, unlike {slot.name!r}."
            )
        ((axis, labels),) = slot.labels.items()
        values.require_labels(list(given), labels, slot.name, axis)
        self.slot = slot
        super().__init__(
            slot, *(constant_part(bind, given[x], self.named(x, False)) for x in labels)
        )

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        return arrays.stacked([part.value(free_values, dates)[..., 0] for part in self.parts], -1)

    @property
    def cells(self) -> int:
        return self.slot.size


class ResolvedStep(_Combined):
    varies = True

    def __init__(self, slot: Slot, given: Step, bind: Bind) -> None:
        self.slot, self.changes = slot, given.changes
        stages = {"first": given.first, **{f"{d:%Y-%m-%d}": x for d, x in given.changes.items()}}
        super().__init__(slot, *(constant_part(bind, x, self.named(n)) for n, x in stages.items()))

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        stages = arrays.stacked([part.value(free_values, dates) for part in self.parts], -2)
        return stages[..., values.stage_on(self.changes, dates), :]


class NonCentred(Term):
    """Standard normal noise, times a scale, added to a centre on a link scale."""

    def scatter(
        self, centre: Term, scale: Any, default_scale: float, link: str | None, bind: Bind
    ) -> None:
        lowest, highest = centre.support
        is_share = lowest >= 0 and highest <= 1 and bool(centre.unknowns)
        self.link = link or ("logit" if is_share else "log" if lowest >= 0 else "identity")
        low, high = self.support
        touches = not centre.unknowns and (lowest == low or highest == high)
        if touches or (
            centre.support != (-np.inf, np.inf) and not low <= lowest <= highest <= high
        ):
            raise InputError(
                f"{centre.slot.name!r} must lie strictly between {low} and {high} for the "
                f"{self.link} link. Change it, or give link='identity'."
            )
        if scale is None and self.link == "identity":
            raise InputError(
                f"{self.slot.name!r} can be negative, so it varies in its own units. Give scale=, "
                "or a positive prior such as pm.LogNormal.dist."
            )
        scale = pm.HalfNormal.dist(default_scale) if scale is None else scale
        self.centre, self.scale = centre, constant_part(bind, scale, self.named("scale", False))
        require_within(self.scale, 0, np.inf)
        Term.__init__(self, self.slot, self.centre, self.scale)

    def add_noise(self, slot: Slot) -> None:
        is_estimated = isinstance(self.scale, Free) and not self.scale.assumed
        scaled_by = self.scale.slot.name if is_estimated else None
        self.noise = slot.name
        self.unknowns.append(Unknown(slot, Prior(pm.Normal.dist(), slot.name), True, scaled_by))

    @property
    def support(self) -> tuple[float, float]:
        return {"log": (0.0, np.inf), "logit": (0.0, 1.0)}.get(self.link, (-np.inf, np.inf))


class PartiallyPooled(NonCentred):
    def __init__(self, slot: Slot, given: Pooled, bind: Bind) -> None:
        if not slot.labels:
            raise InputError(f"be.Pooled needs strata: declare {slot.name!r} with dims=.")
        self.slot = slot
        centre = constant_part(bind, given.centre, self.named("centre", False))
        self.scatter(centre, given.scale, 0.5, given.link, bind)
        self.add_noise(self.named("offsets"))

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        centre = arrays.to_link(self.centre.value(free_values, dates), self.link)
        return arrays.from_link(
            centre + self.scale.value(free_values, dates) * free_values[self.noise], self.link
        )

    @property
    def cells(self) -> int:
        return self.slot.size


class ResolvedDerived(Term):
    def __init__(
        self, slot: Slot, given: Derived, bind: Bind, other: Callable[[str], Term]
    ) -> None:
        own = {name: bind(value, Slot(name, slot.labels)) for name, value in given.own.items()}
        super().__init__(slot, *own.values())
        self._arguments = [own[name] if name in own else other(name) for name in given.arguments]
        for argument in self._arguments:
            if argument.slot.labels and argument.slot.labels != slot.labels:
                raise InputError(
                    f"{slot.name!r} is derived from {argument.slot.name!r}, which has other strata."
                )
        self.varies = any(argument.varies for argument in self._arguments)
        self._inputs = [pt.dscalar() for _ in self._arguments]
        (self._result,) = given.table.to_graph(self._inputs)

    def sources(self) -> list[Term]:
        return [self, *(term for argument in self._arguments for term in argument.sources())]

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        given = [
            term.value(free_values, dates)[..., None, :]
            if self.varies and not term.varies
            else term.value(free_values, dates)
            for term in self._arguments
        ]
        if arrays.library(*given) is pt:
            return vectorize_graph(
                self._result, dict(zip(self._inputs, map(pt.as_tensor, given), strict=True))
            )
        given = list(np.broadcast_arrays(*given))
        batches = [pt.tensor(shape=(None,) * x.ndim) for x in given]
        result = vectorize_graph(self._result, dict(zip(self._inputs, batches, strict=True)))
        (value,) = evaluate([result], dict(zip(batches, given, strict=True)))
        return np.broadcast_to(value, given[0].shape).astype(float)

    @property
    def cells(self) -> int:
        return max(argument.cells for argument in self._arguments)

    @property
    def is_random(self) -> bool:
        return any(is_random(argument) for argument in self._arguments)


def is_random(term: Term) -> bool:
    """Whether a term's value depends on any unknown, its own or another term's."""
    return bool(term.unknowns) or any(
        isinstance(t, ResolvedDerived) and t.is_random for t in term.family()
    )


def constant_part(bind: Bind, given: Any, slot: Slot) -> Term:
    """A part of a term, which may not itself change in time."""
    term = bind(given, slot)
    if term.varies:
        raise InputError(f"{slot.name!r} cannot itself change in time. Give a number or a prior.")
    return term


def require_within(term: Term, low: float, high: float) -> None:
    lowest, highest = term.support
    if not isinstance(term, ResolvedDerived) and (lowest < low or highest > high):
        raise InputError(
            f"{term.slot.name!r} must lie within {low:g} to {high:g}, but can take {lowest:g} to "
            f"{highest:g}. Give a value or a prior in that range, such as pm.HalfNormal.dist."
        )


def _as_assumed(term: Term) -> Term:
    if not all(isinstance(each, Fixed | Free | ByLabel) for each in term.family()):
        raise InputError(
            f"be.Assumed takes a number, a prior, or those by stratum; {term.slot.name!r} is given "
            "something else. Put it around a part, as in be.Step(be.Assumed(0.5), ...)."
        )
    if not all(each.prior.proper for each in term.unknowns):
        raise InputError(f"A flat prior cannot be assumed. Give {term.slot.name!r} a proper one.")
    for each in term.family():
        each.assumed = True
        each.unknowns = [replace(unknown, assumed=True) for unknown in each.unknowns]
    return term


def bind_simple(given: Any, slot: Slot, bind: Bind) -> Term:
    """The term for anything but a walk or a derived value."""
    if isinstance(given, Assumed):
        return _as_assumed(bind(given.value, slot))
    if isinstance(given, Step):
        return ResolvedStep(slot, given, bind)
    if isinstance(given, Pooled):
        return PartiallyPooled(slot, given, bind)
    if isinstance(given, Shared):
        return bind(given.prior, Slot(slot.name, {}))
    if is_prior(given):
        return Free(slot, given)
    if isinstance(given, Mapping) and any(
        is_prior(each) or isinstance(each, Assumed) for each in given.values()
    ):
        return ByLabel(slot, given, bind)
    if isinstance(given, type) and issubclass(given, pm.Distribution):
        raise InputError(
            f"The prior of {slot.name!r} lacks its arguments: write pm.{given.__name__}.dist(...)."
        )
    return Dated(slot, given) if values.is_dated(given) else Fixed(slot, given)
