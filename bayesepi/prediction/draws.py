"""Draws of the unknowns, and all that follows from them by solving the model again.

Nothing here goes back through PyMC, which would redraw from the prior when the dates change.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesepi._errors import InputError, listed, require_count, unknown_name, warn
from bayesepi._random import stream
from bayesepi.model import periodic_r0
from bayesepi.model.reproduction import Indicator, next_generation, warn_if_partly_immune
from bayesepi.model.structure import Structure
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.windows import Spans
from bayesepi.parameters import uncertain_changes
from bayesepi.parameters.held_values import held_values
from bayesepi.parameters.parameter_set import Values
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction import lag, paths
from bayesepi.problem.problem import Problem
from bayesepi.solver.batch import Solutions
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.clock import with_unit
from bayesepi.timeline.moments import DAYS_IN, as_argument

MAX_DRAWS = 4000
_MAX_NUMBERS = 100_000_000
_DRAWS_FOR_A_LAG = 50
_NUMBERS_AT_ONCE = 4_000_000

Measure = Callable[[Values, np.ndarray], Mapping[Any, np.ndarray]]


class NoSolution(InputError):
    """Not one draw could be solved."""


def warn_of_undated(problem: Problem, changes: Changes | None, days: float) -> None:
    checked = problem.parameters.checked(changes, problem.axis.longer(days))
    if undated := [n for n, steps in checked.items() if not all(c.is_dated for c in steps)]:
        warn(
            f"The change of {listed(undated)} has no start, so it also rewrites the past. Give "
            f"start={as_argument(problem.end)} for the future alone, or "
            f"start={as_argument(problem.start)} to confirm."
        )


def _without_rounding(structure: Structure, name: Indicator, values: np.ndarray) -> np.ndarray:
    """At equilibrium Rt is 1, and the solver's error must not pass for growth or decline."""
    if not structure.equilibrium or name == "generation_time":
        return values
    steady, scale = (1.0, 1.0) if name == "rt" else (0.0, DAYS_IN[structure.unit])
    return np.where(np.abs(values - steady) < 10 * structure.tolerance * scale, steady, values)


def shown_rows(structure: Structure, solutions: np.ndarray, axis: TimeAxis) -> np.ndarray:
    """Solutions over (..., row, column), without the rows at which the solver only stopped."""
    if len(axis.shown) == len(axis):
        return solutions
    rows = solutions[..., axis.shown, :]
    for columns in map(structure.columns.__getitem__, structure.totals):
        rows[..., columns] = axis.added_up(solutions[..., columns])
    return rows


