"""Draws of the unknowns, and all that follows from them by solving the model again.

Nothing here goes back through PyMC, which would redraw from the prior when the dates change.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, require_count, warn
from bayesepi.model import values
from bayesepi.model.reproduction import Indicator, next_generation
from bayesepi.parameters.parameter_set import Values
from bayesepi.parameters.scenarios import Changes
from bayesepi.problem.problem import Problem

MAX_DRAWS = 4000
_MAX_NUMBERS = 100_000_000
_NUMBERS_AT_ONCE = 4_000_000

Measure = Callable[[Values, np.ndarray], Mapping[Any, np.ndarray]]


@dataclass(frozen=True)
class Draws:
    """`free_values` holds each unknown over (chain x draw, cell); `coords` labels those two axes."""

    problem: Problem
    free_values: Mapping[str, np.ndarray]
    coords: Mapping[str, np.ndarray]
    thinned_by: int = 1

    @classmethod
    def from_dataset(
        cls, problem: Problem, dataset: xr.Dataset, most: int | None = None
    ) -> "Draws":
        """At most `most` draws in all, evenly spaced. By default 4,000, or what fits in 800 MB."""
        if most is None:
            most = min(
                MAX_DRAWS, _MAX_NUMBERS // (len(problem.dates) * problem.structure.system.width)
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
        )

    @classmethod
    def from_prior(cls, problem: Problem, count: int, seed: int) -> "Draws":
        free_values = problem.parameters.draw(require_count("draws", count), seed)
        return cls(problem, free_values, {"chain": np.arange(1), "draw": np.arange(count)})

    def __len__(self) -> int:
        return len(self.coords["chain"]) * len(self.coords["draw"])

    def dates(self, days: int) -> pd.DatetimeIndex:
        """The fitted dates and `days` more."""
        return values.daily(
            self.problem.start, len(self.problem.dates) - 1 + values.checked_days(days, 0)
        )

    def labelled(
        self, numbers: np.ndarray, labels: Mapping[str, Any], name: str | None = None
    ) -> xr.DataArray:
        """An array over (chain x draw, ...) with its axes named."""
        coords = {**self.coords, **labels}
        shape = [len(each) for each in coords.values()]
        attrs = {"thinned_by": self.thinned_by}
        return xr.DataArray(numbers.reshape(shape), coords, list(coords), name, attrs)

    def _batches(
        self, dates: pd.DatetimeIndex, changes: Changes | None, seed: int
    ) -> Iterator[tuple[Values, int]]:
        parameters, structure = self.problem.parameters, self.problem.structure
        free_values = parameters.extended(self.free_values, dates, seed)
        at_once = max(
            _NUMBERS_AT_ONCE // (len(dates) * (structure.system.width + structure.parameter_count)),
            1,
        )
        for first in range(0, len(self), at_once):
            batch = {name: draws[first : first + at_once] for name, draws in free_values.items()}
            yield parameters.values(batch, dates, changes), min(at_once, len(self) - first)

    def measured(
        self,
        measure: Measure,
        dates: pd.DatetimeIndex,
        changes: Changes | None = None,
        seed: int = 0,
        tolerance: float | None = None,
    ) -> dict[Any, np.ndarray]:
        """Solve for every draw, a batch at a time, and collect `measure(values, solutions)`."""
        parameters = self.problem.parameters
        results: dict[Any, np.ndarray] = {}
        done, failed, reason = 0, 0, ""
        for parameter_values, count in self._batches(dates, changes, seed):
            solutions = parameters.solve(parameter_values, count, dates, tolerance)
            if solutions.status.any():
                failed += int(np.count_nonzero(solutions.status))
                reason = parameters.describe_failure(solutions, dates)
            with np.errstate(all="ignore"):
                for name, part in measure(parameter_values, solutions.values).items():
                    if name not in results:
                        results[name] = np.empty((len(self), *part.shape[1:]))
                    results[name][done : done + count] = part
            done += count
        if failed == len(self):
            raise InputError(f"The model has no solution for any draw: {reason}")
        if failed:
            message = f"{failed:,} of {len(self):,} draws have no solution and are NaN: {reason}"
            warn(message)
        return results

    def trajectories(self, days: int, changes: Changes | None, seed: int) -> xr.Dataset:
        """Compartments, named flows, outputs and the parameters that change in time."""
        structure, dates = self.problem.structure, self.dates(days)

        def measure(parameter_values: Values, solutions: np.ndarray) -> dict[str, np.ndarray]:
            results = {name: solutions[..., columns] for name, columns in structure.columns.items()}
            for name, each in structure.parameters.items():
                # A matrix on every date and for every draw would dwarf all the rest.
                if parameter_values[name].shape[1] > 1 and each.axes == each.dims:
                    results[name] = np.broadcast_to(
                        parameter_values[name], (*solutions.shape[:2], each.size)
                    )
            return results

        quantities = {**structure.results, **structure.parameters}
        variables = {
            name: self.labelled(
                numbers, {"date": dates, **quantities[name].labels(structure.coords)}
            )
            for name, numbers in self.measured(measure, dates, changes, seed).items()
        }
        return xr.Dataset(variables, attrs={"thinned_by": self.thinned_by})

    def reproduction(
        self,
        name: Indicator,
        days: int,
        changes: Changes | None,
        seed: int,
        generation_factor: float = 1.0,
    ) -> xr.DataArray:
        """Rt, the growth rate or the generation time, at each date's state and rates."""
        matrix, dates = next_generation(self.problem.structure), self.dates(days)

        def measure(parameter_values: Values, solutions: np.ndarray) -> dict[str, np.ndarray]:
            count, rows = solutions.shape[:2]
            vectors = self.problem.parameters.vectors(parameter_values, count, rows).reshape(
                count * rows, -1
            )
            states = solutions[..., : matrix.states].reshape(count * rows, -1)
            times = np.tile(np.arange(float(rows)), count)
            result = matrix.evaluate(times, states, vectors, name, generation_factor)
            return {name: result.reshape(count, rows)}

        return self.labelled(
            self.measured(measure, dates, changes, seed)[name], {"date": dates}, name
        )

    def stages(self) -> set[str]:
        """The compartments that a generation of infection passes through."""
        parameter_values, count = next(self._batches(self.problem.dates, None, 0))
        vectors = self.problem.parameters.vectors(parameter_values, count, 1)[:, 0]
        return next_generation(self.problem.structure).stages(vectors)

    def r0(self, changes: Changes | None = None, days: int = 0) -> xr.DataArray:
        """R0 at the start date's rates."""
        matrix, parameters = next_generation(self.problem.structure), self.problem.parameters
        parts = [
            matrix.r0(parameters.vectors(parameter_values, count, 1)[:, 0])
            for parameter_values, count in self._batches(self.dates(days), changes, 0)
        ]
        return self.labelled(np.concatenate(parts), {}, "r0")
