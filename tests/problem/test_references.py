"""An observation that reads another's parameter."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesepi as be

DATA = pd.DataFrame({"cases": 400, "deaths": 40}, pd.date_range("2024-01-02", periods=10))
QUICK = {"sampler": "laplace", "draws": 200, "chains": 1, "seed": 1, "progress": False}
SHARE, RATIO = pm.Beta.dist(2, 2), pm.LogNormal.dist(-2, 1)
pytestmark = pytest.mark.filterwarnings("ignore:This is a normal approximation")


def observed(**shares):
    return {n: be.Incidence("drip", noise="poisson", reporting=x) for n, x in shares.items()}


def reloaded(fit, path, number):
    fit.save(path / "fit.nc")
    with xr.open_datatree(path / "fit.nc") as tree:
        assert tree.attrs["bayesepi_format"] == number
    return be.load(path / "fit.nc")


@pytest.mark.parametrize("order", [["cases", "deaths"], ["deaths", "cases"]])
@pytest.mark.parametrize("declared", [False, True])
def test_either_order(tap, tmp_path, order, declared):
    shares = {
        "cases": be.Derived(lambda seen: seen, seen=SHARE) if declared else SHARE,
        "deaths": be.Derived(lambda seen, ratio: seen * ratio, ratio=RATIO)
        if declared
        else be.Derived(lambda cases_reporting, ratio: cases_reporting * ratio, ratio=RATIO),
    }
    fit = be.fit(tap, DATA, {"rate": 1000}, observed(**{n: shares[n] for n in order}), **QUICK)
    draws = fit.posterior
    # Given the cases, the ratio of two Poisson totals has about the sd of the smaller.
    assert abs(draws["ratio"].mean() - 0.1) < 0.1 / np.sqrt(400) / 2
    name = "seen" if declared else "cases_reporting"
    for each in (fit, reloaded(fit, tmp_path, 3)):
        ahead = each.forecast(3, {name: be.Scale(0.5, start=DATA.index[-1])})
        assert list(ahead.columns) == order
        np.testing.assert_allclose(ahead.expected["cases"] / draws[name], 500)
        deaths = ahead.expected["deaths"] / draws[name] / draws["ratio"]
        np.testing.assert_allclose(deaths, 500 if declared else 1000)


def test_reading_the_models_names_needs_no_newer_format(tap, tmp_path):
    params = {"rate": be.Derived(lambda seen: 400 / seen, seen=SHARE)}
    observe = observed(cases=be.Derived(lambda seen, rate: seen + 0 * rate))
    reloaded(be.fit(tap, DATA, params, observe, **QUICK), tmp_path, 1)


def test_strata_follow_the_stream_that_is_read(tmp_path):
    m = be.Model("taps", dims={"site": ["a", "b"]})
    m.flow(None, m.compartments("level"), m.parameters("rate", dims="site"), name="drip")
    data = pd.concat([(DATA // 2).assign(site="b"), DATA.assign(site="a")])
    deaths = be.Derived(lambda cases_reporting, r: cases_reporting * r, r=be.Shared(RATIO))
    observe = observed(deaths=deaths, cases={"a": SHARE, "b": SHARE})
    fit = reloaded(be.fit(m, data, {"rate": 1000}, observe, **QUICK), tmp_path, 3)
    expected = fit.predict().expected["deaths"].mean(("chain", "draw", "date"))
    np.testing.assert_allclose(expected.sel(site=["a", "b"]), [40, 20], rtol=0.03)


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (be.Derived(lambda deaths_reporting: deaths_reporting), "derived from one another"),
        (None, "There is no parameter 'cases_reporting'"),
    ],
)
def test_a_circle_or_a_share_that_is_not_given(tap, cases, message):
    observe = observed(cases=cases, deaths=be.Derived(lambda cases_reporting: cases_reporting))
    with pytest.raises(be.InputError, match=message):
        be.fit(tap, DATA, {"rate": RATIO}, observe, **QUICK)
