"""The observation model of a reporting triangle.

A date's final count is negative binomial, and is shared among the lags by a Dirichlet-multinomial.
The likelihood has two factors: the count so far, and its split among the lags so far.

The split is exact, since part of a Dirichlet is one again. The count so far is a negative binomial
whose mean is scaled by a beta-distributed share; it is taken as one with the same mean and variance.

The chance of being reported at a lag, if not before, is that of a base delay with its rate scaled
by the weekday of the report, the stratum, and a drift by date of event in each of a few bands of lags.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import scipy.sparse
from scipy import special

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError
from bayesepi.model.values import Slot
from bayesepi.observations import report_delays
from bayesepi.observations.aggregation import Grouping
from bayesepi.observations.delays import EstimatedDelay
from bayesepi.observations.kinds import TriangleCounts
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.share_families import concentration
from bayesepi.observations.spec import Incidence
from bayesepi.observations.triangles import at_least
from bayesepi.observations.weekdays import Weekdays
from bayesepi.observations.windows import Spans
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.term import ParameterValues
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import elapsed

# Keeps a lag that the delay rules out from making the density infinite.
_LEAST = 1e-10
# The delay is learnt from the last dates that hold at least this many events.
_ENOUGH_EVENTS = 1000
_MAX_DRIFT_STEPS = 16
# After the first few, only these of a date's reports are told apart. The sums lose little.
_LATER_REPORTS = np.r_[13, 20, np.outer(2 ** np.arange(10), [28, 42]).ravel() - 1]
_CANDIDATES = 64
# A band of lags ends where about this share is in.
_BAND_ENDS = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class _Cells:
    """The parts into which entries are split, in order: each one's entry, date and last lag."""

    entry: np.ndarray
    row: np.ndarray
    lag: np.ndarray
    is_first: np.ndarray
    counts: np.ndarray


def _added_up(terms: Array, places: np.ndarray, size: int) -> Array:
    """Along the last axis, each term into its place."""
    ones, columns = np.ones(len(places)), np.arange(len(places))
    matrix = scipy.sparse.csr_array((ones, (places, columns)), (size, len(places)))
    return arrays.sparse_product(matrix, terms)


