"""`be.compare` against a conjugate answer."""

import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be

QUIET = {"seed": 1, "progress": False, "cores": 1}
QUICK = {"sampler": "laplace", "draws": 200, "chains": 2, **QUIET}
COUNTS = pd.DataFrame(
    {"seen": [9, 12, 7, 10, 14, 8, 11, 9, 13, 6]}, pd.date_range("2024-01-02", periods=10)
)
POISSON = {"seen": be.Incidence("drip", noise="poisson")}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def test_loo_matches_the_conjugate_answer(tap):
    priors = {"vague": (2, 0.2), "wrong": (200, 40)}
    fits, exact, y = {}, {}, COUNTS["seen"].to_numpy()
    for name, (shape, rate) in priors.items():
        fits[name] = be.fit(tap, COUNTS, {"rate": pm.Gamma.dist(shape, rate)}, POISSON, **QUIET)
        rest = rate + len(y) - 1
        exact[name] = stats.nbinom.logpmf(y, shape + y.sum() - y, rest / (rest + 1))
    table = be.compare(dict(reversed(fits.items())))
    assert list(table.index) == ["vague", "wrong"]
    assert list(table["elpd"]) == pytest.approx([x.sum() for x in exact.values()], abs=0.3)
    gap = exact["wrong"] - exact["vague"]
    assert table.loc["wrong", "difference_se"] == pytest.approx(gap.std() * 10**0.5, rel=0.05)
    assert table.loc["vague", "caution"] == ""


def test_compare_warns_of_time_order_and_refuses_other_reports(tap):
    prior = pm.LogNormal.dist(2, 1)
    flat, walk, shorter = (
        be.fit(tap, data, {"rate": rate}, POISSON, **QUICK)
        for data, rate in ((COUNTS, prior), (COUNTS, be.RandomWalk(prior, 3)), (COUNTS[1:], prior))
    )
    with pytest.warns(be.FitWarning, match=r"For 'walk', its random walk .* be\.backtest"):
        be.compare({"flat": flat, "walk": walk})
    with pytest.raises(be.InputError, match="do not explain the same reports"):
        be.compare([flat, shorter])
    with pytest.raises(be.InputError, match="two or more"):
        be.compare(flat)
