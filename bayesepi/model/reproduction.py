"""Reproduction numbers and growth rates from the next-generation matrix.

F holds the derivatives of the flows marked `infection` and V those of all other changes, over the
compartments that transmit or lead to one that does (van den Driessche and Watmough 2002).
"""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesepi._errors import InputError, listed, warn
from bayesepi.model import by_stratum, immunity, parts
from bayesepi.model.structure import Structure
from bayesepi.model.uncompiled import Linearise, lineariser
from bayesepi.solver.batch import linearise

_NUMBERS_AT_ONCE = 4_000_000
_FEW = 1e-12
# A daily rate so slow that its effect is linear.
_SLOW = 1e-7

Indicator = Literal["rt", "growth_rate", "generation_time"]


class NextGeneration:
    """The next-generation matrix of one model. Each method takes arrays with a row for each point.

    Unless `compiled`, it runs in NumPy, which suits only a few points.
    """

    def __init__(self, structure: Structure, *, compiled: bool = True) -> None:
        infections = [flow for flow in structure.flows if flow.infection]
        if not infections:
            raise InputError(
                f"The model {structure.name!r} has no infection flow, so no reproduction number. "
                "Mark the flow of new infections with infection=True."
            )
        self.structure = structure
        names = list(structure.compartments)
        self.states = structure.columns[names[-1]].stop
        new = [
            structure.added_up(name, (flow.arriving for flow in infections if flow.target == name))
            for name in names
        ]
        system = structure.system
        function = system.function([*new, *system.changes, *system.initial])
        self._linearise: Linearise = (
            partial(linearise, function) if compiled else lineariser(function)
        )
        self._entries = {flow.target for flow in infections if flow.target}
        self._sources = {flow.source for flow in infections if flow.source} - self._entries
        self._sources -= immunity.relapsing(structure)
        self._next = self._onward_links()
        self._downstream = self._reached_from(self._entries)

    def _onward_links(self) -> dict[str, set[str]]:
        s = self.structure
        links: dict[str, set[str]] = {name: set() for name in s.compartments}
        for flow in s.flows:
            if flow.source and flow.target and not flow.infection:
                links[flow.source].add(flow.target)
        # Shedding, such as virus in water, moves nobody: the link is in what the rate depends on.
        shed = [
            (f.target, f.arriving) for f in s.flows if f.target and not f.source and not f.infection
        ]
        for target, graph in [*shed, *s.derivatives.items()]:
            used = set(ancestors([graph]))
            for name, compartment in s.compartments.items():
                if compartment.graph in used:
                    links[name].add(target)
        return {name: targets - self._sources for name, targets in links.items()}

    def _reached_from(self, names: Iterable[str]) -> set[str]:
        reached = set(names)
        while more := {b for a in reached for b in self._next[a]} - reached:
            reached |= more
        return reached

    def _cells(self, names: Iterable[str]) -> np.ndarray:
        chosen = np.zeros(self.states, dtype=bool)
        for name in names:
            chosen[self.structure.columns[name]] = True
        return np.flatnonzero(chosen)

    def disease_free(self, parameters: np.ndarray) -> np.ndarray:
        """The initial state, with those who are or were infected given back to the susceptibles.

        A compartment that susceptibles also reach without infection, as by vaccination, is kept.
        """
        s, count = self.structure, len(parameters)
        times, rows = np.zeros(count), 2 * self.states + np.arange(self.states)
        state, _ = self._linearise(times, np.zeros((count, self.states)), parameters, rows)
        moves = [flow for flow in s.flows if flow.source and flow.target and not flow.infection]
        spared = self._reached_from(f.target or "" for f in moves if f.source in self._sources)
        spared |= {flow.target for flow in s.flows if flow.target and not flow.source}
        emptied = (self._downstream - spared) | self._transmitting(times, state, parameters)
        for name in sorted(emptied):
            people = state[:, s.columns[name]].copy()
            state[:, s.columns[name]] = 0.0
            origins = {
                flow.source or ""
                for flow in s.flows
                if flow.infection
                and flow.source in self._sources
                and name in self._reached_from([flow.target or ""])
                and s.compartments[flow.source or ""].dims == s.compartments[name].dims
            }
            columns = [s.columns[origin] for origin in sorted(origins)]
            weights = [np.abs(state[:, column]) + 1e-300 for column in columns]
            if any(name in (f.source, f.target) for f in s.flows if f.source and f.target):
                for column, weight in zip(columns, weights, strict=True):
                    state[:, column] += people * (weight / sum(weights))
        return state

    def r0_without_past_infection(self, parameters: np.ndarray) -> tuple[float, list[str]]:
        """At the first row, if those who may be infected again had never been; and who they are."""
        s, parameters = self.structure, parameters[:1]
        state, moved = self.disease_free(parameters), []
        for name, naive in immunity.reinfected(s).items():
            alike = [
                x for x in sorted(naive) if s.compartments[x].dims == s.compartments[name].dims
            ]
            if alike and state[:, s.columns[name]].any():
                largest = max(alike, key=lambda x: state[:, s.columns[x]].sum())
                state[:, s.columns[largest]] += state[:, s.columns[name]]
                state[:, s.columns[name]] = 0.0
                moved.append(name)
        return float(self.evaluate(np.zeros(1), state, parameters)[0]) if moved else 0.0, moved

    def stages(self, parameters: np.ndarray) -> set[str]:
        """The compartments that a generation of infection passes through, at the outset."""
        times = np.zeros(len(parameters))
        return self._transmitting(times, self.disease_free(parameters), parameters)

    def cells(self, times: np.ndarray, states: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The positions in the state that F and V are over."""
        return self._cells(self._transmitting(times, states, parameters))

    def points_at_once(self, cells: np.ndarray) -> int:
        """How many points' matrices fit in memory together."""
        return max(1, _NUMBERS_AT_ONCE // (2 * cells.size * self.states))

    def _transmitting(
        self, times: np.ndarray, states: np.ndarray, parameters: np.ndarray
    ) -> set[str]:
        """The compartments that cause infections or lead to one that does.

        They are found with next to nobody infected. There, a compartment that only dilutes or
        modifies contacts has an effect that shrinks in step with the infected, or a negative one.
        """
        some = np.unique(np.linspace(0, len(times) - 1, 64).astype(int))
        slopes = []
        for share in (_FEW, _FEW / 1000):
            few = states[some].copy()
            few[:, self._cells(self._downstream)] = share * np.abs(few).max(axis=1, keepdims=True)
            slopes.append(
                self._linearise(times[some], few, parameters[some], self._cells(self._entries))[1]
            )
        raises = slopes[0] > 0
        lasting = raises & (slopes[1] > slopes[0] / 100)
        causes = np.asarray((lasting if lasting.any() else raises).any(axis=(0, 1)))
        infectious = {
            name for name in self._downstream if causes[self.structure.columns[name]].any()
        }
        return {name for name in self._downstream if self._reached_from([name]) & infectious}

    def evaluate(
        self,
        times: np.ndarray,
        states: np.ndarray,
        parameters: np.ndarray,
        indicator: Indicator = "rt",
        generation_factor: float = 1.0,
        by: str | None = None,
    ) -> np.ndarray:
        """The reproduction number, the daily growth rate or the mean generation time, at each point.

        With a `generation_factor`, Rt is that which would give the same growth if every stage of
        infection lasted that many times as long. With `by`, a last axis has that dimension's labels.
        """
        measure: Callable[[np.ndarray, np.ndarray], np.ndarray] = self._radius
        if indicator != "rt":
            measure = self._growth if indicator == "growth_rate" else self._generation_time
        elif generation_factor != 1:
            measure = partial(self._stretched_radius, factor=generation_factor)
        otherwise = 0.0 if indicator == "rt" else np.nan

        def as_column(f: np.ndarray, v: np.ndarray, infections: np.ndarray) -> np.ndarray:
            return measure(f, v)[:, None]

        if by is None:
            return self._measured(_weighted(as_column), [otherwise], times, states, parameters)[
                :, 0
            ]
        labels = by_stratum.label_of_each_state(self.structure, by)
        count = len(self.structure.coords[by])

        def of_each(cells: np.ndarray, *matrices: np.ndarray) -> np.ndarray:
            if by_stratum.are_apart(matrices[0], matrices[1], labels[cells]):
                return by_stratum.each_alone(as_column, matrices, labels[cells], count)
            is_a_count = indicator == "rt" and generation_factor == 1
            by_stratum.require_offspring(self.structure, by, is_a_count)
            return by_stratum.offspring(matrices, labels[cells], count)

        return self._measured(of_each, [otherwise] * count, times, states, parameters)

    def beside_the_infected(
        self, times: np.ndarray, states: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        """Over (point, 3): Rt, and the growth by generation of the present infections, now and later.

        Each growth is the geometric mean of two generations, as Rt is with a vector: first the next
        two, then the two after those.
        """

        def measure(f: np.ndarray, v: np.ndarray, infections: np.ndarray) -> np.ndarray:
            matrix, sizes = f @ np.linalg.pinv(v), [infections.sum(axis=1)]
            for _ in range(2):
                infections = np.einsum(
                    "pij,pj->pi", matrix, np.einsum("pij,pj->pi", matrix, infections)
                )
                sizes.append(infections.sum(axis=1))
            with np.errstate(all="ignore"):
                return np.column_stack(
                    [self._radius(f, v), *np.sqrt(np.divide(sizes[1:], sizes[:-1]))]
                )

        return self._measured(_weighted(measure), [0.0] * 3, times, states, parameters)

    def _measured(
        self,
        measure: Callable[..., np.ndarray],
        otherwise: list[float],
        times: np.ndarray,
        states: np.ndarray,
        parameters: np.ndarray,
    ) -> np.ndarray:
        """Over (point, number). Those numbers are `otherwise` if nothing transmits.

        `measure` takes the cells, and over those F, V, the infections and the infected.
        """
        result = np.full((len(times), len(otherwise)), np.nan)
        solved = np.flatnonzero(np.isfinite(states).all(axis=1))
        if not solved.size:
            return result
        cells = self.cells(times[solved], states[solved], parameters[solved])
        if not cells.size:
            result[solved] = otherwise
            return result
        at_once = self.points_at_once(cells)
        for chunk in np.array_split(solved, -(-solved.size // at_once)):
            f, v, infections = self.matrices(times[chunk], states[chunk], parameters[chunk], cells)
            usable = np.isfinite(f).all(axis=(1, 2)) & np.isfinite(v).all(axis=(1, 2))
            if usable.any():
                weights = infections[usable], states[chunk[usable]][:, cells]
                result[chunk[usable]] = measure(cells, f[usable], v[usable], *weights)
        return result

    def matrices(
        self, times: np.ndarray, states: np.ndarray, parameters: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """F and V over (point, cell, cell), and the infections that the infectious cause."""
        rates, slopes = self._linearise(
            times, states, parameters, np.r_[cells, self.states + cells]
        )
        f, change = np.split(slopes[:, :, cells], 2, axis=1)
        v = f - change
        # F counts infections per infectious person, not per additional one, which differ where
        # infection is not linear (N written as a sum, behaviour, imports). So take the infections
        # that would not happen without the infectious, and share them out as if those were few.
        few = states.copy()
        few[:, cells] *= _FEW
        background, f = self._linearise(times, few, parameters, cells)
        f, incidence = np.maximum(f[:, :, cells], 0.0), rates[:, : cells.size]
        caused = (incidence - background) / (1 - _FEW)
        linear = np.einsum("pij,pj->pi", f, states[:, cells])
        with np.errstate(all="ignore"):
            ratio = np.where((linear > 0) & (caused > _FEW * incidence), caused / linear, 1.0)
        return f * ratio[:, :, None], v, np.where(linear > 0, caused, 0.0)

    def _radius(self, f: np.ndarray, v: np.ndarray) -> np.ndarray:
        radius = np.full(len(f), np.inf)  # Where nobody ever stops being infectious.
        ends = np.linalg.slogdet(v)[0] != 0
        # Rows of F that are always zero add only zero eigenvalues.
        entries = np.flatnonzero(f.any(axis=(0, 2)))
        into = np.eye(f.shape[1])[:, entries]
        matrix = f[ends][:, entries] @ np.linalg.solve(v[ends], into[None])
        radius[ends] = np.abs(_eigenvalues(matrix)).max(axis=1, initial=0.0)
        return radius

    def _growth(self, f: np.ndarray, v: np.ndarray) -> np.ndarray:
        eigenvalues = _eigenvalues(f - v)
        if self.structure.discrete:
            with np.errstate(divide="ignore"):
                return np.log(np.abs(1 + eigenvalues).max(axis=1))
        return eigenvalues.real.max(axis=1)

    def _discounted_radius(self, f: np.ndarray, v: np.ndarray, rate: Any) -> np.ndarray:
        """Offspring, each counted as exp(-rate * its parent's age of infection).

        Over Rt, it is the generation interval's Laplace transform (Wallinga and Lipsitch 2007).
        """
        loss = np.expm1(rate) if self.structure.discrete else np.asarray(rate)
        v = v + loss[..., None, None] * np.eye(v.shape[1])
        # The sum has no end where the weights grow faster than the infectious recover.
        endless = _eigenvalues(v).real.min(axis=1) <= 0
        return np.where(endless, np.inf, self._radius(f, v))

    def _generation_time(self, f: np.ndarray, v: np.ndarray) -> np.ndarray:
        early, late = (self._discounted_radius(f, v, rate) for rate in (-_SLOW, _SLOW))
        return np.log(early / late) / (2 * _SLOW)

    def _stretched_radius(self, f: np.ndarray, v: np.ndarray, factor: float) -> np.ndarray:
        radius = self._radius(f, v)
        stretched = radius / self._discounted_radius(f, v, factor * self._growth(f, v))
        return np.where(radius > 0, stretched, 0.0)

    def r0(self, parameters: np.ndarray, by: str | None = None) -> np.ndarray:
        """R0 on the start date, for each row of parameters."""
        times, state = np.zeros(len(parameters)), self.disease_free(parameters)
        r0 = self.evaluate(times, state, parameters, by=by)
        # With infection as a power of the infectious, the limit is 0 or infinite and means nothing.
        if (zero := r0 == 0).any():
            state[:, self._cells(self._downstream)] += _FEW * np.abs(state).max(
                axis=1, keepdims=True
            )
            r0[zero & (self.evaluate(times, state, parameters, by=by) > 0)] = np.nan
        return r0


def _weighted(measure: parts.Measure) -> Callable[..., np.ndarray]:
    return lambda cells, *matrices: parts.weighted(measure, *matrices)


def warn_if_partly_immune(matrix: NextGeneration, parameters: np.ndarray) -> None:
    """Whether those who start in such a compartment were infected before, only the user knows."""
    naive, names = matrix.r0_without_past_infection(parameters)
    if names and naive > 1.05 * (r0 := matrix.r0(parameters[:1])[0]):
        warn(
            f"This R0 leaves those who start in {listed(names)} where they are, since they can be "
            f"infected. With nobody infected before, it would be about {naive / r0:.2g} times as "
            "large. For that, start them among the other susceptibles."
        )


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    return matrices[:, 0] if matrices.shape[1] == 1 else np.linalg.eigvals(matrices)


next_generation = lru_cache(maxsize=16)(NextGeneration)
