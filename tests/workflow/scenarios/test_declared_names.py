"""Scenarios that change a name which `be.Derived` declares."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.integrate import solve_ivp

import bayesepi as be

DATES = pd.date_range("2024-01-02", periods=10)
QUICK = {"sampler": "laplace", "draws": 50, "chains": 1, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:This is a normal approximation")


def taps(**dims):
    """`drip` has the model's strata, and `leak` has none."""
    m = be.Model("taps", dims=dims)
    rate = m.parameters("rate", dims=tuple(dims))
    m.flow(None, m.compartments("level"), rate, name="drip")
    m.flow(None, m.compartments("floor", dims=()), m.parameters("seep"), name="leak")
    return m


def run(model, params, changes):
    return be.simulate(model, params, 4, "2024-01-01", changes).isel(date=slice(1, None))


def test_a_change_reaches_all_that_is_made_from_the_name_but_that_of_a_parameter_does_not():
    params = {
        "rate": be.Derived(lambda x: 10 * x, x=be.Derived(lambda y: y + 1, y=1)),
        "seep": be.Derived(lambda rate, y: rate + y),
    }
    changes = {"y": be.Set(3, "2024-01-02", "2024-01-04"), "rate": be.Scale(0.5, "2024-01-03")}
    result = run(taps(), params, changes)
    np.testing.assert_allclose(result["drip"], [20, 40, 20, 10])
    np.testing.assert_allclose(result["leak"], [21, 43, 43, 21])


def test_the_solver_stops_at_a_change_between_rows():
    params = {"rate": be.Derived(lambda x: 10 * x, x=1), "seep": be.Derived(lambda x: x)}
    changes = {"x": be.Scale(3, start=0.25, end=1.5)}
    result = be.simulate(taps(), params, changes=changes, times=[0, 1, 2])
    np.testing.assert_allclose(result["drip"], [0, 2.5 + 22.5, 15 + 5])
    np.testing.assert_allclose(result["leak"], [0, 2.5, 2])


@pytest.mark.parametrize("x", [2, be.Shared(2), {"a": 2, "b": 2}])
@pytest.mark.parametrize(
    "change",
    [be.Scale(3, "2024-01-03", where={"site": "b"}), be.Set({"b": 6, "a": 2}, "2024-01-03")],
)
def test_a_change_in_one_stratum(x, change):
    params = {"rate": be.Derived(lambda x: 10 * x, x=x), "seep": 0}
    drip = run(taps(site=["a", "b"]), params, {"x": change})["drip"]
    np.testing.assert_allclose(drip, [[20, 20], [20, 20], [20, 60], [20, 60]])


def test_a_reader_without_strata_follows_a_change_in_all_and_refuses_one_in_some():
    params = {"rate": be.Derived(lambda x: x, x=be.Shared(2)), "seep": be.Derived(lambda x: x)}
    model = taps(site=["a", "b"])
    np.testing.assert_allclose(run(model, params, {"x": be.Scale(2)})["leak"], 4)
    with pytest.raises(be.InputError, match="'seep' reads 'x' and lacks its strata"):
        run(model, params, {"x": be.Scale(2, where={"site": "a"})})


def test_changes_that_cannot_work_are_refused():
    params = {"rate": be.Step(be.Derived(lambda x: x, x=1), {"2024-01-04": 5}), "seep": 0}
    np.testing.assert_allclose(run(taps(), params, {"x": be.Scale(2)})["drip"], [2, 2, 2, 5])
    with pytest.raises(be.InputError, match=r"differ by date.*Change 'rate' instead"):
        run(taps(), params, {"x": be.Scale(2, "2024-01-02")})
    with pytest.raises(be.InputError, match="Did you mean 'x'"):
        run(taps(), params, {"X": be.Scale(2)})
    params = {"beta": 1, "gamma": 1, "N": 100, "I0": be.Derived(lambda N, f: N * f, f=0.1)}
    with pytest.raises(be.InputError, match="'f' sets only the initial state"):
        run(be.models.sir(), params, {"f": be.Scale(2, "2024-01-02")})


def test_a_change_moves_a_whole_walk_that_starts_from_the_name(tap):
    first = be.Derived(lambda x: 50 * x, x=pm.LogNormal.dist(0, 0.2))
    params = {"rate": be.RandomWalk(first, 3, scale=0.1, link="log")}
    data = pd.Series(50, DATES, name="y")
    fit = be.fit(tap, data, params, {"y": be.Incidence("drip", noise="poisson")}, **QUICK)
    doubled = fit.trajectories(7, {"x": be.Scale(2)})["rate"]
    np.testing.assert_allclose(doubled, 2 * fit.trajectories(7)["rate"])


def test_r0_rt_and_trajectories_follow_a_change_of_r0():
    params = {
        "beta": be.Derived(lambda R0, gamma: R0 * gamma, R0=pm.LogNormal.dist(1, 0.5)),
        "gamma": 0.5,
        "N": 763,
        "I0": 1,
    }
    school, observe = be.datasets.boarding_school(), {"in_bed": be.Prevalence("I")}
    fit = be.fit(be.models.sir(), school, params, observe, "1978-01-21", **QUICK)
    r0 = fit.posterior["R0"]
    np.testing.assert_allclose(fit.r0({"R0": be.Scale(0.5)}), r0 / 2)
    np.testing.assert_allclose(fit.r0({"gamma": be.Scale(2)}), r0 / 2)

    halved = {"R0": be.Scale(0.5, start="1978-01-25")}
    curves, y = fit.trajectories(5, halved), [762, 1]
    for days, beta in ((4, r0[0, 0].item() / 2), (15, r0[0, 0].item() / 4)):

        def slopes(t, y, beta=beta):
            return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - 0.5 * y[1]]

        y = solve_ivp(slopes, (0, days), y, rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose([curves[name][0, 0, -1] for name in "SI"], y, rtol=1e-4)
    np.testing.assert_allclose(fit.rt(5, halved)[..., -1], r0 / 2 * curves["S"][..., -1] / 763)
    assert (be.effect(curves, fit.trajectories(5)).draws["averted"] > 0).all()


def test_a_change_reaches_reporting_and_a_sweep_can_set_a_covariate(tap):
    x = pd.Series(1.0, pd.date_range("2024-01-01", periods=30))
    params = {"rate": be.Derived(lambda a, x: a * x, a=pm.LogNormal.dist(4, 1), x=x)}
    observe = {"y": be.Incidence("drip", noise="poisson", reporting=be.Derived(lambda x: x / 2))}
    fit = be.fit(tap, pd.Series(50, DATES, name="y"), params, observe, **QUICK)
    a, changes = fit.posterior["a"], {"x": be.Set(0.5, start="2024-01-08")}
    forecast = fit.forecast(3, changes)
    np.testing.assert_allclose(forecast.expected["y"] / a, 1 / 8)
    # A share holds for the count that ends on its date, and a rate for the one that begins there.
    past = fit.predict(changes).expected["y"] / a
    np.testing.assert_allclose(past.mean(("chain", "draw")), [1 / 2] * 6 + [1 / 4] + [1 / 8] * 3)
    assert forecast.history()["y"].sizes["date"] == 10
    swept = be.sweep(fit, {"x": [2, 3]}, lambda curves: curves["level"].max("date"))
    np.testing.assert_allclose((swept / a).mean(("chain", "draw")), [20, 30])
