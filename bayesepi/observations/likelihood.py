"""The observation model of one column: from a solution to expected reports, and on to noisy ones.

The way is: the source's cells, added up into series; the delay; the factors for reporting, weekday
and late reports; and the sum over each entry's window. Steps that do not depend on an unknown are
multiplied into one sparse matrix beforehand.
"""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy.sparse

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError
from bayesepi.observations.aggregation import Grouping
from bayesepi.observations.delays import delay_term, typical_probabilities
from bayesepi.observations.families import Family
from bayesepi.observations.lags import delay_matrix, delayed, has_even_rows
from bayesepi.observations.reports import Reports
from bayesepi.observations.weekdays import Weekdays
from bayesepi.observations.windows import Spans, Windows
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.term import ParameterValues, Term, safe_name
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import format_date, nudged


class Contributions(NamedTuple):
    """The terms of the entries' expected values: each is `weight` times a solution's (`row`, `column`).

    Any factor for reporting is that of the row `reported_on`, in the entry's series.
    """

    entry: np.ndarray
    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    reported_on: np.ndarray


class ObservationModel:
    """`observed` holds the entries of the likelihood, and `spans` and `windows` what each covers.

    Methods take `parameter_values`, each parameter over (..., date or 1, cell), and a solution over
    (..., date, column) that starts on the start date. It adds its own terms to `parameters`.
    """

    def __init__(self, reports: Reports, grouping: Grouping, parameters: ParameterSet) -> None:
        self.reports, self.grouping = reports, grouping
        self.column, self.observation = reports.column, reports.observation
        self.name = safe_name(self.column)
        self._structure, self._parameters = parameters.structure, parameters
        self.series = len(grouping.members)
        self._matrices: dict[tuple[bytes, str, int], scipy.sparse.csr_array] = {}
        self._initial_total = reports.initial_total(self.axis.start, grouping.labels)
        self._require_dates_in_range()
        chosen = reports.usable & reports.explicable(self.axis.start)
        if not chosen.any():
            raise InputError(
                f"No value of {self.column!r} is left to fit. Give more dates, or mask fewer."
            )
        self.spans, self.observed = reports.spans[chosen], reports.values[chosen]
        if self.family.whole:
            self.observed = self.observed.round().astype(np.int64)
        self._noise = {name: self._add_noise(parameters, name) for name in self.family.parameters}
        given = self.observation.reporting
        self._reporting = None if given is None else self._add(parameters, "reporting", given)
        self._weekday = self._add_weekday(parameters)
        late = f"{self.name}_{'delay' if self.observation.report_delay is None else 'report_delay'}"
        self._delay = delay_term(self.observation.delay_to_date, f"{self.name}_delay", parameters)
        self._late = delay_term(self.observation.delay_to_report, late, parameters)
        self._require_fine_lags()
        if grouping.parts and self.observation.below is not None:
            raise InputError(
                f"A sum of censored values is unknown, so {self.column!r} cannot add up its strata. "
                "Leave out by= or below=."
            )

    @property
    def axis(self) -> TimeAxis:
        return self._parameters.axis

    @property
    def windows(self) -> Windows:
        return self.spans.on(self.axis)

    @property
    def needed_rows(self) -> np.ndarray:
        """Which rows of the axis its entries cannot do without."""
        is_by_row = self._weekday is not None or max(self._delay.cells, self._late.cells) > 1
        needed = np.full(len(self.axis), is_by_row)
        needed[self.windows.until] = True
        if self.reports.cover_periods:
            needed[self.windows.after] = True
        return needed

    def _require_fine_lags(self) -> None:
        delays, unit = (self.observation.delay, self.observation.report_delay), self.axis.clock.unit
        is_spread = any(np.count_nonzero(typical_probabilities(each)) > 1 for each in delays)
        if is_spread and self.axis.beat_length < 1 - 1e-6 and unit != "hour":
            raise InputError(
                f"A delay is counted in whole {unit}s, the model's unit, but the reports come more "
                "often than that. Write the model, and the delay, in a shorter unit=."
            )

    @property
    def family(self) -> Family:
        return self.observation.family

    def _require_dates_in_range(self) -> None:
        dates = self.reports.dates
        as_of = self.reports.as_of
        if nudged(dates[0]) < self.axis.start:
            raise InputError(
                f"{self.column!r} begins on {format_date(dates[0])}, before start "
                f"({format_date(self.axis.start)}). Give an earlier start, or select the later rows."
            )
        if as_of is not None and as_of < dates[-1]:
            raise InputError(
                f"{self.column!r} has reports after as_of ({format_date(as_of)}). Check the date."
            )

    def _add(
        self, parameters: ParameterSet, argument: str, given: Any, most: float = np.inf
    ) -> str:
        # A value that does not tell strata apart is common to all of the column's series.
        slot = parameters.slot_for(f"{self.name}_{argument}", given, self.grouping.labels)
        parameters.add(given, slot).require_within(0, most)
        return slot.name

    def _add_noise(self, parameters: ParameterSet, argument: str) -> str:
        given = getattr(self.observation, argument, None)
        if given is None:
            given = self.family.parameters[argument](self.observed)
        return self._add(parameters, argument, given)

    def _add_weekday(self, parameters: ParameterSet) -> str | None:
        if not self.observation.weekday:
            return None
        if not self.axis.is_daily or (self.reports.rhythm and self.reports.rhythm.months):
            raise InputError(
                f"{self.column!r} is not reported by the calendar's day, so it shows no weekday "
                "effect. Leave out weekday=."
            )
        if self.reports.period and self.reports.period % 7 == 0:
            raise InputError(
                f"{self.column!r} is weekly, so it shows no weekday effect. Leave out weekday=."
            )
        name = f"{self.name}_weekday"
        parameters.terms[name] = Weekdays(name)
        return name

    def expected(
        self,
        solution: Array,
        parameter_values: ParameterValues,
        axis: TimeAxis,
        spans: Spans,
        complete: bool = False,
    ) -> Array:
        """The expected value of each entry. `complete` is as it will stand once all is reported."""
        cells = (self.observation.source, self.grouping)
        return self._measured(cells, solution, parameter_values, axis, spans, complete)

    def _measured(
        self,
        cells: tuple[str, Grouping],
        solution: Array,
        parameter_values: ParameterValues,
        axis: TimeAxis,
        spans: Spans,
        complete: bool,
    ) -> Array:
        """Likewise, for any of the model's results and its cells in each series."""
        flat, daily = arrays.flattened(solution), self._row_matrix(*cells, axis)
        summed = self._window_matrix(spans.on(axis), len(axis))
        factors = self._factors(parameter_values, axis, complete)
        is_delayed_by_unknowns = self._delay.is_random
        if not (factors or is_delayed_by_unknowns or self._initial_total is not None):
            return arrays.sparse_product(summed @ daily, flat)
        amounts = arrays.as_table(arrays.sparse_product(daily, flat), self.series)
        if is_delayed_by_unknowns:
            if not has_even_rows(axis):
                raise InputError(
                    f"An estimated delay needs every report and change to fall on a whole {axis.clock.unit}."
                )
            delay = self._probabilities(self._delay, parameter_values)
            amounts = delayed(amounts, len(axis), self.series, delay, self._delay.cells)
        for factor in factors:
            amounts = amounts * factor
        if self._initial_total is not None:
            amounts = amounts.cumsum(axis=amounts.ndim - 2) + self._initial_total
        return arrays.sparse_product(summed, arrays.flattened(amounts))

    def contributions(self) -> Contributions:
        """For a particle filter, which has no whole solution to multiply."""
        windows = self._window_matrix(self.windows, len(self.axis)).tocoo()
        terms = self._row_matrix(self.observation.source, self.grouping, self.axis)[
            windows.col
        ].tocoo()
        terms.eliminate_zeros()
        row, column = np.divmod(terms.col, self._structure.system.width)
        reported_on = windows.col[terms.row] // self.series
        return Contributions(windows.row[terms.row], row, column, terms.data, reported_on)

    def weights_of(self, terms: Contributions, parameter_values: ParameterValues) -> Array:
        """With the factors for reporting."""
        weights, series = terms.weight, self.spans.series[terms.entry]
        for factor in self._factors(parameter_values, self.axis, complete=False):
            table = factor * np.ones((len(self.axis), self.series))
            weights = weights * table[terms.reported_on, series]
        return weights

    def _probabilities(self, delay: Term, parameter_values: ParameterValues) -> Array:
        """Over (..., lag)."""
        if delay.is_random:
            return parameter_values[delay.slot.name][..., 0, :]
        return delay.value({}, self.axis)

    def _row_matrix(
        self, source: str, grouping: Grouping, axis: TimeAxis
    ) -> scipy.sparse.csr_array:
        """From the flat solution to each row's amount in each series, after any fixed delay."""
        if (key := (axis.times.tobytes(), source, grouping is self.grouping)) not in self._matrices:
            pick = np.zeros((self.series, self._structure.system.width))
            pick[:, self._structure.columns[source]] = grouping.members
            delay = np.ones(1) if self._delay.is_random else self._probabilities(self._delay, {})
            moved = delay_matrix(axis, delay, self.reports.of_a_flow)
            self._matrices[key] = scipy.sparse.kron(
                moved, scipy.sparse.csr_array(pick), format="csr"
            )
        return self._matrices[key]

    def _window_matrix(self, windows: Windows, rows: int) -> scipy.sparse.csr_array:
        """From the flat amounts over (date, series) to each entry's sum."""
        lengths = windows.until - np.maximum(windows.after, -1)
        entry = np.repeat(np.arange(len(lengths)), lengths)
        row = np.repeat(windows.until + 1 - np.cumsum(lengths), lengths) + np.arange(len(entry))
        places = (entry, row * self.series + windows.series[entry])
        return scipy.sparse.csr_array(
            (np.ones(len(entry)), places), (len(lengths), rows * self.series)
        )

    def _factors(
        self, parameter_values: ParameterValues, axis: TimeAxis, complete: bool
    ) -> list[Array]:
        """What multiplies the daily amounts, each over (..., date or 1, series or 1)."""
        factors = [parameter_values[self._reporting]] if self._reporting else []
        if self._weekday:
            by_weekday = parameter_values[self._weekday][..., 0, :]
            factors.append(by_weekday[..., np.asarray(axis.dates.day_of_week)][..., None])
        if self.reports.as_of is not None and not complete:
            delay = self._probabilities(self._late, parameter_values)
            reported_by = delay.cumsum(axis=delay.ndim - 1)
            waited = axis.clock.whole_units(self.reports.as_of, axis.dates)
            factors.append(reported_by[..., np.clip(waited, 0, self._late.cells - 1)][..., None])
        return factors

    def noise_arguments(
        self,
        parameter_values: ParameterValues,
        axis: TimeAxis,
        spans: Spans,
        complete: bool = False,
    ) -> dict[str, Array]:
        """What the family takes beside the mean, by name: for each entry, or one for all."""
        arguments = {
            argument: self._by_entry(parameter_values[name], axis, spans)
            for argument, name in self._noise.items()
        }
        if self.family.reads_reporting:
            share = parameter_values[self._reporting] if self._reporting else np.ones((1, 1))
            arguments["reporting"] = self._by_entry(share, axis, spans)
        return arguments | self.reports.further_at(spans)

    def _by_entry(self, value: Array, axis: TimeAxis, spans: Spans) -> Array:
        """A parameter for each entry, or once for all."""
        rows, cells = arrays.shape(value)[-2:]
        if rows == cells == 1:
            return value[..., 0, :]
        return value[..., axis.rows(spans.until) * (rows != 1), spans.series * (cells != 1)]

    @property
    def limits(self) -> np.ndarray:
        """Each fitted entry's limit of detection, or minus infinity."""
        return np.nan_to_num(self.reports.limits_at(self.spans), nan=-np.inf)

    def log_likelihood(
        self, expected: Array, parameter_values: ParameterValues, axis: TimeAxis
    ) -> Array:
        """Of each fitted entry."""
        family, limits = self.family, self.limits
        mean, arguments = (
            family.centre(expected),
            self.noise_arguments(parameter_values, axis, self.spans),
        )
        is_censored = self.observed <= limits
        if not is_censored.any():
            return family.log_density(self.observed, mean, **arguments)
        assert family.log_tail is not None
        parts, order = [], []
        for function, values, chosen in (
            (family.log_density, self.observed, np.flatnonzero(~is_censored)),
            (family.log_tail, limits, np.flatnonzero(is_censored)),
        ):
            if chosen.size:
                own = {
                    n: x if arrays.shape(x)[-1] == 1 else x[..., chosen]
                    for n, x in arguments.items()
                }
                parts.append(function(values[chosen], mean[..., chosen], **own))
                order += list(chosen)
        return arrays.joined(parts)[..., np.argsort(order)]

    def predictive(
        self,
        solutions: np.ndarray,
        parameter_values: ParameterValues,
        axis: TimeAxis,
        spans: Spans,
        complete: bool = False,
    ) -> dict[str, np.ndarray]:
        """All that `noisy` needs, over (draw, entry): the "mean" and the `noise_arguments`."""
        mean = self.expected(solutions, parameter_values, axis, spans, complete)
        arguments = self.noise_arguments(parameter_values, axis, spans, complete)
        return {"mean": mean, **{n: np.broadcast_to(x, mean.shape) for n, x in arguments.items()}}

    def noisy(self, predictive: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Reports over (draw, entry)."""
        mean = predictive["mean"]
        names = [*self.family.parameters, *self.family.columns]
        arguments = {n: predictive[n] for n in names + ["reporting"] * self.family.reads_reporting}
        u, v = self._uniforms(mean, rng)
        with np.errstate(all="ignore"):
            return self.family.draw(self.family.centre(mean), u, v, **arguments)

    @staticmethod
    def _uniforms(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Two for each mean. Entries lead, so a longer forecast begins with the same numbers."""
        return np.clip(rng.random((*mean.shape[::-1], 2)).T, 1e-15, 1 - 1e-15)

    @property
    def independent_groups(self) -> np.ndarray:
        """A number for each entry, the same for those that can only be left out together."""
        return np.arange(len(self.observed))

    def in_pymc(
        self, expected: Array, parameter_values: ParameterValues, axis: TimeAxis
    ) -> tuple[Array, np.ndarray]:
        """The entries' `.dist()`, and their values in its shape."""
        mean = pt.specify_shape(self.family.centre(expected), self.observed.shape)
        arguments = self.noise_arguments(parameter_values, axis, self.spans)
        reports = self.family.distribution(mean, **arguments)
        if self.observation.below is not None:
            reports = pm.Censored.dist(reports, lower=self.limits)
        return reports, self.observed

    def further_log_likelihood(self, parameter_values: ParameterValues) -> Array | None:
        """That part of each entry's which `in_pymc` leaves out."""
        return None

    # Late reports.

    def mean_time_to_report(self, parameter_values: ParameterValues) -> float:
        """From a row's date, in the model's unit, over some draws."""
        return self._mean_lag(self._late, parameter_values)

    def mean_time_to_date(self, parameter_values: ParameterValues) -> float:
        """Likewise, from the source to a row's date."""
        return self._mean_lag(self._delay, parameter_values)

    def _mean_lag(self, delay: Term, parameter_values: ParameterValues) -> float:
        lags = np.atleast_2d(self._probabilities(delay, parameter_values)).mean(axis=0)
        return float(lags @ np.arange(len(lags)))

    def rough_share_in(self, spans: Spans) -> np.ndarray:
        """How much of each entry is reported so far, as far as is known before any fit."""
        if self.reports.as_of is None:
            return np.ones(len(spans.series))
        reported_by = np.cumsum(typical_probabilities(self.observation.delay_to_report))
        waited = self.reports.clock.whole_units(self.reports.as_of, spans.until)
        return reported_by[waited.clip(0, len(reported_by) - 1)]

    def outstanding(
        self, solutions: np.ndarray, parameter_values: ParameterValues, axis: TimeAxis, spans: Spans
    ) -> dict[str, np.ndarray]:
        """All that `still_to_come` needs: the `predictive` of final counts, and the mean "so far"."""
        arguments = (solutions, parameter_values, axis, spans)
        return {**self.predictive(*arguments, complete=True), "so far": self.expected(*arguments)}

    def still_to_come(
        self, outstanding: Mapping[str, np.ndarray], so_far: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Late reports over (draw, entry), given each entry's count `so_far`, which may be NaN."""
        whole, given = outstanding["mean"], dict(outstanding)
        rest = given["mean"] = whole - outstanding["so far"]
        if self.observation.noise == "negative_binomial":
            # Early and late reports share their date's gamma factor, which the early ones update.
            spread = outstanding["overdispersion"] * ~np.isnan(so_far)
            seen = 1 + spread * np.nan_to_num(so_far)
            given["mean"] = rest * seen / (1 + spread * outstanding["so far"].clip(0))
            given["overdispersion"] = outstanding["overdispersion"] / seen
        return np.where(rest <= 1e-9 * whole, 0.0, self.noisy(given, rng).clip(0))

    # Simulation-based calibration.

    def simulated(
        self, solution: np.ndarray, parameter_values: ParameterValues, rng: np.random.Generator
    ) -> Any:
        """Reports in the place of the fitted ones, from one draw, for `with_reports`."""
        return self.noisy(self.predictive(solution, parameter_values, self.axis, self.spans), rng)[
            0
        ]

    def with_reports(self, simulated: Any) -> "ObservationModel":
        other = copy.copy(self)
        other.observed = simulated.astype(self.observed.dtype)
        return other
