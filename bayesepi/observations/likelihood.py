"""The observation model of one column: from a solution to expected reports, and on to noisy ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import scipy.sparse
import xarray as xr

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError, warn
from bayesepi.model import values
from bayesepi.model.values import Slot
from bayesepi.observations.aggregation import Grouping
from bayesepi.observations.families import Family
from bayesepi.observations.spec import Cumulative, Prevalence
from bayesepi.observations.windows import DAY, Reports, Windows
from bayesepi.parameters import resolved
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.priors import Prior
from bayesepi.parameters.resolved import FreeValues, ParameterValues, Term, Unknown, safe_name
from bayesepi.parameters.spec import Assumed, Pooled, RandomWalk, Spline, Step

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
WEEKDAY_SPREAD = 0.4


class _Weekdays(Term):
    """Seven factors whose mean is 1, so that they move reports within a week and add none."""

    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self._noise = self.named("noise")
        self.unknowns = [Unknown(self._noise, Prior(pm.Normal.dist(), slot.name), latent=True)]

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        noise = free_values[self._noise.name]
        weights = arrays.library(noise).exp(WEEKDAY_SPREAD * noise)
        return 7.0 * weights / weights.sum(axis=-1, keepdims=True)


def _is_labelled(given: Any) -> bool:
    """Whether a value tells strata apart. Any other is common to all of a column's series."""
    if isinstance(given, Assumed):
        return _is_labelled(given.value)
    if isinstance(given, Step):
        return any(map(_is_labelled, (given.first, *given.changes.values())))
    if isinstance(given, RandomWalk | Spline):
        return _is_labelled(given.first)
    if isinstance(given, pd.Series | xr.DataArray):
        return given.ndim > values.is_dated(given)
    return isinstance(given, Mapping | Pooled | pd.DataFrame)


