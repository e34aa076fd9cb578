"""All the parameters of a run: from unknowns to values, and from values to solutions."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from bayesepi._errors import IdleChange, InputError, listed, unknown_name, warn
from bayesepi._random import stream
from bayesepi.compiler.ir import Variable
from bayesepi.model.failures import describe_failure
from bayesepi.model.packing import end_to_end, packed
from bayesepi.model.signs import negative_rates
from bayesepi.model.structure import Structure
from bayesepi.model.values import Slot
from bayesepi.parameters import kinds  # noqa: F401 (the import registers them)
from bayesepi.parameters.kinds.plain import Dated
from bayesepi.parameters.references import derived_within, names_declared, names_read, written_out
from bayesepi.parameters.scenarios import Change, Changed, Changes, on_clock
from bayesepi.parameters.term import FreeValues, Term, Unknown, is_labelled, resolve
from bayesepi.solver.batch import Solutions, solve_many
from bayesepi.solver.stochastic.runs import run_many
from bayesepi.solver.system import System
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import Moments, format_date, shifted

_DRAWS_FOR_A_SIGN = 100

Values = dict[str, np.ndarray]
"""Each parameter over (draw, date, cell). An axis along which it is the same has length 1."""


class ParameterSet:
    """The terms of a model's parameters, and of any others that are added, over the fitted dates.

    `has_wide_references` says that its terms read one another in a way that format 1 lacks.
    """

    def __init__(self, structure: Structure, params: Mapping[str, Any], axis: TimeAxis) -> None:
        self.structure, self.axis = structure, axis
        self.terms: dict[str, Term] = {}
        self.held: FreeValues = {}
        self.has_wide_references = False
        self._given, self._open = params, list[str]()
        for name in params:
            self.term(name)
        self.terms = {name: self.terms[name] for name in params}

    def term(self, name: str) -> Term:
        """A parameter's term, resolved on first use: one may be derived from a later one."""
        if name in self._open:
            raise InputError(
                f"{listed(self._open)} are derived from one another. Break the circle."
            )
        if name not in self._given:
            return self._beside_the_model(name)
        if name not in self.terms:
            self._open.append(name)
            self.add(self._given[name], Slot.of(self.structure, name))
            self._open.pop()
        return self.terms[name]

    def _beside_the_model(self, name: str) -> Term:
        """A name that a `be.Derived` declares, or the parameter of an observation."""
        for owner, given in self._given.items():
            if name in names_declared(given, owner):
                self.has_wide_references |= name not in getattr(
                    written_out(given, owner), "own", ()
                )
                return _declared_in([self.term(owner)])[name][0]
        self.has_wide_references = True
        if name in self._changeable:
            return self.terms[name] if name in self.terms else self.declared[name][0]
        declared = (n for owner, x in self._given.items() for n in names_declared(x, owner))
        error = unknown_name("parameter", name, [*self._given, *declared, *self._changeable])
        if name.endswith("_reporting"):
            raise InputError(
                f"{error} A column's share is read only by other columns, and only if it has "
                "reporting=. To use it anywhere, declare it in a be.Derived in params."
            )
        raise error

    @property
    def declared(self) -> dict[str, list[Term]]:
        """The terms of each name that a `be.Derived` declares. Several may declare one table."""
        return _declared_in(self.terms.values())

    @property
    def _changeable(self) -> list[str]:
        return [*(name for name, term in self.terms.items() if term.is_reported), *self.declared]

    def slot_for(self, name: str, given: Any, labels: Mapping[str, Sequence[Any]]) -> Slot:
        """That of an observation's parameter: with `labels` only if its value tells strata apart."""
        if is_labelled(given) or not labels:
            return Slot(name, labels)
        own = [x for each in derived_within(given, name) for x in each.own.values()]
        read = set(names_read(given, name)) - set(names_declared(given, name))
        if any(map(is_labelled, own)) or any(self.term(n).slot.labels for n in sorted(read)):
            self.has_wide_references = True
            return Slot(name, labels)
        return Slot(name, {})

    def add(self, given: Any, slot: Slot) -> Term:
        term = resolve(given, slot, self)
        taken = {name for each in self.terms.values() for name in _names(each)}
        taken |= set(self._given) - {slot.name}
        names, others = _names(term), self.declared
        twice = [name for name in names if name in taken or names.count(name) > 1]
        for name, own in _declared_in([term]).items():
            # Several may declare one table, as long as nothing else has its name.
            is_alone = (name not in taken or name in others) and names.count(name) == len(own)
            if name in twice and is_alone and _are_one_table([*own, *others.get(name, [])]):
                twice, self.has_wide_references = [x for x in twice if x != name], True
        if twice:
            raise InputError(
                f"Two things would be called {twice[0]!r} in the posterior. Rename one."
            )
        self.terms[slot.name] = term
        return term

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
        return any(term.walks for term in self.behind(infections))

    def behind(self, graphs: Iterable[Variable]) -> list[Term]:
        """All the terms that some of the model's graphs depend on."""
        names = self.structure.parameters_in(graphs)
        return [term for name in names for term in self.terms[name].sources()]

    def reported_terms(self) -> list[tuple[Term, Slot]]:
        """The random or assumed parameters that are not themselves unknowns, each with its labels."""
        reported = []
        for term in self.every_term:
            if (term.is_random or term.assumed) and not term.is_sampled and term.is_reported:
                labels = {self.axis.dim: self.axis.dates} if term.varies else {}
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

    def extended(self, free_values: FreeValues, axis: TimeAxis, seed: int) -> FreeValues:
        """Draws in which each random walk goes on to the end of `axis`."""
        longer = dict(free_values)
        for term in self.every_term:
            longer |= term.continued(free_values, axis, seed)
        return longer

    def under(self, changes: Changes | None, axis: TimeAxis) -> dict[str, Term]:
        """The terms in a scenario.

        A change of a declared name reaches all that is made from it. That of a parameter does not:
        a term that is derived from it goes on reading it as it was.
        """
        checked = self.checked(changes, axis)
        if not checked:
            return dict(self.terms)
        declared = {term for name in checked for term in self.declared.get(name, [])}

        @cache
        def as_read(term: Term) -> Term:
            name, changed = term.slot.name, term.reading(as_read)
            for change in checked[name] if term in declared else ():
                # It gains strata only if it must, since not all that read it may have them.
                by_stratum = change.where or is_labelled(change.value) or changed.cells > 1
                slot = self.full_slot(name) if by_stratum else Slot(name, {})
                changed = Changed(changed, change, slot)
            return changed

        terms = {name: as_read(term) for name, term in self.terms.items()}
        for name in checked.keys() & terms.keys():
            for change in checked[name]:
                terms[name] = Changed(terms[name], change, self.full_slot(name))
        return terms

    def with_stops(self, axis: TimeAxis, changes: Changes | None = None) -> TimeAxis:
        """The axis with a row wherever a parameter changes, in a scenario too."""
        moments: list[Moments] = []
        for name, term in self.under(changes, axis).items():
            sources = dict.fromkeys(term.sources())
            own = [each for part in sources for each in part.moments if len(each)]
            moments += own
            if name not in self.structure.parameters:
                # A share that is reported holds for what ends on its date, so that gets its own row.
                moments += [shifted(each, -min(1, axis.beat.step)) for each in own]
        return axis.stopping_at(moments)

    def changing_rows(self) -> np.ndarray:
        """Which rows of the axis the solver must stop at, for the parameters' sake."""
        needed = np.zeros(len(self.axis), dtype=bool)
        for name, term in self.terms.items():
            changes = term.changes(self.axis)
            needed |= changes
            if name not in self.structure.parameters:
                needed[:-1] |= changes[1:]
        return needed

    def values(
        self, free_values: FreeValues, axis: TimeAxis, changes: Changes | None = None
    ) -> Values:
        """Every parameter on `axis`, for draws over (draw, cell)."""
        by_name, free_values = {}, {**self.held, **free_values}
        with np.errstate(all="ignore"):
            for name, term in self.under(changes, axis).items():
                value = term.by_date(free_values, axis)
                by_name[name] = value if value.ndim == 3 else value[None]
        for name in (by_name.keys() - self.structure.parameters.keys()) & {*(changes or ())}:
            if name.endswith("_reporting") and (by_name[name] > 1).any():
                warn(
                    f"The change takes {name!r} above 1, at least in some draws, so more would be "
                    "reported than occur. Give a smaller factor, or be.Set with a share."
                )
        return by_name

    def full_slot(self, name: str) -> Slot:
        """With all the strata that a change can tell apart, even if they share a value."""
        if name in self.structure.parameters:
            return Slot.of(self.structure, name)
        if name in self.terms:
            return self.terms[name].slot
        own = self.declared[name]
        makers = [term for term in self.every_term if not set(own).isdisjoint(term.sources())]
        return Slot(name, next((x.slot.labels for x in own + makers if x.slot.labels), {}))

    @property
    def acting_later(self) -> list[str]:
        """The model's parameters that do more than set the initial state."""
        system = self.structure.system
        return self.structure.parameters_in([*system.changes, *system.outputs])

    def checked(self, changes: Changes | None, axis: TimeAxis) -> dict[str, list[Change]]:
        """Each parameter's changes in order, refusing any that could have no effect."""
        if changes is not None and not isinstance(changes, Mapping):
            raise InputError("changes must be a dict, as in {'beta': be.Scale(0.5, start=date)}.")
        by_parameter: dict[str, list[Change]] = {}
        for name, given in (changes or {}).items():
            if name not in self._changeable:
                raise unknown_name("parameter", name, self._changeable)
            by_parameter[name] = []
            for change in given if isinstance(given, list | tuple) else [given]:
                if not isinstance(change, Change):
                    raise InputError(
                        f"The change of {name!r} must be be.Scale(...) or be.Set(...); got {change!r}."
                    )
                by_parameter[name].append(on_clock(change, self.full_slot(name), axis.clock))
                self._require_effect(name, by_parameter[name][-1], axis)
        return by_parameter

    def _require_effect(self, name: str, change: Change, axis: TimeAxis) -> None:
        begins = change.begins(self.full_slot(name), axis.start)
        if begins > axis.end or (axis.end if change.end is None else change.end) <= axis.start:
            raise IdleChange(
                f"The change of {name!r} lies outside {format_date(axis.start)} to {format_date(axis.end)}, "
                "so it would do nothing. Check its dates, or look further ahead."
            )
        own = set(self.declared.get(name, []))
        reached = {n for n, x in self.terms.items() if n == name or not own.isdisjoint(x.sources())}
        if reached <= {*self.structure.parameters} - {*self.acting_later} and begins > axis.start:
            raise InputError(
                f"{name!r} sets only the initial state. Leave out start= to change it."
            )

    def vectors(self, parameter_values: Values, count: int, rows: int) -> np.ndarray:
        """The model's parameter vector over (draw, date, cell)."""
        vectors = end_to_end(self.structure, parameter_values, rows)
        return np.broadcast_to(vectors, (count, rows, self.structure.parameter_count))

    def solve(
        self,
        parameter_values: Values,
        count: int,
        axis: TimeAxis,
        tolerance: float | None = None,
        system: System | None = None,
    ) -> Solutions:
        """Solve the equations for `count` draws, or only their part `system`."""
        s = self.structure
        constants, schedule, columns = packed(s, parameter_values, len(axis))
        constants = np.broadcast_to(constants, (count, s.parameter_count))
        schedule = schedule if schedule.ndim == 3 else schedule[None]
        return solve_many(
            system or s.system, constants, schedule, columns, tolerance or s.tolerance, axis.times
        )

    def run(
        self,
        parameter_values: Values,
        axis: TimeAxis,
        keys: np.ndarray,
        particles: np.ndarray | None = None,
        known: np.ndarray | None = None,
    ) -> Solutions:
        """Run a stochastic model once for each of the `keys`, as `run_many` does."""
        s = self.structure
        constants, schedule, columns = packed(s, parameter_values, len(axis))
        given = (
            np.atleast_2d(constants),
            schedule if schedule.ndim == 3 else schedule[None],
            columns,
        )
        return run_many(s.process, s.dt or 1.0, given, axis.times, keys, particles, known)

    def describe_failure(self, solutions: Solutions, axis: TimeAxis) -> str:
        """The commonest reason why solves failed."""
        failed = np.flatnonzero(solutions.status)
        draw = failed[solutions.status[failed] == np.bincount(solutions.status[failed]).argmax()][0]
        when = format_date(axis.dates[solutions.day[draw]])
        reason = describe_failure(
            self.structure, solutions.status[draw], when, solutions.state[draw]
        )
        return " ".join([reason, *self.negative_rates(inflows=True)])

    def negative_rates(self, *, inflows: bool = False) -> list[str]:
        """A sentence for each parameter that is given so that a flow runs backwards."""
        can_be_negative = any(self.terms[name].support[0] < 0 for name in self.structure.parameters)
        if not can_be_negative or not all(each.prior.is_known for each in self.unknowns.values()):
            return []
        parameter_values = self.values(self.draw(_DRAWS_FOR_A_SIGN, seed=0), self.axis)
        return negative_rates(self.structure, parameter_values, inflows=inflows)


def _declared_in(terms: Iterable[Term]) -> dict[str, list[Term]]:
    by_name: dict[str, list[Term]] = {}
    for part in (x for term in terms for each in term.family() for x in each.declared):
        by_name.setdefault(part.slot.name, []).append(part)
    return by_name


def _are_one_table(terms: list[Term]) -> bool:
    """Whether they hold the same covariate, which the posterior has no variable for."""
    first = terms[0]
    return isinstance(first, Dated) and all(
        isinstance(each, Dated)
        and each.slot.labels == first.slot.labels
        and each.when.equals(first.when)
        and np.array_equal(each.rows, first.rows)
        for each in terms
    )


def _names(term: Term) -> list[str]:
    latent = [each.slot.name for each in term.unknowns if each.latent]
    return [each.slot.name for each in term.family()] + latent
