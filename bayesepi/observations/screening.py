"""How a column's entries scatter around their neighbours, from the data alone.

It needs no model and compiles nothing, so it can decide whether a costlier check is worth making.
"""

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


def suspects(observer: ObservationModel) -> dict[int, float]:
    """The entries that lie far from their neighbours, with how many standard deviations."""
    if observer.reports.are_totals:  # A jump in a total moves all the later ones.
        return {}
    distances: dict[int, float] = {}
    for series in range(observer.series):
        entries = np.flatnonzero(observer.windows.series == series)
        if len(entries) >= _MIN_ENTRIES:
            own = _distances(observer, entries)
            distances |= {int(i): z for i, z in zip(entries, own, strict=True) if z > _SUSPECT}
    return distances


def overdispersion(counts: np.ndarray) -> float:
    """A rough upper guess at the variance of counts over their squared mean, from their steps."""
    if len(counts) < 4:
        return 1.0
    before, after = counts[:-1].clip(0), counts[1:].clip(0)
    return float(2 * np.sum((after - before) ** 2) / max(np.sum((after + before) ** 2), 1e-300))


def _distances(observer: ObservationModel, entries: np.ndarray) -> np.ndarray:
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
        residuals = y - usual - _from_neighbours(times, y - usual)
    variance = np.full(len(y), stats.median_abs_deviation(residuals, scale="normal") ** 2 + 1e-300)
    if family.whole:
        variance += 1 / (np.exp(y - residuals) * exposure)
    is_large = np.abs(residuals) > (np.log(_MIN_FACTOR) if family.positive else 0.0)
    return np.where(is_large, np.abs(residuals) / np.sqrt(variance), 0.0)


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