class ObservationModel:
    """`windows` and `observed` are the entries of the likelihood.

    Methods take `parameter_values`, each parameter over (..., date or 1, cell), and a solution over
    (..., date, column) that starts on the start date.
    """

    def __init__(self, reports: Reports, grouping: Grouping, parameters: ParameterSet) -> None:
        self.reports, self.grouping = reports, grouping
        self.column, self.observation = reports.column, reports.observation
        self.name = safe_name(self.column)
        self._structure, self.start = parameters.structure, parameters.dates[0]
        self.series = len(grouping.members)
        self.are_levels = isinstance(self.observation, Cumulative) and not reports.are_increments
        self._matrices: dict[int, scipy.sparse.csr_array] = {}
        self._baseline = self._initial_total()
        chosen = reports.usable & self._explicable()
        if not chosen.any():
            raise InputError(
                f"No value of {self.column!r} is left to fit. Give more dates, or mask fewer."
            )
        self.windows, self.observed = reports.windows[chosen], reports.values[chosen]
        if self.family.whole:
            self.observed = self.observed.round().astype(np.int64)
        self._spread = self._add_spread(parameters)
        self._reporting = self._add(parameters, "reporting", self.observation.reporting)
        self._weekday = self._add_weekday(parameters)

    @property
    def family(self) -> Family:
        return self.observation.family

    def _initial_total(self) -> np.ndarray:
        given = getattr(self.observation, "initial", None)
        if given is not None:
            return values.constant(given, Slot("initial", self.grouping.labels))
        return self.reports.table.reindex([self.start]).fillna(0.0).to_numpy()[0]

    def _explicable(self) -> np.ndarray:
        windows, observation = self.reports.windows, self.observation
        if self.reports.dates[0] < self.start:
            raise InputError(
                f"{self.column!r} begins on {self.reports.dates[0]:%Y-%m-%d}, before start "
                f"({self.start:%Y-%m-%d}). Give an earlier start, or select the later rows."
            )
        if observation.as_of is not None and observation.as_of < self.reports.dates[-1]:
            raise InputError(
                f"{self.column!r} has reports after as_of ({observation.as_of:%Y-%m-%d}). Check the date."
            )
        if isinstance(observation, Prevalence) or getattr(observation, "initial", None) is not None:
            return np.ones(len(windows.series), dtype=bool)
        covered = np.asarray(windows.after >= self.start)
        if not self.are_levels and (self.reports.usable & ~covered).any():
            warn(
                f"The report of {self.column!r} on {windows.until[0]:%Y-%m-%d} counts events before "
                f"start, so it is left out. To fit it, give start='{windows.after[0]:%Y-%m-%d}'."
            )
        return covered

    def _add(self, parameters: ParameterSet, argument: str, given: Any) -> str | None:
        if given is None:
            return None
        slot = Slot(f"{self.name}_{argument}", self.grouping.labels if _is_labelled(given) else {})
        resolved.require_within(parameters.add(given, slot), 0, np.inf)
        return slot.name

    def _add_spread(self, parameters: ParameterSet) -> str | None:
        if self.family.spread is None:
            return None
        given = getattr(self.observation, self.family.spread)
        if given is None and self.family.whole:
            given = pm.Gamma.dist(0.5, 0.5)
        elif given is None:
            typical = 1.0 if self.family.positive else np.sqrt(np.mean(self.observed**2.0)) or 1.0
            given = pm.HalfNormal.dist(np.float64(typical))
        return self._add(parameters, self.family.spread, given)

    def _add_weekday(self, parameters: ParameterSet) -> str | None:
        if not self.observation.weekday:
            return None
        if self.reports.period and self.reports.period % 7 == 0:
            raise InputError(
                f"{self.column!r} is weekly, so it shows no weekday effect. Leave out weekday=."
            )
        slot = Slot(f"{self.name}_weekday", {"weekday": WEEKDAYS})
        parameters.terms[slot.name] = _Weekdays(slot)
        return slot.name

    def _days(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return np.asarray((dates - self.start) // DAY)

    def _daily_matrix(self, rows: int) -> scipy.sparse.csr_array:
        """From the flat solution to each day's amount in each series, after the delay."""
        if rows not in self._matrices:
            pick = np.zeros((self.series, self._structure.system.width))
            pick[:, self._structure.columns[self.observation.source]] = self.grouping.members
            delay = self.observation.delay
            if delay is None or self.observation.as_of is not None:
                delay = np.ones(1)
            day, lag = (
                grid.ravel() for grid in np.meshgrid(np.arange(rows), np.flatnonzero(delay))
            )
            # Before the start a level stays as it began, and a flow is 0, as on the start date.
            shifted = scipy.sparse.csr_array(
                (delay[lag], (day, np.maximum(day - lag, 0))), (rows, rows)
            )
            self._matrices[rows] = scipy.sparse.kron(
                shifted, scipy.sparse.csr_array(pick), format="csr"
            )
        return self._matrices[rows]

    def _window_matrix(self, windows: Windows, rows: int) -> scipy.sparse.csr_array:
        last = self._days(windows.until)
        lengths = last - np.maximum(self._days(windows.after), -1)
        entry = np.repeat(np.arange(len(last)), lengths)
        day = np.repeat(last + 1 - np.cumsum(lengths), lengths) + np.arange(len(entry))
        places = (entry, day * self.series + windows.series[entry])
        return scipy.sparse.csr_array(
            (np.ones(len(entry)), places), (len(last), rows * self.series)
        )

    def _factors(
        self, parameter_values: ParameterValues, dates: pd.DatetimeIndex, complete: bool
    ) -> list[Array]:
        factors = [parameter_values[self._reporting]] if self._reporting else []
        if self._weekday:
            factors.append(
                parameter_values[self._weekday][..., 0, :][..., np.asarray(dates.day_of_week)][
                    ..., None
                ]
            )
        if self.observation.as_of is not None and not complete:
            reported = np.cumsum(self.observation.delay)
            waited = np.asarray((self.observation.as_of - dates) // DAY)
            factors.append(reported[np.clip(waited, 0, len(reported) - 1)][:, None])
        return factors

    def expected(
        self,
        solution: Array,
        parameter_values: ParameterValues,
        dates: pd.DatetimeIndex,
        windows: Windows,
        complete: bool = False,
    ) -> Array:
        """The expected value of each entry. `complete` is as it will stand once all is reported."""
        flat, daily = arrays.flattened(solution), self._daily_matrix(len(dates))
        summed = self._window_matrix(windows, len(dates))
        factors = self._factors(parameter_values, dates, complete)
        if not factors and not self.are_levels:
            return arrays.sparse_product(summed @ daily, flat)
        amounts = arrays.as_table(arrays.sparse_product(daily, flat), self.series)
        for factor in factors:
            amounts = amounts * factor
        if self.are_levels:
            amounts = amounts.cumsum(axis=amounts.ndim - 2) + self._baseline
        return arrays.sparse_product(summed, arrays.flattened(amounts))

    def spread(self, parameter_values: ParameterValues, windows: Windows) -> Array:
        """The noise parameter of each entry, or one for all."""
        if self._spread is None:
            return 1.0
        value = parameter_values[self._spread]
        rows, cells = (value.type.shape if arrays.library(value) is not np else value.shape)[-2:]
        if rows == cells == 1:
            return value[..., 0, :]
        return value[..., self._days(windows.until) * (rows != 1), windows.series * (cells != 1)]

    def log_likelihood(self, expected: Array, parameter_values: ParameterValues) -> Array:
        """Of each fitted entry."""
        centre = self.family.centre(expected)
        return self.family.log_density(
            self.observed, centre, self.spread(parameter_values, self.windows)
        )

    def noisy(
        self, expected: np.ndarray, spread: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Reports over (draw, entry)."""
        # Entries lead, so a longer forecast begins with the same numbers.
        u, v = np.clip(rng.random((*expected.shape[::-1], 2)).T, 1e-15, 1 - 1e-15)
        with np.errstate(all="ignore"):
            return self.family.draw(self.family.centre(expected), spread, u, v)
