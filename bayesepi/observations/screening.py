"""How a column's entries scatter around their neighbours, from the data alone.

It needs no model and compiles nothing, so it can decide whether a costlier check is worth making.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from bayesepi.observations.delays import typical_probabilities
from bayesepi.observations.likelihood import ObservationModel

_NEIGHBOURS = 6
_MIN_ENTRIES = 10
_MIN_DAYS_FOR_WEEKDAYS = 28
# A suspect lies this many robust standard deviations from its neighbours' line.
_SUSPECT = 4.0
# On a log scale it must also be off by this factor: very smooth data make any wrinkle look large.
_MIN_FACTOR = 1.5
# A short end is at most this many reports, judged by the line through as many before it.
_MAX_SHORT, _BEFORE_SHORT = 7, 12
# Over more days than this, a real peak bends away from any line.
_MAX_SHORT_DAYS = 14
_MIN_SHORTFALL = 1.25


@dataclass(frozen=True)
class Suspect:
    """Entries that stand out together, by `distance` standard deviations."""

    entries: tuple[int, ...]
    distance: float


def suspects(observer: ObservationModel) -> list[Suspect]:
    """Each entry that lies far from its neighbours, and any run of last reports that falls short."""
    if observer.reports.are_totals:  # A jump in a total moves all the later ones.
        return []
    found = []
    # Counts fill up as reports arrive. A level, such as beds in use, is taken on the day.
    can_come_late = observer.family.positive and not observer.reports.unit.is_level
    for series in range(observer.series):
        entries = np.flatnonzero(observer.windows.series == series)
        if len(entries) < _MIN_ENTRIES:
            continue
        times, y, variance, distances = _scatter(observer, entries)
        count, distance = _short_end(times, y, variance) if can_come_late else (0, 0.0)
        if count > 1:  # One short report alone is judged as any other.
            found.append(Suspect(tuple(map(int, entries[-count:])), distance))
            # The sound reports before such a run only look high beside it.
            distances[-count - _NEIGHBOURS // 2 :] = 0.0
        found += [
            Suspect((int(i),), z) for i, z in zip(entries, distances, strict=True) if z > _SUSPECT
        ]
    return found


def overdispersion(counts: np.ndarray) -> float:
    """A rough upper guess at the variance of counts over their squared mean, from their steps."""
    if len(counts) < 4:
        return 1.0
    before, after = counts[:-1].clip(0), counts[1:].clip(0)
    return float(2 * np.sum((after - before) ** 2) / max(np.sum((after + before) ** 2), 1e-300))


def _scatter(observer: ObservationModel, entries: np.ndarray) -> tuple[np.ndarray, ...]:
    """Times, daily values without their weekly pattern, variances, and distances from neighbours."""
    family, observation = observer.family, observer.observation
    after, until = observer.windows.after[entries], observer.windows.until[entries]
    exposure = (until - after).astype(float)
    if observation.as_of is not None:
        reported_by = np.cumsum(typical_probabilities(observation.delay))
        waited = (observation.as_of - observer.spans.until[entries]).days.to_numpy()
        exposure *= np.maximum(reported_by[waited.clip(0, len(reported_by) - 1)], 1e-3)
    offset = 0.5 if family.whole else 0.0  # so that a count of 0 has a logarithm
    rates = (observer.observed[entries] + offset) / exposure
    y, times = np.log(rates) if family.positive else rates, (after + until) / 2
    residuals = y - _from_neighbours(times, y)
    if len(y) >= _MIN_DAYS_FOR_WEEKDAYS and np.median(np.diff(until)) == 1:
        weekdays = [until % 7 == day for day in np.unique(until % 7)]
        usual = np.select(weekdays, [np.median(residuals[each]) for each in weekdays])
        y = y - usual
        residuals = y - _from_neighbours(times, y)
    variance = np.full(len(y), stats.median_abs_deviation(residuals, scale="normal") ** 2 + 1e-300)
    if family.whole:
        variance += 1 / (np.exp(y - residuals) * exposure)
    is_large = np.abs(residuals) > (np.log(_MIN_FACTOR) if family.positive else 0.0)
    return times, y, variance, np.where(is_large, np.abs(residuals) / np.sqrt(variance), 0.0)


def _short_end(times: np.ndarray, y: np.ndarray, variance: np.ndarray) -> tuple[int, float]:
    """How many last reports fall most plainly below the trend before them, and by how far.

    Each has the others for its neighbours, so none of them stands out alone.
    """
    found = [(0, _SUSPECT)]
    for count in range(1, min(_MAX_SHORT, len(y) - _BEFORE_SHORT) + 1):
        if times[-1] - times[-count - 1] > _MAX_SHORT_DAYS:
            break
        before, end = slice(-count - _BEFORE_SHORT, -count), slice(-count, None)
        line = stats.theilslopes(y[before], times[before], method="joint")
        shortfalls = line.intercept + line.slope * times[end] - y[end]
        noise, centred = np.median(variance[before]), times - times[before].mean()
        leverage = 1 / _BEFORE_SHORT + centred[end].mean() ** 2 / np.sum(centred[before] ** 2)
        # A report that is not plainly short belongs to no such run.
        if shortfalls.min() > max(np.sqrt(noise), 0.25 * np.median(shortfalls)):
            distance = shortfalls.mean() / np.sqrt(noise * (1 / count + leverage))
            found.append((count, distance * (shortfalls.mean() > np.log(_MIN_SHORTFALL))))
    return max(found, key=lambda each: each[1])


def _from_neighbours(times: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each value as its nearest neighbours predict it, by Theil and Sen's line of median slope."""
    own = np.arange(len(y))
    first = np.clip(own - _NEIGHBOURS // 2, 0, len(y) - _NEIGHBOURS - 1)
    around = first[:, None] + np.arange(_NEIGHBOURS + 1)
    around = around[around != own[:, None]].reshape(len(y), _NEIGHBOURS)
    t, values = times[around] - times[:, None], y[around]
    a, b = np.array(list(combinations(range(_NEIGHBOURS), 2))).T
    slopes = np.median((values[:, b] - values[:, a]) / (t[:, b] - t[:, a]), axis=1)
    return np.median(values - slopes[:, None] * t, axis=1)
