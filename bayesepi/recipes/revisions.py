"""How much the last weeks' counts will still be revised, from how much earlier ones were."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

# For the last week and the two before it: how much of the last week's shortfall each has.
_STILL_MISSING = np.array([1, 0.4, 0.25])[:, None]
# The weight that a revision keeps with each week of its age.
_MEMORY = 0.85
# In revisions' worth: the weight of the first guess among all locations, and of all on each.
_GUESS_WEIGHT, _POOL_WEIGHT = 5, 3
# A revision beyond these, in log units, was an error put right, and says little of the next.
_USUAL = (-0.3, 0.5)
# A count this large gets half the weight of a very large one.
_SMALL_COUNT = 20
_LEAST_SPREAD = 0.03


def expected(
    counts: pd.DataFrame, vintages: Sequence[pd.DataFrame], completeness: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean and variance of log(final / reported), in the shape of `counts`."""
    lags, locations = len(_STILL_MISSING), counts.columns
    first, now = np.full((2, len(vintages), lags, len(locations)), np.nan)
    ages = np.zeros(len(vintages))
    for i, vintage in enumerate(vintages):
        weeks = pd.date_range(end=vintage.index[-1], periods=lags, freq="7D")[::-1]
        first[i], now[i] = (each.reindex(weeks, columns=locations) for each in (vintage, counts))
        ages[i] = (counts.index[-1] - weeks[0]).days / 7
    revised = np.log((now + 1) / (first + 1))
    weights = _MEMORY ** ages[:, None, None] * now / (now + _SMALL_COUNT)
    weights = np.where(np.isfinite(revised), weights, 0.0)
    revised = np.clip(np.nan_to_num(revised), *_USUAL)

    def pooled(values: np.ndarray, guess: np.ndarray) -> np.ndarray:
        sums, totals = (weights * values).sum(axis=0), weights.sum(axis=0)
        of_all = sums.sum(axis=1, keepdims=True) + _GUESS_WEIGHT * guess
        of_all /= totals.sum(axis=1, keepdims=True) + _GUESS_WEIGHT
        return (sums + _POOL_WEIGHT * of_all) / (totals + _POOL_WEIGHT)

    shortfall = -np.log(completeness)
    mean = pooled(revised, shortfall * _STILL_MISSING)
    variance = pooled((revised - mean) ** 2, (max(shortfall, _LEAST_SPREAD) * _STILL_MISSING) ** 2)
    last = pd.date_range(end=counts.index[-1], periods=lags, freq="7D")[::-1]
    mean, variance = (
        pd.DataFrame(each, last, locations).reindex(counts.index, fill_value=0.0)
        for each in (mean, variance)
    )
    return mean, variance
