"""A decision as the user states it, and what one choice gives on some draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesepi._errors import InputError, listed
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction.draws import Draws, NoSolution
from bayesepi.workflow.scenarios.levers import called, in_words, names_taken

CURVES = "curves"
Range = tuple[float, float] | range


class Decision:
    """The checked arguments of `be.optimise`. A point has a number from 0 to 1 for each lever."""

    def __init__(
        self,
        choose: Mapping[str, Range],
        changes: Callable[..., Changes],
        cost: Callable[..., Any],
        require: Callable[..., Any] | None,
    ) -> None:
        if not isinstance(choose, Mapping) or not choose or CURVES in choose:
            raise InputError(
                f"choose must give each lever a range, as in {{'cut': (0, 0.9)}}. None may be {CURVES!r}."
            )
        self.ranges = {name: _checked_range(name, given) for name, given in choose.items()}
        self._changes = changes, names_taken(changes, "changes", choose)
        if idle := [name for name in choose if name not in self._changes[1]]:
            raise InputError(
                f"changes does not take {listed(idle)}, so that lever would do nothing."
            )
        self._cost = cost, names_taken(cost, "cost", choose, CURVES)
        self._require = None
        if require is not None:
            self._require = require, names_taken(require, "require", choose, CURVES)
        if CURVES not in (self._require or self._cost)[1]:
            raise InputError(
                f"The epidemic has no say in this plan. Give require=lambda {CURVES}: ..., or "
                f"without require, a cost that names {CURVES}."
            )

    @property
    def has_requirement(self) -> bool:
        return self._require is not None

    def values(self, point: np.ndarray) -> dict[str, float]:
        def at(span: Range, share: float) -> float:
            if isinstance(span, range):
                return span[min(int(share * len(span)), len(span) - 1)]
            return (1 - share) * span[0] + share * span[1]

        shares = np.clip(point, 0, 1).tolist()
        return {
            name: at(span, x) for (name, span), x in zip(self.ranges.items(), shares, strict=True)
        }

    def changes(self, values: Mapping[str, float]) -> Changes:
        return called(*self._changes, values)

    def costs(self, values: Mapping[str, float], curves: xr.Dataset) -> np.ndarray:
        result = called(*self._cost, {**values, CURVES: curves})
        if isinstance(result, np.ndarray) and result.ndim == 0:
            result = result.item()
        if isinstance(result, Real) and CURVES not in self._cost[1]:
            return np.array(float(result))
        return _by_draw(result, "cost", "iuf", "a number", "curves['infections'].sum('date')")

    def is_met(self, values: Mapping[str, float], curves: xr.Dataset) -> np.ndarray:
        if self._require is None:
            return np.array(True)
        result = called(*self._require, {**values, CURVES: curves})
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

    def curves(self, values: Mapping[str, float]) -> xr.Dataset:
        return self.draws.trajectories(self.days, self.decision.changes(values), self.seed)

    def __call__(self, point: np.ndarray) -> Outcome:
        values = self.decision.values(point)
        if (key := tuple(values.values())) not in self.tried:
            try:
                self.tried[key] = self._outcome(np.clip(point, 0, 1), values)
            except InputError as error:
                raise InputError(f"At {in_words(values)}: {error}") from None
        return self.tried[key]

    def _outcome(self, point: np.ndarray, values: dict[str, float]) -> Outcome:
        try:
            curves = self.curves(values)
        except NoSolution:
            shape = [len(each) for each in self.draws.coords.values()]
            return Outcome(point, values, np.inf, np.zeros(shape, dtype=bool), False)
        first = curves[next(iter(self.draws.problem.structure.wholes))].to_numpy()
        solved = np.isfinite(first.reshape(*first.shape[:2], -1)[..., -1])
        costs = np.broadcast_to(self.decision.costs(values, curves), solved.shape)[solved]
        if np.isnan(costs).any():
            raise InputError("The cost is not a number. Look for a division by zero.")
        met = solved & self.decision.is_met(values, curves)
        return Outcome(point, values, float(costs.mean()), met, bool(solved.all()))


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
