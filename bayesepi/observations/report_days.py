"""The days on which a triangle's reports came: which of them count as seen, and which look wrong.

Each function takes `sizes`, the amount reported on each day that had any.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from bayesepi._errors import InputError
from bayesepi.timeline.moments import Moment, Moments, as_argument, as_index, elapsed, format_date
from bayesepi.timeline.rhythm import Rhythm, rhythm_of

# No report where this many were due has a chance under 1 in 1,000, so it is no true 0.
SURELY_SOME = 7
_RECENT_DAYS, _RECENT_REPORTS = 14, 7
_BACKLOG, _SHORTFALL = 2.0, 0.25


def _daily_rate(sizes: pd.Series) -> float:
    """Up to the last of them. Files that are far apart hold the days between."""
    ages = elapsed(sizes.index[-1], as_index(sizes.index))
    span = max(_RECENT_DAYS, ages[-2] if len(ages) > 1 else 0)
    return float(sizes[ages < span].sum() / span)


def published(sizes: pd.Series, first: Moment, as_of: Moment) -> Moments:
    """The days on which a report could have come. Weekly files have none between, nor before the first."""
    active, every = as_index(sizes.index), Rhythm(1).between(first, first, as_of)
    if len(active) > 3 and (rhythm := rhythm_of(active)) and rhythm.step > 1:
        every = rhythm.between(active[0], active[0], as_of)
    silent = np.diff(every.searchsorted(active), prepend=-1) - 1
    at_the_end = _daily_rate(sizes) * elapsed(every[-1], active[-1])
    missed = np.r_[sizes * silent / (silent + 1), at_the_end]
    return every[every.isin(active) | (missed[active.searchsorted(every)] <= SURELY_SOME)]


def require_no_stray(sizes: pd.Series, column: str, reported: str) -> None:
    """A few late dates after a long silence would make all earlier dates seem complete."""
    for count in range(1, min(4, len(sizes) - 2)):
        before, after = sizes.iloc[:-count], sizes.iloc[-count:]
        silence, earlier = elapsed(after.index[0], before.index[-1]), as_index(before.index)
        due = _daily_rate(before) * elapsed(after.index[-1], before.index[-1])
        is_long = silence > 2 * np.median(np.diff(elapsed(earlier, earlier[0])))
        # Reports that were tailing off anyway may well end with a late one.
        is_far = silence > max(elapsed(earlier[-1], earlier[0]), 4 * _RECENT_DAYS)
        if is_long and after.sum() <= 3 + due / 100 and (is_far or due > 10 * SURELY_SOME):
            raise InputError(
                f"The reports of {column!r} stop on {format_date(earlier[-1])}, but for "
                f"{after.sum():,.0f} with a {reported!r} from {format_date(after.index[0])} on. That "
                f"would make the last dates seem complete. If it is mistyped, correct it, or give "
                f"as_of={as_argument(earlier[-1])}. If it is right, give "
                f"as_of={as_argument(after.index[-1])}."
            )


def unusual_reports(sizes: pd.Series, column: str) -> Iterator[str]:
    """A recent day that brought far more than those before it, or a last one that brought far fewer."""
    days, amounts = as_index(sizes.index), sizes.to_numpy()
    spans = np.diff(elapsed(days, days[0]), prepend=0)
    # The first report may hold all that went before, and is no guide.
    for k in range(max(len(sizes) - _RECENT_REPORTS, _RECENT_REPORTS + 1), len(sizes)):
        before = amounts[k - _RECENT_REPORTS : k]
        growth = before[-1] / before[-2] if np.median(spans) > 1 else 1.0
        most = (
            before.max() * max(growth, 1) * max(spans[k] / spans[k - _RECENT_REPORTS : k].max(), 1)
        )
        least = before.min() * min(growth, 1)
        is_high = amounts[k] > scipy.stats.poisson.isf(1e-4, _BACKLOG * most)
        is_low = k == len(sizes) - 1 and amounts[k] < scipy.stats.poisson.ppf(
            1e-4, _SHORTFALL * least
        )
        if is_high or is_low:
            cause = "a backlog" if is_high else "a holiday, or a file that was taken early"
            yield (
                f"{amounts[k]:,.0f} of {column!r} were reported on {format_date(days[k])}, against "
                f"{before.min():,.0f} to {before.max():,.0f} on the days of report before. If that is "
                f"{cause}, the nowcast and Rt are too {'high' if is_high else 'low'}. Compare them "
                f"with those of as_of={as_argument(days[k - 1])}."
            )
            return