class TriangleModel(ObservationModel):
    """An entry is a date's count so far. Its log likelihood includes that of its split by lag."""

    reports: TriangleCounts
    observation: Incidence

    def __init__(
        self, reports: TriangleCounts, grouping: Grouping, parameters: ParameterSet
    ) -> None:
        super().__init__(reports, grouping, parameters)
        self._triangle, name = reports.triangle, f"{self.name}_report"
        lags, terms = self._triangle.lags, parameters.terms
        if self.observation.report_delay is None:
            self._late = terms[f"{name}_delay"] = report_delays.FreeDelay(f"{name}_delay", lags)
            terms[f"{name}_delay_mean"] = report_delays.MeanDelay(self._late, lags)
        self._departure = None
        if isinstance(self.observation.report_delay, EstimatedDelay):
            departure = report_delays.Departure(f"{name}_departure", lags[:-1])
            self._departure, terms[departure.slot.name] = departure.slot.name, departure
        self._first_row, every = self._learnt_from()
        self._by_weekday = self._drift = self._by_stratum = self._scatter = None
        if self._shows_weekdays():
            self._by_weekday = f"{name}_weekday"
            terms[self._by_weekday] = Weekdays(self._by_weekday)
        given, self._bands = self.observation.report_drift, np.zeros(len(lags) - 1, dtype=int)
        if not (np.isscalar(given) and given == 0):
            scale = pm.HalfNormal.dist(report_delays.DRIFT_SPREAD) if given is None else given
            ages = elapsed(reports.dates[-1], self._triangle.dates[self._first_row :])
            earlier = np.r_[0, at_least(self._triangle.chain_ladder)[:-2]]
            _, firsts, self._bands = np.unique(
                np.digitize(earlier, _BAND_ENDS), return_index=True, return_inverse=True
            )
            drift = report_delays.Drift(name, scale, ages, every, lags[firsts], parameters)
            self._drift, terms[drift.slot.name] = drift.slot.name, drift
        if self.series > 1:
            self._by_stratum = f"{name}_factor"
            slot = Slot(self._by_stratum, grouping.labels)
            terms[self._by_stratum] = report_delays.SpeedByStratum(slot)
        if self.family.parameters:
            self._scatter = self._add(parameters, "report_overdispersion", pm.Gamma.dist(0.5, 5))
        self._cells = self._split()

    def _learnt_from(self) -> tuple[int, float]:
        """The first row whose split is fitted, and the span between the steps of the drift."""
        triangle, step = self._triangle, self._triangle.rhythm.step
        every, ages = 7 if step == 1 else 2 * step, elapsed(triangle.dates[-1], triangle.dates)
        later = np.nansum(triangle.totals, axis=1)[::-1].cumsum()[::-1]
        is_recent = ages <= max(triangle.lags[-1] + 4 * every, 8 * every)
        first = int(np.argmax(is_recent | (np.r_[later[1:], 0] < _ENOUGH_EVENTS)))
        return first, max(every, np.ceil(ages[first] / _MAX_DRIFT_STEPS))

    def _shows_weekdays(self) -> bool:
        triangle, given = self._triangle, self.observation.report_weekday
        rows, lags = np.nonzero(triangle.is_seen[:, :-1])
        shows = (
            self.reports.clock.is_dated
            and triangle.rhythm.step == 1
            and len(np.unique((rows + triangle.lags[lags]) % 7)) > 1
        )
        if given and not shows:
            raise InputError(
                f"report_weekday= needs daily counts of {self.column!r} that are reported on several "
                "days of the week. Leave it out."
            )
        return shows and given is not False

    def _split(self) -> _Cells:
        triangle, parts = self._triangle, []
        rows = triangle.dates.get_indexer(self.spans.until)
        for entry in np.flatnonzero(rows >= self._first_row):
            seen = np.flatnonzero(triangle.is_seen[rows[entry]])
            place = np.arange(len(seen))
            is_kept = (place < report_delays.OWN_LAGS) | np.isin(place, _LATER_REPORTS)
            seen = np.union1d(seen[is_kept], seen[-1:])
            so_far = triangle.so_far[rows[entry], self.spans.series[entry], seen]
            counts = np.diff(so_far.round(), prepend=0)
            parts.append(np.broadcast_arrays(entry, rows[entry], seen, seen == seen[0], counts))
        if not parts:
            raise InputError(
                f"No recent date of {self.column!r} is left to show its delay. Mask fewer."
            )
        return _Cells(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    # The delay.

    def _rates(self, parameter_values: ParameterValues) -> Array:
        """Of the base delay, at each lag but the last: minus the log of the share that stays due."""
        lags, delay = self._triangle.lags, self._probabilities(self._late, parameter_values)
        still_due = delay[..., ::-1].cumsum(axis=delay.ndim - 1)[..., ::-1][..., 1:]
        if self.observation.report_delay is not None:
            units = self.reports.clock.in_units(lags[:-1] + 1e-6).astype(int)
            still_due = still_due[..., units.clip(max=self._late.cells - 2)]
        logs = arrays.library(delay).log(still_due * (1 - 2 * _LEAST) + _LEAST)
        places = np.arange(len(lags) - 1)
        rates = logs[..., (places - 1).clip(0)] * (places > 0) - logs
        return rates * parameter_values[self._departure][..., 0, :] if self._departure else rates

    def _summed_rates(self, parameter_values: ParameterValues) -> Array:
        """Up to each lag; flat over (any weekday of the event, lag)."""
        lags, rates = self._triangle.lags[:-1], self._rates(parameter_values)[..., None, :]
        if self._by_weekday:
            by_weekday = parameter_values[self._by_weekday][..., 0, :]
            factors = by_weekday[..., ((np.arange(7)[:, None] + lags) % 7).ravel()]
            rates = rates * arrays.as_table(factors, len(lags))
        return arrays.flattened(rates.cumsum(axis=rates.ndim - 1))

    def _still_due(
        self, parameter_values: ParameterValues, rows: np.ndarray, series: np.ndarray, lags: Any
    ) -> Array:
        """The mean share that is not in after a lag, for each of some dates and series."""
        summed, bands = self._summed_rates(parameter_values), self._bands
        weekdays = (
            np.asarray(self._triangle.dates.day_of_week)[rows] if self._by_weekday else 0 * rows
        )
        # A piece is what one band adds for one of the results. A final lag has none.
        result, band = np.nonzero(np.r_[bands, -1][lags][:, None] >= np.unique(bands))
        first, origin = bands.searchsorted(band), weekdays[result] * len(bands)
        last = np.minimum(bands.searchsorted(band, "right") - 1, lags[result])
        pieces = summed[..., origin + last] - summed[..., origin + (first - 1).clip(0)] * (
            first > 0
        )
        if self._drift:
            logs = parameter_values[self._drift][..., 0, :]
            places = (rows[result] - self._first_row).clip(0) * (bands[-1] + 1) + band
            pieces = pieces * arrays.library(logs).exp(logs)[..., places]
        total = _added_up(pieces, result, len(rows))
        if self._by_stratum:
            total = total * parameter_values[self._by_stratum][..., 0, :][..., series]
        return arrays.library(total).exp(-total) * (lags < len(bands))

    def _share_in(self, parameter_values: ParameterValues, spans: Spans) -> Array:
        rows = self._triangle.dates.get_indexer(spans.until)
        lags = self._triangle.last_seen[rows]
        if (lags == len(self._bands)).all():
            return np.ones(len(rows))
        return 1 - self._still_due(parameter_values, rows, spans.series, lags) * (1 - _LEAST)

    def _cell_shares(self, parameter_values: ParameterValues, chosen: np.ndarray) -> Array:
        cells, series = self._cells, self.spans.series[self._cells.entry]
        due = self._still_due(parameter_values, cells.row, series, cells.lag)
        is_first = cells.is_first[chosen]
        before = due[..., (chosen - 1).clip(0)] * ~is_first + 1.0 * is_first
        return before - due[..., chosen] + _LEAST

    def _concentration(self, parameter_values: ParameterValues) -> Array:
        return concentration(parameter_values[str(self._scatter)][..., 0, :])

    def mean_time_to_report(self, parameter_values: ParameterValues) -> float:
        if self.observation.report_delay is not None:
            return super().mean_time_to_report(parameter_values)
        mean = parameter_values[f"{self._late.slot.name}_mean"].mean()
        return float(self.reports.clock.in_units(mean))

    def rough_share_in(self, spans: Spans) -> np.ndarray:
        triangle = self._triangle
        return triangle.chain_ladder[triangle.last_seen[triangle.dates.get_indexer(spans.until)]]

    # The counts.

    def expected(
        self,
        solution: Array,
        parameter_values: ParameterValues,
        axis: TimeAxis,
        spans: Spans,
        complete: bool = False,
    ) -> Array:
        final = super().expected(solution, parameter_values, axis, spans, complete=True)
        return final if complete else final * self._share_in(parameter_values, spans)

    def noise_arguments(
        self,
        parameter_values: ParameterValues,
        axis: TimeAxis,
        spans: Spans,
        complete: bool = False,
    ) -> dict[str, Array]:
        arguments = super().noise_arguments(parameter_values, axis, spans)
        if complete or self._scatter is None:
            return arguments
        share, own = self._share_in(parameter_values, spans), arguments["overdispersion"]
        of_the_share = (1 / share - 1) / (self._concentration(parameter_values) + 1)
        return {"overdispersion": own + (1 + own) * of_the_share}

    def log_likelihood(
        self, expected: Array, parameter_values: ParameterValues, axis: TimeAxis
    ) -> Array:
        so_far = super().log_likelihood(expected, parameter_values, axis)
        return so_far + self.further_log_likelihood(parameter_values)

    def further_log_likelihood(self, parameter_values: ParameterValues) -> Array:
        """Of each entry's split by lag, given its count so far."""
        cells, entries = self._cells, len(self.observed)
        chosen = np.flatnonzero(cells.counts)  # An empty cell adds nothing.
        counts, entry = cells.counts[chosen], cells.entry[chosen]
        split = np.unique(entry)
        if not split.size:
            return np.zeros(entries)
        parts = self._cell_shares(parameter_values, chosen)
        wholes = self._share_in(parameter_values, self.spans)[..., split]

        def log_weight(shares: Array, count: np.ndarray) -> Array:
            if self._scatter is None:
                return count * arrays.library(shares).log(shares) - special.gammaln(count + 1)
            shapes = shares * self._concentration(parameter_values)
            ways = arrays.gammaln(shapes + count) - arrays.gammaln(shapes)
            return ways - special.gammaln(count + 1)

        totals = self.observed[split].astype(float)
        of_parts = _added_up(log_weight(parts, counts), entry, entries)
        return of_parts - _added_up(log_weight(wholes, totals), split, entries)

    def outstanding(
        self, solutions: np.ndarray, parameter_values: ParameterValues, axis: TimeAxis, spans: Spans
    ) -> dict[str, np.ndarray]:
        results = super().outstanding(solutions, parameter_values, axis, spans)
        if self._scatter is not None:
            total = self._concentration(parameter_values)
            results["concentration"] = np.broadcast_to(total, results["mean"].shape)
        return results

    def still_to_come(
        self, outstanding: Mapping[str, np.ndarray], so_far: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Each date's own share is drawn first, from candidates weighted by the count so far."""
        if self._scatter is None:
            return super().still_to_come(outstanding, so_far, rng)
        means = self.family.centre(outstanding["mean"])
        shares = np.nan_to_num(outstanding["so far"] / outstanding["mean"], nan=1.0)
        for k in np.flatnonzero((shares < 1).any(axis=0) & ~np.isnan(so_far)):
            share, total = shares[:, k].clip(_LEAST, 1 - _LEAST), outstanding["concentration"][:, k]
            candidates = rng.beta(total * share, total * (1 - share), (_CANDIDATES, len(share)))
            weights = self.family.log_density(
                so_far[k],
                self.family.centre(means[:, k] * candidates),
                overdispersion=outstanding["overdispersion"][:, k],
            )
            best = (np.nan_to_num(weights) + rng.gumbel(size=candidates.shape)).argmax(axis=0)
            shares[:, k] = candidates[best, np.arange(len(best))]
        given = {**outstanding, "so far": shares * outstanding["mean"]}
        return super().still_to_come(given, so_far, rng)

    def simulated(
        self, solution: np.ndarray, parameter_values: ParameterValues, rng: np.random.Generator
    ) -> Any:
        """The counts so far, and those of the cells. It follows the model, not its approximation."""
        predictive = self.predictive(solution, parameter_values, self.axis, self.spans, True)
        (totals,), cells = self.noisy(predictive, rng).astype(np.int64), self._cells
        shares = self._cell_shares(parameter_values, np.arange(len(cells.entry))).ravel()
        counts = np.zeros(len(shares))
        for entry, own in pd.Series(shares).groupby(cells.entry):
            chances = np.r_[own, max(1 - own.sum(), _LEAST)]
            if self._scatter is not None:
                chances = rng.dirichlet(chances * self._concentration(parameter_values).item())
            counts[own.index] = rng.multinomial(totals[entry], chances / chances.sum())[:-1]
            totals[entry] = counts[own.index].sum()
        return totals, counts

    def with_reports(self, simulated: Any) -> "TriangleModel":
        other = copy.copy(self)
        other.observed, counts = simulated
        other._cells = _Cells(**{**vars(self._cells), "counts": counts})
        return other
