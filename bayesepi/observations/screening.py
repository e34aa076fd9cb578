"""The entries of a column that stand out from their neighbours, from the data alone.

It needs no model and compiles nothing, so it can decide whether a costlier check is worth making.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.shocks import MIN_VALUES, PLAIN, Shock, shocks
from bayesepi.timeline.moments import elapsed

_MIN_DAYS_FOR_WEEKDAYS = 21
# On a log scale a suspect must be off by this factor: very smooth data make any wrinkle look large.
_MIN_FACTOR = 1.3
# The last reports are the most often wrong, and turn the whole forecast, so less makes them suspects.
# A few weekly ones cannot tell their noise from their bends, and leave nearly all to the model.
_PLAIN_DAILY_END, _PLAIN_COARSE_END = 2.5, 1.0
# A long series is searched a piece at a time, each with its own noise and a margin on both sides.
_PIECE, _MARGIN = 70, 28


def suspects(observer: ObservationModel) -> Iterator[Shock]:
    """The shocks to each series. Their positions are among the entries of the whole column."""
    if observer.reports.are_totals:  # A jump in a total moves all the later ones.
        return
    if observer.reports.unit.is_part:  # Those follow the number tested.
        return
    is_detected = observer.observed > observer.limits
    for series in range(observer.series):
        entries = np.flatnonzero((observer.windows.series == series) & is_detected)
        if len(entries) < MIN_VALUES:
            continue
        for own in np.array_split(np.arange(len(entries)), -(-len(entries) // _PIECE)):
            piece = entries[max(own[0] - _MARGIN, 0) : own[-1] + 1 + _MARGIN]
            for shock in _shocks_in(observer, piece, is_last=piece[-1] == entries[-1]):
                if piece[shock.positions[0]] in entries[own]:
                    yield replace(shock, positions=tuple(piece[list(shock.positions)].tolist()))


def overdispersion(counts: np.ndarray) -> float:
    """A rough upper guess at the variance of counts over their squared mean, from their steps."""
    if len(counts) < 4:
        return 1.0
    before, after = counts[:-1].clip(0), counts[1:].clip(0)
    return float(2 * np.sum((after - before) ** 2) / max(np.sum((after + before) ** 2), 1e-300))


def robust_variance(values: np.ndarray) -> float:
    """The variance of most of the values, whatever a few do: from their median absolute deviation."""
    return float(np.median(np.abs(values - np.median(values))) / ndtri(0.75)) ** 2


def _shocks_in(observer: ObservationModel, entries: np.ndarray, is_last: bool) -> Iterator[Shock]:
    family, reports, spans = observer.family, observer.reports, observer.spans[entries]
    after, until = (elapsed(each, observer.axis.start) for each in (spans.after, spans.until))
    exposure = until - after if reports.cover_periods else np.ones(len(entries))
    exposure *= np.maximum(observer.rough_share_in(spans), 1e-3)
    offset = 0.5 if family.whole else 0.0  # so that a count of 0 has a logarithm
    rates = (observer.observed[entries] + offset) / exposure
    y = np.log(rates) if family.positive else rates
    pattern = _weekly_pattern(until, y)
    y = y - pattern
    # The second differences of noise have six times its variance, and those of a trend next to none.
    noise = robust_variance(np.diff(y, 2)) / 6
    variance = np.full(len(y), noise + (1e-6 * np.abs(y).max()) ** 2 + 1e-100)
    if family.whole:
        variance += 1 / (np.exp(_running_median(y) + pattern) * exposure)
    least = np.log(_MIN_FACTOR) if family.positive else 0.0
    if not is_last or not family.positive:
        at_the_end = PLAIN
    else:
        at_the_end = _PLAIN_DAILY_END if np.median(np.diff(until)) == 1 else _PLAIN_COARSE_END
    found = shocks((after + until) / 2, y, variance, least, at_the_end)
    return (x if is_last or x.shape != "end" else replace(x, shape="run") for x in found)


def _weekly_pattern(days: np.ndarray, y: np.ndarray) -> np.ndarray:
    """How far each value's weekday usually lies above the week around it."""
    if (
        len(y) < _MIN_DAYS_FOR_WEEKDAYS
        or np.median(np.diff(days)) != 1
        or (np.diff(days) % 1).any()
    ):
        return np.zeros(len(y))
    values = pd.Series(y)
    above = values - values.rolling(len(np.unique(days % 7)), center=True).mean()
    return above.groupby(days % 7).transform("median").fillna(0.0).to_numpy()


def _running_median(y: np.ndarray) -> np.ndarray:
    return pd.Series(y).rolling(7, center=True, min_periods=1).median().to_numpy()
