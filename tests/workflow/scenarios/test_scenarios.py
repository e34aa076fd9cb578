import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.integrate import solve_ivp

import bayesepi as be

DATES = pd.date_range("2024-01-02", periods=10)
QUICK = {"sampler": "laplace", "draws": 200, "chains": 1, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:This is a normal approximation")


def drip_fit(tap, kind, values, rate=None):
    observation = kind("level" if kind is be.Prevalence else "drip", noise="poisson")
    params = {"rate": pm.LogNormal.dist(4, 1) if rate is None else rate}
    return be.fit(tap, pd.Series(values, DATES, name="y"), params, {"y": observation}, **QUICK)


@pytest.mark.parametrize(
    ("kind", "values", "days_of_rate"),
    [
        (be.Incidence, [50] * 10, 0.25 * 6),
        (be.Cumulative, np.arange(1, 11) * 50, 0.25 * 6),
        (be.Prevalence, np.arange(1, 11) * 50, 0.25 * (1 + 2 + 3 + 4 + 5 + 6)),
    ],
)
def test_each_draw_averts_its_own_share(tap, kind, values, days_of_rate):
    fit = drip_fit(tap, kind, values)
    less = fit.forecast(8, changes={"rate": be.Scale(0.75, start="2024-01-13")})
    averted = be.effect(less, fit.forecast(8)).draws["averted"]
    np.testing.assert_allclose(averted, days_of_rate * fit.posterior["rate"], rtol=1e-6)


def test_pairing_survives_a_random_walk(tap):
    fit = drip_fit(
        tap, be.Incidence, [50] * 10, be.RandomWalk(pm.LogNormal.dist(4, 1), 2, scale=0.3)
    )
    usual, less = fit.forecast(20), fit.forecast(20, {"rate": be.Scale(0.9, start=DATES[-1])})
    summary = be.effect(less, usual).summary()
    assert summary.loc["averted_share", ["lower", "upper"]].tolist() == pytest.approx([0.1, 0.1])
    assert summary.loc["averted", "above_zero"] == 1
    unpaired = be.effect(less, fit.forecast(20, seed=2)).summary()
    assert unpaired.loc["averted", "lower"] < 0


def test_a_counterfactual_matches_scipy():
    def daily_infections(beta):
        def slopes(t, y):
            return [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - 0.2 * y[1]]

        return -np.diff(solve_ivp(slopes, (0, 150), [999, 1], t_eval=range(151), rtol=1e-9).y[0])

    def run(beta, days=150):
        params = {"beta": beta, "gamma": 0.2, "N": 1000, "I0": 1}
        return be.simulate(be.models.sir(), params, days=days, start="2024-01-01")

    usual, slower = daily_infections(0.6), daily_infections(0.4)
    found = be.effect(run(0.4), run(0.6)).summary()
    assert found["median"].to_dict() == pytest.approx(
        {
            "averted": usual.sum() - slower.sum(),
            "averted_share": 1 - slower.sum() / usual.sum(),
            "peak_reduction": usual.max() - slower.max(),
            "peak_shift": slower.argmax() - usual.argmax(),
        },
        rel=1e-3,
    )
    assert found.loc["peak_shift", "at_edge"] == 0
    assert be.effect(run(0.4, 25), run(0.6, 25)).summary().loc["peak_shift", "at_edge"] == 1


def test_strata_are_added_up_or_kept():
    m = be.Model("taps", dims={"age": ["child", "adult"]})
    m.flow(None, m.compartments("level"), m.parameters("rate", dims="age"), name="drip")
    usual, less = (
        be.simulate(m, {"rate": {"child": child, "adult": 5}}, days=10, start="2024-01-01")
        for child in (3, 1)
    )
    assert be.effect(less, usual, "drip").draws["averted"].item() == pytest.approx(20)
    by_age = be.effect(less, usual, "drip", by="age").summary()["median"]["averted"]
    assert by_age.to_dict() == pytest.approx({"child": 20, "adult": 0})


def test_what_cannot_be_paired_is_refused(tap):
    fit, other = (drip_fit(tap, be.Incidence, [count] * 10) for count in (50, 60))
    usual = fit.forecast(5)
    for arguments, message in [
        ((fit.forecast(6), usual), "cannot be paired"),
        ((fit.forecast(5, draws=50), usual), "cannot be paired"),
        ((other.forecast(5), usual), "different data"),
        ((fit.trajectories(5), usual), "two forecasts"),
        ((usual, usual, "cases"), "no column"),
    ]:
        with pytest.raises(be.InputError, match=message):
            be.effect(*arguments)
