"""A `Term`: one parameter as its unknowns, and a rule from those to its value.

A value is over (..., cell), or (..., date, cell) if it varies; the cell axis has length 1 where all
strata share it. The same rule runs on a PyTensor graph for the density, and on NumPy draws.

Each kind in `kinds/` registers itself with the three generic functions at the end.
"""

import copy
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from bayesepi._arrays import Array
from bayesepi._errors import InputError
from bayesepi.model.values import Slot
from bayesepi.parameters.priors import Prior
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import Moments

FreeValues = Mapping[str, Array]
"""Each unknown over (..., cell), as a graph or as draws."""

ParameterValues = Mapping[str, Array]
"""Each parameter over (..., date or 1, cell), likewise."""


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


class Scope(Protocol):
    """What a kind may ask of the run that it is resolved for."""

    axis: TimeAxis

    def term(self, name: str) -> "Term":
        """Another parameter's term."""


class Term:
    """The value of one slot, made from those of its `parts`. A kind must write `value`."""

    # It changes in time.
    varies = False
    # It is a random walk or a spline.
    walks = False
    time_between_steps = 0.0
    # It is sampled as it stands, and not computed from other unknowns.
    is_sampled = False
    # If it is not, the posterior still holds its value, and not only its parts'.
    is_reported = True
    # Only a prior holds its unknowns together, so it means nothing to least squares.
    needs_prior = False
    # `support` is worked out, and not merely the default.
    support_is_known = True
    can_be_assumed = False
    assumed = False

    def __init__(self, slot: Slot, *parts: "Term") -> None:
        self.slot, self.parts = slot, parts
        self.unknowns: list[Unknown] = [unknown for part in parts for unknown in part.unknowns]

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        raise NotImplementedError

    def by_date(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        """The value over (..., date or 1, cell)."""
        value = self.value(free_values, axis)
        return value if self.varies else value[..., None, :]

    @property
    def moments(self) -> list[Moments]:
        """When it changes of itself, other than on the axis's beats. Each gets a row."""
        return []

    def changes(self, axis: TimeAxis) -> np.ndarray:
        """Whether it may differ at each row from the one before, so that the solver must stop."""
        return np.full(len(axis), self.varies)

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest values that it can take, as far as is known."""
        return -np.inf, np.inf

    @property
    def cells(self) -> int:
        """The length of its value's last axis."""
        return max((part.cells for part in self.parts), default=self.slot.size)

    @property
    def is_random(self) -> bool:
        """Whether its value depends on any unknown, its own or another term's."""
        return any(term.unknowns for term in self.sources())

    @property
    def is_estimated(self) -> bool:
        """Likewise, of those that learn from the data."""
        return any(not each.assumed for term in self.sources() for each in term.unknowns)

    @property
    def assumption(self) -> str:
        """What `be.Assumed` gave it, in words that follow its name."""
        return "by stratum"

    def family(self) -> list["Term"]:
        """This term and all that it is made from."""
        return [self, *(term for part in self.parts for term in part.family())]

    def sources(self) -> list["Term"]:
        """Its family, and that of each other parameter that it is derived from."""
        return [self, *(term for part in self.parts for term in part.sources())]

    @property
    def declared(self) -> tuple["Term", ...]:
        """Those of its parts that the user named, which others may read and scenarios may change."""
        return ()

    def reading(self, changed: Callable[["Term"], "Term"]) -> "Term":
        """As it is once each term that it reads is `changed`; itself if none of them is."""
        parts = tuple(map(changed, self.parts))
        if parts == self.parts:
            return self
        for old, new in zip(self.parts, parts, strict=True):
            if new.varies or new.cells != old.cells:
                raise InputError(
                    f"The scenario would make {old.slot.name!r} differ by "
                    f"{'date' if new.varies else 'stratum'}, which it cannot. Change "
                    f"{self.slot.name!r} instead."
                )
        other = copy.copy(self)
        other.parts = parts
        return other

    def continued(self, free_values: FreeValues, axis: TimeAxis, seed: int) -> FreeValues:
        """Longer draws of those of its own unknowns that must reach the end of a longer `axis`."""
        return {}

    def likely_mistakes(self, axis: TimeAxis) -> Iterator[str]:
        """A message for each thing about it that can be fitted, but is more likely a slip."""
        return iter(())

    @property
    def formula(self) -> tuple[Array, dict[Array, "Term"]] | None:
        """Where a user wrote its value: that graph, and the term behind each of its inputs."""
        return None

    def fixed_at(self, given: Any, value_of: Callable[["Term"], Any]) -> Any:
        """What stands for `given` in `params` once each term's value is known."""
        return value_of(self) if self.is_random else given

    def named(self, suffix: object, labelled: bool = True) -> Slot:
        """The slot of one of its parts."""
        return Slot(safe_name(f"{self.slot.name}_{suffix}"), self.slot.labels if labelled else {})

    def require_within(self, low: float, high: float) -> None:
        lowest, highest = self.support
        if self.support_is_known and (lowest < low or highest > high):
            raise InputError(
                f"{self.slot.name!r} must lie within {low:g} to {high:g}, but can take {lowest:g} to "
                f"{highest:g}. Give a value or a prior in that range, such as pm.HalfNormal.dist."
            )


def safe_name(text: object) -> str:
    """A user's text as the name of a variable. NetCDF and xarray read a slash as a path."""
    return re.sub(
        r"[/\x00-\x1f]|^\.$|^:|:$|::",
        lambda match: "".join(f"%{ord(c):02X}" for c in match[0]),
        str(text),
    )


def constant_part(given: Any, slot: Slot, scope: Scope) -> Term:
    """A part of a term, which may not itself change in time."""
    term = resolve(given, slot, scope)
    if term.varies:
        raise InputError(f"{slot.name!r} cannot itself change in time. Give a number or a prior.")
    return term


def differs(rows: np.ndarray) -> np.ndarray:
    """Whether each row differs from the one before."""
    return np.r_[False, (rows[1:] != rows[:-1]).reshape(len(rows) - 1, -1).any(axis=1)]


def widest_support(terms: tuple[Term, ...]) -> tuple[float, float]:
    lowest, highest = zip(*(term.support for term in terms), strict=True)
    return min(lowest), max(highest)


@singledispatch
def resolve(given: Any, slot: Slot, scope: Scope) -> Term:
    """The term for what a user gave. `kinds.plain` takes whatever no other kind does."""
    raise NotImplementedError


@singledispatch
def is_labelled(given: Any) -> bool:
    """Whether what a user gave tells strata apart."""
    return False


@singledispatch
def map_values(given: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of what a user gave, with `change` applied to each number or prior directly in it."""
    return given
