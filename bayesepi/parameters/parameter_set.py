"""All the parameters of a run: from unknowns to values, and from values to solutions."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi._random import stream
from bayesepi.compiler.ir import Variable
from bayesepi.model.structure import Structure
from bayesepi.model.values import Slot
from bayesepi.parameters.random_walk import ResolvedWalk
from bayesepi.parameters.resolved import (
    Free,
    FreeValues,
    ResolvedDerived,
    Term,
    Unknown,
    bind_simple,
    is_random,
)
from bayesepi.parameters.scenarios import Change, Changes
from bayesepi.parameters.spec import Derived, Walk
from bayesepi.solver.batch import Solutions, solve_many

Values = dict[str, np.ndarray]
"""Each parameter over (draw, date, cell). An axis along which it is the same has length 1."""


class ParameterSet:
    """The terms of a model's parameters, and of any others that are added, over the fitted dates."""

    def __init__(
        self, structure: Structure, params: Mapping[str, Any], dates: pd.DatetimeIndex
    ) -> None:
        self.structure, self.dates = structure, dates
        self.terms: dict[str, Term] = {}
        self.held: FreeValues = {}
        self._given, self._open = params, list[str]()
        for name in params:
            self._term(name)
        self.terms = {name: self.terms[name] for name in params}

    def _term(self, name: str) -> Term:
        if name in self._open:
            raise InputError(
                f"{listed(self._open)} are derived from one another. Break the circle."
            )
        if name not in self._given:
            return self._declared_by_derived(name)
        if name not in self.terms:
            self._open.append(name)
            self.add(self._given[name], Slot.of(self.structure, name))
            self._open.pop()
        return self.terms[name]

    def _declared_by_derived(self, name: str) -> Term:
        for owner, given in self._given.items():
            if isinstance(given, Derived) and name in given.own:
                return next(part for part in self._term(owner).parts if part.slot.name == name)
        raise unknown_name("parameter", name, self._given)

    def add(self, given: Any, slot: Slot) -> Term:
        term = self._bind(given, slot)
        taken = {name for each in self.terms.values() for name in _names(each)}
        taken |= set(self._given) - {slot.name}
        names = _names(term)
        if twice := [name for name in names if name in taken or names.count(name) > 1]:
            raise InputError(
                f"Two things would be called {twice[0]!r} in the posterior. Rename one."
            )
        self.terms[slot.name] = term
        return term

    def _bind(self, given: Any, slot: Slot) -> Term:
        if isinstance(given, Walk):
            return ResolvedWalk(slot, given, self._bind, self.dates)
        if isinstance(given, Derived):
            return ResolvedDerived(slot, given, self._bind, self._term)
        return bind_simple(given, slot, self._bind)

    @property
    def unknowns(self) -> dict[str, Unknown]:
        """All that varies from draw to draw."""
        every = (each for term in self.terms.values() for each in term.unknowns)
        return {each.slot.name: each for each in every if each.slot.name not in self.held}

    @property
    def estimated(self) -> dict[str, Unknown]:
        """The unknowns that learn from the data."""
        return {name: each for name, each in self.unknowns.items() if not each.assumed}

    @property
    def assumed_priors(self) -> dict[str, Unknown]:
        """The unknowns that keep their priors."""
        return {name: each for name, each in self.unknowns.items() if each.assumed}

    def holding(self, held: FreeValues) -> "ParameterSet":
        """A copy in which some unknowns are fixed, each at values over its cells."""
        other = copy.copy(self)
        other.held = held
        return other

    def require_no_assumed_prior(self, user: str) -> None:
        if self.assumed_priors:
            raise InputError(
                f"{user} cannot keep the data from informing {listed(self.assumed_priors)}. Give "
                "be.Assumed a number, or give the prior alone; be.fit with NUTS takes it as it is."
            )

    @property
    def every_term(self) -> list[Term]:
        return [each for term in self.terms.values() for each in term.family()]

    @property
    def transmission_walks(self) -> bool:
        """Whether a random walk or a spline drives the infections."""
        infections = [flow.arriving for flow in self.structure.flows if flow.infection]
        return any(isinstance(term, ResolvedWalk) for term in self.behind(infections))

    def behind(self, graphs: Iterable[Variable]) -> list[Term]:
        """All the terms that some of the model's graphs depend on."""
        names = self.structure.parameters_in(graphs)
        return [term for name in names for term in self.terms[name].sources()]

    def reported_terms(self) -> list[tuple[Term, Slot]]:
        """The random or assumed parameters that are not themselves unknowns, each with its labels."""
        reported = []
        for term in self.every_term:
            if (is_random(term) or term.assumed) and not isinstance(term, Free):
                labels = {"date": self.dates} if term.varies else {}
                labels |= term.slot.labels if term.cells > 1 else {}
                reported.append((term, Slot(term.slot.name, labels)))
        return reported

    def require_proper(self) -> None:
        """Refuse priors that have no draws."""
        if flat := [name for name, each in self.unknowns.items() if not each.prior.proper]:
            raise InputError(
                f"A flat prior cannot be drawn from. Give {listed(flat)} a proper one."
            )

    def draw(self, count: int, seed: int) -> dict[str, np.ndarray]:
        """Each unknown from its prior, over (draw, cell)."""
        return {
            name: each.prior.draw((count, each.slot.size), stream(seed, f"prior {name}"))
            for name, each in self.unknowns.items()
        }

    def extended(self, free_values: FreeValues, dates: pd.DatetimeIndex, seed: int) -> FreeValues:
        """Draws in which each random walk goes on as far as `dates` reach."""
        walks = [term for term in self.every_term if isinstance(term, ResolvedWalk)]
        return {
            **free_values,
            **{
                w.noise: w.extended(free_values[w.noise], dates, stream(seed, w.noise))
                for w in walks
            },
        }

    def values(
        self, free_values: FreeValues, dates: pd.DatetimeIndex, changes: Changes | None = None
    ) -> Values:
        """Every parameter on `dates`, for draws over (draw, cell)."""
        by_name, free_values = {}, {**self.held, **free_values}
        with np.errstate(all="ignore"):
            for name, term in self.terms.items():
                value = term.value(free_values, dates)
                value = value if term.varies else value[..., None, :]
                by_name[name] = value if value.ndim == 3 else value[None]
        for name, steps in self.checked(changes, dates).items():
            for change in steps:
                by_name[name] = change.applied(by_name[name], self.full_slot(name), dates)
        return by_name

    def full_slot(self, name: str) -> Slot:
        is_own = name in self.structure.parameters
        return Slot.of(self.structure, name) if is_own else self.terms[name].slot

    def checked(self, changes: Changes | None, dates: pd.DatetimeIndex) -> dict[str, list[Change]]:
        """Each parameter's changes in order, refusing any that could have no effect."""
        if changes is not None and not isinstance(changes, Mapping):
            raise InputError("changes must be a dict, as in {'beta': be.Scale(0.5, start=date)}.")
        found = {}
        for name, given in (changes or {}).items():
            if name not in self.terms:
                raise unknown_name("parameter", name, self.terms)
            found[name] = list(given) if isinstance(given, list | tuple) else [given]
            for change in found[name]:
                if not isinstance(change, Change):
                    raise InputError(
                        f"The change of {name!r} must be be.Scale(...) or be.Set(...); got {change!r}."
                    )
                self._require_effect(name, change, dates)
        return found

    def _require_effect(self, name: str, change: Change, dates: pd.DatetimeIndex) -> None:
        begins = change.begins(self.full_slot(name), dates[0])
        if begins > dates[-1] or (change.end or dates[-1]) <= dates[0]:
            raise InputError(
                f"The change of {name!r} lies outside {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, "
                "so it would do nothing. Check its dates, or look further ahead."
            )
        system = self.structure.system
        acts_later = self.structure.parameters_in([*system.changes, *system.outputs])
        if name in self.structure.parameters and name not in acts_later and begins > dates[0]:
            raise InputError(
                f"{name!r} sets only the initial state. Leave out start= to change it."
            )

    def vectors(self, parameter_values: Values, count: int, rows: int) -> np.ndarray:
        """The model's parameter vector over (draw, date, cell)."""
        vectors = np.empty((count, rows, self.structure.parameter_count))
        for name, slot in self.structure.slots.items():
            vectors[:, :, slot] = parameter_values[name][:, :rows]
        return vectors

    def solve(
        self,
        parameter_values: Values,
        count: int,
        dates: pd.DatetimeIndex,
        tolerance: float | None = None,
    ) -> Solutions:
        """Solve the model for `count` draws."""
        s = self.structure
        varying = [name for name in s.parameters if parameter_values[name].shape[1] > 1]
        columns = s.slot_indices(varying)
        draws = max((len(parameter_values[name]) for name in varying), default=1)
        tables = np.empty((draws, len(dates), len(columns)))
        offset = 0
        for name in varying:
            tables[:, :, offset : (offset := offset + s.parameters[name].size)] = parameter_values[
                name
            ]
        constants = self.vectors(parameter_values, count, 1)[:, 0]
        return solve_many(s.system, constants, tables, columns, tolerance or s.tolerance)

    def describe_failure(self, solutions: Solutions, dates: pd.DatetimeIndex) -> str:
        """The commonest reason why solves failed."""
        failed = np.flatnonzero(solutions.status)
        draw = failed[solutions.status[failed] == np.bincount(solutions.status[failed]).argmax()][0]
        when = f"{dates[solutions.day[draw]]:%Y-%m-%d}"
        return self.structure.describe_failure(solutions.status[draw], when, solutions.state[draw])


def _names(term: Term) -> list[str]:
    latent = [each.slot.name for each in term.unknowns if each.latent]
    return [each.slot.name for each in term.family()] + latent
