"""A decision as the user states it, and what one choice gives on some draws."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesepi._errors import InputError, listed
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction.draws import Draws, NoSolution
from bayesepi.workflow.results.indicators import Outlook
from bayesepi.workflow.scenarios.levers import at_these_values, called, names_taken

# What `cost` and `require` may name, beside the levers.
RESULTS = ("curves", "rt")
_RESERVED = (*RESULTS, "cost", "risk")
_DIGITS = 4
Range = tuple[float, float] | range
Results = dict[str, xr.Dataset | xr.DataArray]


class Decision:
    """The checked arguments of `be.optimise`. A point has a number from 0 to 1 for each lever."""

    def __init__(
        self,
        choose: Mapping[str, Range],
        changes: Callable[..., Changes],
        cost: Callable[..., Any],
        require: Callable[..., Any] | None,
    ) -> None:
        if not isinstance(choose, Mapping) or not choose:
            raise InputError("choose must give each lever a range, as in {'cut': (0, 0.9)}.")
        if taken := [name for name in choose if name in _RESERVED]:
            raise InputError(f"A lever cannot be called {listed(taken)}. Rename it.")
        self.ranges = {name: _checked_range(name, given) for name, given in choose.items()}
        self._changes = changes, names_taken(changes, "changes", choose)
        if idle := [name for name in choose if name not in self._changes[1]]:
            raise InputError(
                f"changes does not take {listed(idle)}, so that lever would do nothing."
            )
        self._cost = cost, names_taken(cost, "cost", choose, *RESULTS)
        self._require = None
        if require is not None:
            self._require = require, names_taken(require, "require", choose, *RESULTS)
        if set(RESULTS).isdisjoint((self._require or self._cost)[1]):
            raise InputError(
                "The epidemic has no say in this plan. Give require=lambda curves: ..., or without "
                "require, a cost that names curves."
            )
        self.reads_rt = "rt" in (*self._cost[1], *(self._require or self._cost)[1])
        self._cost_reads_results = not set(RESULTS).isdisjoint(self._cost[1])

    @property
    def has_requirement(self) -> bool:
        return self._require is not None

    def values(self, point: np.ndarray) -> dict[str, float]:
        def at(span: Range, share: float) -> float:
            if isinstance(span, range):
                return span[min(int(share * len(span)), len(span) - 1)]
            # Rounded here, so that the plan that is printed is the one that was tested.
            digits = _DIGITS - math.ceil(math.log10(span[1] - span[0]))
            value = round((1 - share) * span[0] + share * span[1], digits)
            return span[round(share)] if share % 1 == 0 else min(max(value, span[0]), span[1])

        shares = np.clip(point, 0, 1).tolist()
        return {
            name: at(span, x) for (name, span), x in zip(self.ranges.items(), shares, strict=True)
        }

    def changes(self, values: Mapping[str, float]) -> Changes:
        return called(*self._changes, values)

    def costs(self, values: Mapping[str, float], results: Results) -> np.ndarray:
        result = _asked(*self._cost, {**values, **results})
        if isinstance(result, np.ndarray) and result.ndim == 0:
            result = result.item()
        if isinstance(result, Real) and not self._cost_reads_results:
            return np.array(float(result))
        return _by_draw(result, "cost", "iuf", "a number", "curves['infections'].sum('date')")

    def is_met(self, values: Mapping[str, float], results: Results) -> np.ndarray:
        if self._require is None:
            return np.array(True)
        result = _asked(*self._require, {**values, **results})
        return _by_draw(result, "require", "b", "True or False", "curves['H'].max('date') < 1000")


@dataclass(frozen=True)
class Outcome:
    """`met` is over (chain, draw). A draw without a solution does not meet the requirement."""

    point: np.ndarray
    values: dict[str, float]
    cost: float
    met: np.ndarray
    is_solved: bool

    @property
    def probability(self) -> float:
        return float(self.met.mean())


@dataclass(frozen=True)
class Trials:
    """Every choice is tried on the same draws and random numbers, and only once."""

    decision: Decision
    draws: Draws
    days: float
    seed: int
    tried: dict[tuple[float, ...], Outcome] = field(default_factory=dict, init=False)

    def results(self, values: Mapping[str, float]) -> Results:
        outlook = Outlook(self.draws, self.days, self.decision.changes(values), self.seed)
        return {
            "curves": outlook.trajectories(),
            **({"rt": outlook.rt()} if self.decision.reads_rt else {}),
        }

    def __call__(self, point: np.ndarray) -> Outcome:
        values = self.decision.values(point)
        if (key := tuple(values.values())) not in self.tried:
            try:
                self.tried[key] = self._outcome(np.clip(point, 0, 1), values)
            except InputError as error:
                raise at_these_values(values, error) from None
        return self.tried[key]

    def _outcome(self, point: np.ndarray, values: dict[str, float]) -> Outcome:
        try:
            results = self.results(values)
        except NoSolution:
            shape = [len(each) for each in self.draws.coords.values()]
            return Outcome(point, values, np.inf, np.zeros(shape, dtype=bool), False)
        first = results["curves"][next(iter(self.draws.problem.structure.wholes))].to_numpy()
        solved = np.isfinite(first.reshape(*first.shape[:2], -1)[..., -1])
        costs = np.broadcast_to(self.decision.costs(values, results), solved.shape)[solved]
        if np.isnan(costs).any():
            raise InputError("The cost is not a number. Look for a division by zero.")
        met = solved & self.decision.is_met(values, results)
        return Outcome(point, values, float(costs.mean()), met, bool(solved.all()))


def _asked(function: Callable[..., Any], names: list[str], given: Mapping[str, Any]) -> Any:
    try:
        return called(function, names, given)
    except (KeyError, AttributeError) as error:
        if "'rt'" not in str(error):
            raise
        raise InputError(
            "Rt is not among the curves. Name it as an argument, as in lambda rt: rt.isel(date=-1) < 1."
        ) from None


def _checked_range(name: str, given: Any) -> Range:
    if isinstance(given, range) and len(given) > 1:
        return given
    is_a_pair = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
    if (
        is_a_pair
        and all(isinstance(x, Real) for x in given)
        and -np.inf < given[0] < given[1] < np.inf
    ):
        return float(given[0]), float(given[1])
    raise InputError(
        f"The range of {name!r} must be (low, high), or for whole numbers a range; got {given!r}."
    )


def _by_draw(result: Any, what: str, kinds: str, wanted: str, example: str) -> np.ndarray:
    is_labelled = isinstance(result, xr.DataArray)
    if is_labelled and set(result.dims) == {"chain", "draw"} and result.dtype.kind in kinds:
        return result.transpose("chain", "draw").to_numpy()
    got = (
        f"{result.dtype} over {listed(result.dims) or 'no dimension'}"
        if is_labelled
        else repr(result)
    )
    raise InputError(
        f"{what} must give {wanted} for each chain and draw, as {example} does; got {got[:80]}. Keep "
        "those two dimensions, and reduce any other by name."
    )
