"""`be.least_squares`, and the `Estimate` that it and `be.grid_search` return."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike

from bayesepi._errors import InputError, listed, require_count, warn
from bayesepi._types import Data, DateLike, Params
from bayesepi.inference.angles import sampled_priors
from bayesepi.inference.bfgs import maximise
from bayesepi.inference.point import squared_error
from bayesepi.inference.unconstrained import Coordinates
from bayesepi.model.chance import require_deterministic
from bayesepi.model.model import Model, structure_of
from bayesepi.observations.spec import Observation
from bayesepi.parameters.parameter_set import Values
from bayesepi.parameters.scenarios import Changes
from bayesepi.parameters.term import FreeValues, Term
from bayesepi.prediction.draws import Draws
from bayesepi.problem.jumps import without_gradient
from bayesepi.problem.problem import Problem
from bayesepi.solver.vm.assembler import Program

_CANDIDATES_PER_START = 25
_MAX_RESTARTS = 20
# A restart that takes less than this share off the error is the last.
_MIN_GAIN = 1e-8
_ON_A_BOUND = 1e-5  # As a share of the prior's range.


class Estimate:
    """The values that gave the least squared error, `objective`. It has no intervals.

    Args:
        problem: The model, parameters and data, bound together.
        known: The value of each unknown at the best point.
        minima: The error that each start of `be.least_squares` ended at. The attribute holds them
            lowest first.

    >>> import bayesepi as be
    >>> data, observe = be.datasets.boarding_school(), {"in_bed": be.Prevalence("I")}
    >>> best = be.least_squares(be.models.sir(), data, {"N": 763, "I0": 1}, observe, "1978-01-21")
    >>> round(best.r_squared["in_bed"], 2), round(be.models.sir().r0(best.params), 1)
    (0.97, 3.8)
    """

    def __init__(self, problem: Problem, known: FreeValues, minima: ArrayLike) -> None:
        self._problem, self._free_values = problem, known
        self.minima = np.sort(minima)
        self.objective = float(self.minima[0])
        rows = {name: value[None] for name, value in known.items()}
        self._draws = Draws(problem, rows, {"chain": np.arange(1), "draw": np.arange(1)})

    @property
    def values(self) -> dict[str, Any]:
        """Each estimated constant, named as in a posterior: a number, or a DataArray by stratum."""
        terms = self._problem.parameters.every_term
        return {t.slot.name: self._value(t) for t in terms if t.is_random and not t.varies}

    @property
    def params(self) -> dict[str, Any]:
        """All the model's parameters, ready for `be.simulate` or `Model.r0`."""
        given, terms = self._problem.params, self._problem.parameters.terms
        return {name: terms[name].fixed_at(given[name], self._value) for name in given}

    def _value(self, term: Term) -> Any:
        labels: dict[str, Any] = (
            {self._problem.clock.dim: self._problem.dates} if term.varies else {}
        )
        labels |= term.slot.labels if term.cells > 1 else {}
        numbers = term.value(self._free_values, self._problem.axis)
        if not labels:
            return numbers.item()
        shape = [len(each) for each in labels.values()]
        return xr.DataArray(numbers.reshape(shape), labels, list(labels), term.slot.name)

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """A row for each value that was fitted: its `column`, any strata, `observed`, `expected`."""
        problem = self._problem

        def measure(parameter_values: Values, solutions: np.ndarray) -> dict[str, np.ndarray]:
            return problem.expected(solutions, parameter_values)

        tables = []
        for column, (expected,) in self._draws.measured(measure, problem.stops).items():
            observer = problem.observers[column]
            labels, spans = observer.grouping.labels, observer.spans
            table = pd.DataFrame({"column": column}, spans.until.rename(problem.clock.dim))
            if labels:
                strata = pd.MultiIndex.from_product(list(labels.values()))[spans.series]
                table[list(labels)] = strata.to_frame().to_numpy()
            tables.append(table.assign(observed=observer.observed, expected=expected))
        return pd.concat(tables)

    @property
    def r_squared(self) -> dict[str, float]:
        """The share of each column's variance that is explained; NaN if it has none."""
        shares = {}
        for column, rows in self.fitted.groupby("column", sort=False):
            error = ((rows["observed"] - rows["expected"]) ** 2).mean()
            shares[str(column)] = float(1 - error / (rows["observed"].var(ddof=0) or np.nan))
        return shares

    def trajectories(self, days: float = 0, changes: Changes | None = None) -> xr.Dataset:
        """Compartments, flows, outputs and changing parameters on each date, at the estimate.

        Args:
            days: How many days past the data to go on for.
            changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
        """
        return self._draws.trajectories(days, changes, 0).isel(chain=0, draw=0, drop=True)

    def _method(self) -> str:
        agreeing = np.count_nonzero(self.minima <= 1.001 * self.objective)
        text = f"Least squares; {agreeing} of {len(self.minima)} starts ended within 0.1% of it."
        edges = []
        for name, unknown in self._problem.parameters.unknowns.items():
            lower, upper = unknown.prior.support
            gap = np.minimum(self._free_values[name] - lower, upper - self._free_values[name]).min()
            if gap < _ON_A_BOUND * (upper - lower) < np.inf:
                edges.append(name)
        return f"{text} It lies at an end of {', '.join(edges)}." if edges else text

    def __repr__(self) -> str:
        problem = self._problem
        lines = [
            f"Estimate of {problem.structure.name!r} from {listed(problem.observe)}, with a squared "
            f"error of {self.objective:.6g}.",
            self._method(),
        ]
        for name, value in self.values.items():
            lines.append(f"  {name} = {', '.join(f'{x:.4g}' for x in np.ravel(value))}")
        return "\n".join(lines)


