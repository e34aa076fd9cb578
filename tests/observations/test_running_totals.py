"""Running totals of rare events that are given as counts."""

import numpy as np
import pandas as pd
import pytest

from bayesepi.observations.not_counts import never_falls

DAYS = np.arange(70)
MEANS = {
    "a wave of deaths": 8 * np.exp(-(((DAYS - 50) / 12) ** 2)),
    "a steady trickle": np.full(70, 0.4),
    "a late, quick rise": 300 * np.exp(0.5 * (DAYS - 69)),
}


def share_doubted(means, as_totals):
    counts = np.random.default_rng(0).poisson(means, (300, 70))
    columns = counts.cumsum(axis=1) if as_totals else counts
    return np.mean([any(never_falls("x", pd.DataFrame(each))) for each in columns])


@pytest.mark.parametrize("name", list(MEANS)[:2])
def test_a_total_that_starts_with_zeros_or_stands_still_is_doubted(name):
    assert share_doubted(MEANS[name], as_totals=True) == 1


@pytest.mark.parametrize("name", MEANS)
def test_the_counts_themselves_are_not(name):
    assert share_doubted(MEANS[name], as_totals=False) == 0
