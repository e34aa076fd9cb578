"""Days on which nothing was reported, though the table has a 0 or a blank there.

Publishers skip weekends and holidays, or turn from daily to weekly reports, and the next report then
holds the days between. Fitted day by day, such a column looks like enormous noise. It is recognised
from the counts alone, before any model is solved.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesepi.observations.screening import robust_variance
from bayesepi.timeline.moments import MAX_DAYS, Moments, gaps
from bayesepi.timeline.rhythm import Rhythm, rhythm_of

# A zero, or one weekday's zeros in successive weeks, must be this unlikely as a true count.
_LOG_CHANCE = np.log(1e-7)
_MIN_WEEKS = 3
_REPORTS_AROUND = 7
# The log likelihood ratio at which blanks are taken to be held by the next report.
_MIN_EVIDENCE = 12.0
# Counts are taken to be this much noisier than they look, and at least this noisy.
_NOISE_MARGIN, _MIN_OVERDISPERSION = 1.5, 0.03


@dataclass(frozen=True)
class Unreported:
    """The dates of false `zeros` and of `blanks`, and whether the next reports hold their counts."""

    zeros: Moments
    blanks: Moments
    piled_up: bool

    @property
    def is_a_pattern(self) -> bool:
        """One or two false zeros are left to the check for outliers, which says what they do to Rt."""
        return self.piled_up or len(self.zeros) >= _MIN_WEEKS


def on_its_rhythm(table: pd.DataFrame) -> pd.Series:
    """The sum of the series, with a row for every date of the reports' rhythm."""
    total = table.sum(axis=1, skipna=False).dropna()
    if len(total) < 2:
        return total
    rhythm, spans = rhythm_of(total.index), gaps(total.index)
    if (rhythm is None or not rhythm.months) and not (spans % 1).any():
        rhythm = Rhythm(int(np.gcd.reduce(spans.astype(int))))
    if rhythm is None or spans.sum() / rhythm.step > MAX_DAYS:
        return total
    return total.reindex(rhythm.filled(total.index))


def unreported(counts: pd.Series) -> Unreported:
    """`counts` has a row for each date of a regular rhythm, and NaN where it is blank."""
    values = counts.to_numpy(dtype=float)
    is_zero = _false_zeros(values, is_daily=bool((gaps(counts.index) == 1).all()))
    is_blank = np.isnan(values)
    evidence = _evidence_of_piling(np.where(is_zero, np.nan, values))
    # With false zeros all through, no report stands alone to compare with, and the evidence is 0.
    have_a_next_report = is_zero & (np.cumsum(values[::-1] > 0)[::-1] > 0)
    piled_up = evidence > _MIN_EVIDENCE or (
        have_a_next_report.sum() >= _MIN_WEEKS and evidence > -1
    )
    dates = counts.index
    return Unreported(dates[is_zero], dates[is_blank], bool(piled_up))


def _false_zeros(values: np.ndarray, is_daily: bool) -> np.ndarray:
    reported = np.flatnonzero(values > 0)
    if len(reported) < _REPORTS_AROUND or not (values == 0).any():
        return np.zeros(len(values), dtype=bool)
    # The lower of the means before and after, so that the edge of an outbreak does not count.
    series = pd.Series(values).clip(lower=0)
    means = (x.rolling(_REPORTS_AROUND, min_periods=4).mean() for x in (series, series[::-1]))
    mean = pd.concat(means, axis=1).min(axis=1).fillna(0.0).sort_index().to_numpy()
    rates = values[reported[1:]] / np.diff(reported)
    overdispersion = (
        _NOISE_MARGIN * robust_variance(np.diff(np.log(rates))) / 2 + _MIN_OVERDISPERSION
    )
    # The negative binomial's chance of a zero.
    log_chance = np.where(values == 0, -np.log1p(overdispersion * mean) / overdispersion, 0.0)
    is_false = log_chance < _LOG_CHANCE
    for weekday in range(7 if is_daily else 0):
        weeks = np.arange(weekday, len(values), 7)
        for run in np.split(weeks, np.flatnonzero(np.diff(log_chance[weeks] < -1)) + 1):
            if len(run) >= _MIN_WEEKS and log_chance[run].sum() < _LOG_CHANCE:
                is_false[run] = True
    # An outbreak may begin at a stroke, so zeros before it count only if they recur a week later.
    leading = np.arange(min(reported[0], len(values) - 7))
    is_false[: reported[0]] = False
    is_false[leading] = is_daily & (values[leading] == 0) & is_false[leading + 7]
    # But none ends at a stroke. Such zeros are rows for dates that have yet to be reported.
    last = reported[-1] + 1
    before = series[:last].tail(_REPORTS_AROUND)
    chance_of_one = (
        -np.log1p(overdispersion * min(before.mean(), before.median(), values[last - 1]))
        / overdispersion
    )
    if chance_of_one * min(np.sum(values[last:] == 0), 2) < _LOG_CHANCE:
        is_false[last:] = values[last:] == 0
    return is_false


def _evidence_of_piling(values: np.ndarray) -> float:
    """The log likelihood ratio of reports that hold the gap before them, against ones that do not.

    Either way, the logarithm of the daily rate is taken to move by normal steps.
    """
    rows = np.flatnonzero(~np.isnan(values))
    spans, counts = np.diff(rows), values[rows[1:]].clip(0) + 0.5
    if len(spans) < 4 or (spans == 1).all():
        return 0.0
    alone, piled = np.diff(np.log(counts)), np.diff(np.log(counts / spans))
    noise = min(robust_variance(alone), robust_variance(piled))
    variance = _NOISE_MARGIN * noise + 2 * _MIN_OVERDISPERSION + 1 / counts[1:] + 1 / counts[:-1]
    return float(np.sum((alone**2 - piled**2) / (2 * variance)))