def least_squares(
    model: Model,
    data: Data,
    params: Params | None = None,
    observe: Mapping[str, Observation] | None = None,
    start: DateLike | None = None,
    *,
    starts: int = 16,
    seed: int = 0,
) -> Estimate:
    """The parameters that minimise the summed squared error of what the observations fit.

    Args:
        model: A `be.Model`, such as `be.models.sir()`.
        data: The reports, with their dates as the index or in a column.
        params: As for `be.fit`, but a prior only gives its parameter's bounds and the points that
            the search starts from.
        observe: What each column of `data` measures, as for `be.fit`. Noise is ignored.
        start: The date of the initial state; by default the latest that lets the first report be
            explained.
        starts: How many points to search from: half are the best of many draws from the priors, and
            the rest are random ones.
        seed: For those draws.

    >>> import bayesepi as be
    >>> data, observe = be.datasets.boarding_school(), {"in_bed": be.Prevalence("I")}
    >>> best = be.least_squares(be.models.sir(), data, {"N": 763, "I0": 1}, observe, "1978-01-21")
    >>> {name: round(value, 2) for name, value in best.values.items()}
    {'beta': 1.67, 'gamma': 0.44}
    """
    starts, seed = require_count("starts", starts), require_count("seed", seed, 0)
    structure = require_deterministic(structure_of(model), "be.least_squares")
    problem = squared_error.without_noise(structure, data, params, observe, start)
    for message in without_gradient(problem.parameters):
        warn(message)
    surface, coordinates = _Surface(problem), Coordinates(problem)
    drawn = problem.parameters.draw(_CANDIDATES_PER_START * max(starts, 16), seed)
    with np.errstate(all="ignore"):
        candidates = coordinates.to_vector(drawn)
        candidates = candidates[np.isfinite(candidates).all(axis=1)]
        errors = np.array([surface.error(point)[0] for point in candidates])
        valid = np.flatnonzero(np.isfinite(errors))
        if not valid.size:
            raise InputError(
                f"None of {len(errors):,} draws from the priors is a valid starting point: "
                f"{squared_error.why_invalid(problem, drawn)}"
            )
        # The best candidates tend to share a basin, so half of the starts are random ones.
        best = valid[np.argsort(errors[valid])[: (starts + 1) // 2]]
        chosen = [*best, *np.setdiff1d(valid, best)][:starts]
        scales = np.subtract(*np.percentile(candidates, [84, 16], axis=0)) / 2
        ends = [surface.descend(candidates[i], scales) for i in chosen]
        known = coordinates.to_free_values(min(ends, key=lambda end: end[0])[1])
    return Estimate(problem, known, [error for error, _ in ends])


class _Surface:
    """The squared error over PyMC's unconstrained scale, on which no step can leave the bounds."""

    def __init__(self, problem: Problem) -> None:
        unknowns = problem.parameters.unknowns
        inputs = {name: pt.tensor(shape=(each.slot.size,)) for name, each in unknowns.items()}
        priors = sampled_priors(problem)
        known = {name: priors[name].on_unconstrained(x)[0] for name, x in inputs.items()}
        error, status = squared_error.squared_error(problem, known)
        gradients = pytensor.grad(error, list(inputs.values()), disconnected_inputs="ignore")
        pairs = zip(gradients, inputs.values(), strict=True)
        gradients = [pt.specify_shape(gradient, x.type.shape) for gradient, x in pairs]
        self._program = Program(list(inputs.values()), [error, status, *gradients])
        self._count = sum(len(each.observed) for each in problem.observers.values())

    def error(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient. It is infinite where the model has no solution."""
        out = self._program(point)
        return (out[0] if out[1] == 0 and np.isfinite(out).all() else np.inf), out[2:]

    def _logarithmic(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        error, gradient = self.error(point)
        error += np.finfo(float).tiny
        return -self._count * np.log(error), -self._count * gradient / error

    def _relative(self, reference: float, point: np.ndarray) -> tuple[float, np.ndarray]:
        error, gradient = self.error(point)
        return -self._count * error / reference, -self._count * gradient / reference

    def descend(self, point: np.ndarray, scales: np.ndarray) -> tuple[float, np.ndarray]:
        """A local minimum, and where it is.

        Far from it the error spans many powers of ten, so its logarithm goes first. Near it the
        error itself is about quadratic, which is what BFGS assumes.
        """
        point = maximise(self._logarithmic, point, scales)[1]
        error = self.error(point)[0]
        for _ in range(_MAX_RESTARTS if error else 0):
            point = maximise(partial(self._relative, error), point, scales)[1]
            before, error = error, self.error(point)[0]
            if not 0 < error < before * (1 - _MIN_GAIN):
                break
        return error, point
