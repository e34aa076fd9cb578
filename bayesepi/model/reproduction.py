"""Reproduction numbers and growth rates from the next-generation matrix.

F holds the derivatives of the flows marked `infection` and V those of all other changes, over the
compartments that transmit or lead to one that does (van den Driessche and Watmough 2002).
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable as GraphVariable
from pytensor.graph.traversal import ancestors

from bayesepi._errors import InputError, listed
from bayesepi.model import values
from bayesepi.model.structure import Structure
from bayesepi.solver.batch import linearise

_NUMBERS_AT_ONCE = 4_000_000


class NextGeneration:
    """The next-generation matrix of one model. Each method takes arrays with a row for each point."""

    def __init__(self, structure: Structure) -> None:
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
        self._map = system.map([*new, *system.changes, *system.initial])
        self._entries = {flow.target for flow in infections if flow.target}
        self._sources = {flow.source for flow in infections if flow.source} - self._entries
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
        """The initial state, with those who are or were infected given back to the susceptibles."""
        s, count = self.structure, len(parameters)
        rows = 2 * self.states + np.arange(self.states)
        state, _ = linearise(
            self._map, np.zeros(count), np.zeros((count, self.states)), parameters, rows
        )
        for name in sorted(self._downstream):
            people = state[:, s.columns[name]].copy()
            state[:, s.columns[name]] = 0.0
            origins = {
                flow.source
                for flow in s.flows
                if flow.infection
                and flow.source in self._sources
                and name in self._reached_from([flow.target or ""])
                and s.compartments[flow.source or ""].dims == s.compartments[name].dims
            }
            columns = [s.columns[origin or ""] for origin in origins]
            weights = [np.abs(state[:, column]) + 1e-300 for column in columns]
            if any(
                name in (flow.source, flow.target)
                for flow in s.flows
                if flow.source and flow.target
            ):
                for column, weight in zip(columns, weights, strict=True):
                    state[:, column] += people * (weight / sum(weights))
        return state

    def _transmitting(
        self, times: np.ndarray, states: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        """The cells that cause infections or lead to one that does.

        Infectious compartments are found with nobody infected, where one that merely dilutes
        contacts, or raises awareness, has no effect on new infections.
        """
        some = np.unique(np.linspace(0, len(times) - 1, 64).astype(int))
        clear = states[some].copy()
        clear[:, self._cells(self._downstream)] = 0.0
        _, slopes = linearise(
            self._map, times[some], clear, parameters[some], self._cells(self._entries)
        )
        causes = (slopes > 0).any(axis=(0, 1))
        infectious = {
            name for name in self._downstream if causes[self.structure.columns[name]].any()
        }
        return self._cells(
            name for name in self._downstream if self._reached_from([name]) & infectious
        )

    def evaluate(
        self, times: np.ndarray, states: np.ndarray, parameters: np.ndarray, growth: bool = False
    ) -> np.ndarray:
        """The reproduction number at each point, or the daily exponential growth rate."""
        result = np.full(len(times), np.nan)
        solved = np.flatnonzero(np.isfinite(states).all(axis=1))
        if not solved.size:
            return result
        cells = self._transmitting(times[solved], states[solved], parameters[solved])
        if not cells.size:
            result[solved] = np.nan if growth else 0.0
            return result
        at_once = max(1, _NUMBERS_AT_ONCE // (2 * cells.size * self.states))
        for chunk in np.array_split(solved, -(-solved.size // at_once)):
            f, v = self._matrices(times[chunk], states[chunk], parameters[chunk], cells)
            usable = np.isfinite(f).all(axis=(1, 2)) & np.isfinite(v).all(axis=(1, 2))
            measure = self._growth if growth else self._radius
            result[chunk[usable]] = measure(f[usable], v[usable])
        return result

    def _matrices(
        self, times: np.ndarray, states: np.ndarray, parameters: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rates, slopes = linearise(
            self._map, times, states, parameters, np.r_[cells, self.states + cells]
        )
        f, change = np.split(slopes[:, :, cells], 2, axis=1)
        v = f - change
        # Where the force of infection is not linear in the infectious (N written as a sum,
        # saturation), count infections per infectious person, not per additional one.
        linear = np.einsum("pij,pj->pi", f, states[:, cells])
        with np.errstate(all="ignore"):
            ratio = np.where(linear > 0, rates[:, : cells.size] / linear, 1.0)
        return f * ratio[:, :, None], v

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

    def r0(self, parameters: np.ndarray) -> np.ndarray:
        """R0 for each row of parameters."""
        return self.evaluate(np.zeros(len(parameters)), self.disease_free(parameters), parameters)


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    return matrices[:, 0] if matrices.shape[1] == 1 else np.linalg.eigvals(matrices)


next_generation = lru_cache(maxsize=16)(NextGeneration)


def r0_at(structure: Structure, params: Mapping[str, Any]) -> float:
    """R0 at fixed values. A parameter that R0 does not depend on may be left out."""
    given = {**structure.with_defaults(params)}
    for name, value in given.items():
        if isinstance(value, GraphVariable) and name in params:
            raise InputError(
                f"m.r0 takes numbers, but {name!r} is random. Use fit.r0() for a posterior."
            )
    given = {name: value for name, value in given.items() if not isinstance(value, GraphVariable)}
    missing = [name for name in structure.parameters if name not in given]
    # Row k + 1 differs from row 0 only in the k-th missing parameter.
    rows = np.full((len(missing) + 1, structure.parameter_count), 0.31)
    for name, value in given.items():
        rows[:, structure.slots[name]] = values.first_value(value, values.Slot.of(structure, name))
    for k, name in enumerate(missing):
        rows[:, structure.slots[name]] += k / 97
        rows[k + 1, structure.slots[name]] *= np.linspace(1.7, 1.9, structure.parameters[name].size)
    first, *varied = next_generation(structure).r0(rows)
    if needed := [
        n
        for n, r0 in zip(missing, varied, strict=True)
        if not np.isclose(r0, first, rtol=1e-12, atol=0)
    ]:
        raise InputError(f"R0 depends on {listed(needed)}. Add a value for each to params.")
    if np.isnan(first):
        raise InputError("R0 is not a number at these values. Look for a division by zero.")
    return float(first)