@dataclass(frozen=True)
class Draws:
    """`free_values` holds each unknown over (chain x draw, cell); `coords` labels those two axes.

    A stochastic model's `paths` are over (chain x draw, row, column). Without them it is run afresh.
    """

    problem: Problem
    free_values: Mapping[str, np.ndarray]
    coords: Mapping[str, np.ndarray]
    thinned_by: int = 1
    paths: np.ndarray | None = None

    @classmethod
    def from_dataset(
        cls,
        problem: Problem,
        dataset: xr.Dataset,
        most: int | None = None,
        sampled: xr.Dataset | None = None,
    ) -> "Draws":
        """At most `most` draws in all, evenly spaced. By default 4,000, or what fits in 800 MB.

        `sampled` is the group `paths`.
        """
        if most is None:
            most = min(
                MAX_DRAWS, _MAX_NUMBERS // (len(problem.axis) * problem.structure.system.width)
            )
        each_chain = max(require_count("draws", most) // dataset.sizes["chain"], 1)
        stride = -(-dataset.sizes["draw"] // each_chain)
        dataset = dataset.isel(draw=slice(None, None, stride))
        free_values = {
            name: dataset[name]
            .transpose("chain", "draw", ...)
            .to_numpy()
            .reshape(-1, each.slot.size)
            for name, each in problem.parameters.unknowns.items()
        }
        return cls(
            problem,
            free_values,
            {dim: dataset[dim].to_numpy() for dim in ("chain", "draw")},
            stride,
            None
            if sampled is None
            else paths.as_solutions(problem, sampled.isel(draw=slice(None, None, stride))),
        )

    @classmethod
    def from_prior(cls, problem: Problem, count: int, seed: int) -> "Draws":
        free_values = problem.parameters.draw(require_count("draws", count), seed)
        return cls(problem, free_values, {"chain": np.arange(1), "draw": np.arange(count)})

    def __len__(self) -> int:
        return len(self.coords["chain"]) * len(self.coords["draw"])

    def axis(self, days: float, changes: Changes | None = None) -> TimeAxis:
        """The fitted dates and `days` more, with a row wherever a scenario changes something."""
        return self.problem.parameters.with_stops(self.problem.axis.longer(days), changes)

    def warn_of_held_values(
        self, axis: TimeAxis, changes: Changes | None, *, of_reports: bool = False
    ) -> None:
        """Say what is assumed of each covariate that ends before `axis` does."""
        for message in held_values(self.problem.parameters, axis, changes, of_reports=of_reports):
            warn(message)

    def labelled(
        self, numbers: np.ndarray, labels: Mapping[str, Any], name: str | None = None
    ) -> xr.DataArray:
        """An array over (chain x draw, ...) with its axes named."""
        coords = {**self.coords, **labels}
        shape = [len(each) for each in coords.values()]
        attrs = {"thinned_by": self.thinned_by}
        array = xr.DataArray(numbers.reshape(shape), coords, list(coords), name, attrs)
        return with_unit(array, self.problem.clock)

    def _batches(
        self, axis: TimeAxis, changes: Changes | None, seed: int
    ) -> Iterator[tuple[Values, int]]:
        parameters, structure = self.problem.parameters, self.problem.structure
        free_values = parameters.extended(self.free_values, axis, seed)
        at_once = max(
            _NUMBERS_AT_ONCE // (len(axis) * (structure.system.width + structure.parameter_count)),
            1,
        )
        sizes = uncertain_changes.drawn(parameters.checked(changes, axis), len(self), seed)
        for first in range(0, len(self), at_once):
            some = slice(first, first + at_once)
            batch = {name: draws[some] for name, draws in free_values.items()}
            own = uncertain_changes.with_values(changes, sizes, some)
            yield parameters.values(batch, axis, own), min(at_once, len(self) - first)

    def _solved(
        self, axis: TimeAxis, changes: Changes | None, seed: int, tolerance: float | None
    ) -> Iterator[tuple[Values, int, Solutions]]:
        parameters, done = self.problem.parameters, 0
        standing = 0 if self.paths is None else paths.rows_that_stand(self.problem, axis, changes)
        keys = stream(seed, "runs").integers(2**63, size=len(self))
        for values, count in self._batches(axis, changes, seed):
            if not self.problem.structure.is_stochastic:
                yield values, count, parameters.solve(values, count, axis, tolerance)
                continue
            own, done = slice(done, done + count), done + count
            known = None if self.paths is None else self.paths[own, :standing]
            yield values, count, parameters.run(values, axis, keys[own], known=known)

    def measured(
        self,
        measure: Measure,
        axis: TimeAxis,
        changes: Changes | None = None,
        seed: int = 0,
        tolerance: float | None = None,
    ) -> dict[Any, np.ndarray]:
        """Solve for every draw, a batch at a time, and collect `measure(values, solutions)`."""
        parameters = self.problem.parameters
        results: dict[Any, np.ndarray] = {}
        done, failed, reason = 0, 0, ""
        for parameter_values, count, solutions in self._solved(axis, changes, seed, tolerance):
            if solutions.status.any():
                failed += int(np.count_nonzero(solutions.status))
                reason = parameters.describe_failure(solutions, axis)
            with np.errstate(all="ignore"):
                for name, part in measure(parameter_values, solutions.values).items():
                    if name not in results:
                        results[name] = np.empty((len(self), *part.shape[1:]))
                    results[name][done : done + count] = part
            done += count
        if failed == len(self):
            raise NoSolution(f"The model has no solution for any draw: {reason}")
        if failed:
            message = f"{failed:,} of {len(self):,} draws have no solution and are NaN: {reason}"
            warn(message)
        return results

    def by_column(
        self,
        measure: Callable[[ObservationModel, Values, np.ndarray], Mapping[str, np.ndarray]],
        axis: TimeAxis,
        changes: Changes | None = None,
        seed: int = 0,
    ) -> dict[str, dict[str, np.ndarray]]:
        """As `measured`, with `measure(observer, values, solutions)` for each observed column."""
        observers = self.problem.observers

        def of_all(parameter_values: Values, solutions: np.ndarray) -> dict[Any, np.ndarray]:
            return {
                (column, name): numbers
                for column, observer in observers.items()
                for name, numbers in measure(observer, parameter_values, solutions).items()
            }

        results: dict[str, dict[str, np.ndarray]] = {column: {} for column in observers}
        for (column, name), numbers in self.measured(of_all, axis, changes, seed).items():
            results[column][name] = numbers
        return results

    def expected(self, observer: ObservationModel, spans: Spans) -> np.ndarray:
        """Over (draw, entry), for some of a column's fitted entries."""
        axis = self.problem.axis

        def measure(parameter_values: Values, solutions: np.ndarray) -> dict[str, np.ndarray]:
            return {"mean": observer.expected(solutions, parameter_values, axis, spans)}

        return self.measured(measure, axis)["mean"]

    def trajectories(self, days: float, changes: Changes | None, seed: int) -> xr.Dataset:
        """Compartments, named flows, outputs and the parameters that change in time."""
        structure, axis = self.problem.structure, self.axis(days, changes)
        self.warn_of_held_values(axis, changes)

        def measure(parameter_values: Values, solutions: np.ndarray) -> dict[str, np.ndarray]:
            rows = shown_rows(structure, solutions, axis)
            results = {name: rows[..., structure.columns[name]] for name in structure.shown}
            for name, each in structure.parameters.items():
                # A matrix on every date and for every draw would dwarf all the rest.
                if parameter_values[name].shape[1] > 1 and each.axes == each.dims:
                    results[name] = np.broadcast_to(
                        parameter_values[name][:, axis.shown], (*rows.shape[:2], each.size)
                    )
            return results

        quantities = {**structure.results, **structure.parameters}
        variables = {
            name: self.labelled(
                numbers,
                {axis.dim: axis.dates[axis.shown], **quantities[name].labels(structure.coords)},
            )
            for name, numbers in self.measured(measure, axis, changes, seed).items()
        }
        for name in variables.keys() - structure.totals.keys():
            variables[name].attrs["is_a_flow"] = 0
        return xr.Dataset(variables, attrs={"thinned_by": self.thinned_by})

    def reproduction(
        self,
        name: Indicator,
        days: float,
        changes: Changes | None,
        seed: int,
        generation_factor: float = 1.0,
        by: str | None = None,
    ) -> xr.DataArray:
        """Rt, the growth rate or the generation time, at each date's state and rates."""
        matrix, axis = next_generation(self.problem.structure), self.axis(days, changes)
        self.warn_of_held_values(axis, changes)

        def measure(parameter_values: Values, solutions: np.ndarray) -> dict[str, np.ndarray]:
            count, rows = len(solutions), len(axis.shown)
            vectors = self.problem.parameters.vectors(parameter_values, count, len(axis))
            vectors = vectors[:, axis.shown].reshape(count * rows, -1)
            states = solutions[:, axis.shown, : matrix.states].reshape(count * rows, -1)
            times = np.tile(axis.times[axis.shown], count)
            result = matrix.evaluate(times, states, vectors, name, generation_factor, by)
            return {
                name: _without_rounding(self.problem.structure, name, result).reshape(count, -1)
            }

        dates = axis.dates[axis.shown]
        labels = {axis.dim: dates, **self._labels_of(by)}
        result = self.labelled(self.measured(measure, axis, changes, seed)[name], labels, name)
        usual, _ = next(self.thinned(_DRAWS_FOR_A_LAG)._batches(self.problem.axis, None, 0))
        return result.assign_coords(
            informed=(axis.dim, lag.are_informed(self.problem, usual, dates))
        )

    def _labels_of(self, by: str | None) -> dict[str, Any]:
        coords = self.problem.structure.coords
        if by is not None and (not isinstance(by, str) or by not in coords):
            raise unknown_name("dimension", by, coords)
        return {} if by is None else {by: list(coords[by])}

    def stages(self) -> set[str]:
        """The compartments that a generation of infection passes through."""
        return next_generation(self.problem.structure).stages(next(self._start_values(None, 0)))

    def infected(self) -> list[str]:
        """Those, and any other that an infection leads into, as they were declared."""
        s = self.problem.structure
        entries = {flow.target for flow in s.flows if flow.infection and flow.target}
        return sorted({s.whole_of(name) for name in self.stages() | entries})

    def _start_values(self, changes: Changes | None, days: float) -> Iterator[np.ndarray]:
        for parameter_values, count in self._batches(self.axis(days), changes, 0):
            yield self.problem.parameters.vectors(parameter_values, count, 1)[:, 0]

    def cycles_within_a_week(self) -> bool:
        matrix = next_generation(self.problem.structure)
        return periodic_r0.cycles_within_a_week(matrix, next(self._start_values(None, 0)))

    def is_seasonal(self, changes: Changes | None = None, days: float = 0) -> bool:
        matrix = next_generation(self.problem.structure)
        return periodic_r0.is_seasonal(matrix, next(self._start_values(changes, days)))

    def r0(
        self,
        changes: Changes | None = None,
        days: float = 0,
        period: float | None = 0,
        by: str | None = None,
    ) -> xr.DataArray:
        """R0 at the start date's values of the parameters. `period` is as for `Model.r0`."""
        periodic_r0.require_period(period)
        labels = self._labels_of(by)
        if period and labels:
            raise InputError(
                "R0 over a period is that of the whole model. Leave out by= or period=."
            )
        matrix, batches = (
            next_generation(self.problem.structure),
            list(self._start_values(changes, days)),
        )
        r0 = np.concatenate(
            [
                periodic_r0.over_a_period(matrix, vectors, period)
                if period
                else matrix.r0(vectors, by)
                for vectors in batches
            ]
        )
        if period is None:
            periodic_r0.warn_if_seasonal(matrix, batches[0], float(np.median(r0)))
            warn_if_partly_immune(matrix, batches[0])
        return self.labelled(r0, labels, "r0")

    def halves(self) -> tuple["Draws", "Draws"]:
        """The first half of each chain, and the second. Alternate draws would be too much alike."""
        chains, numbers = self.coords["chain"], self.coords["draw"]
        positions = np.arange(len(self)).reshape(len(chains), -1)

        first, second = (
            self._at(
                positions[:, own].ravel(), {"chain": chains, "draw": numbers[own]}, self.thinned_by
            )
            for own in (slice(len(numbers) // 2), slice(len(numbers) // 2, None))
        )
        return first, second

    def thinned(self, most: int) -> "Draws":
        """At most so many, evenly spaced, as one chain."""
        chosen = np.arange(0, len(self), -(-len(self) // most))
        return self._at(chosen, {"chain": np.arange(1), "draw": chosen})

    def _at(
        self, chosen: np.ndarray, coords: Mapping[str, np.ndarray], thinned_by: int = 1
    ) -> "Draws":
        free_values = {name: values[chosen] for name, values in self.free_values.items()}
        own_paths = None if self.paths is None else self.paths[chosen]
        return Draws(self.problem, free_values, coords, thinned_by, own_paths)
