import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import bayesepi as be

QUICK = {"sampler": "laplace", "draws": 100, "chains": 2, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def peak(curves):
    return curves["I"].max("date")


def last_level(curves):
    return curves["level"].isel(date=-1)


def fit_tap(tap, rate):
    data = pd.DataFrame({"seen": 10}, pd.date_range("2024-01-02", periods=10))
    return be.fit(
        tap, data, {"rate": rate}, {"seen": be.Incidence("drip", noise="poisson")}, **QUICK
    )


def test_each_draw_obeys_the_final_size_equation(school_fit):
    grid = {"beta": [1.5, 3.0], "N": [500, 763, 2000]}
    left = be.sweep(school_fit, grid, lambda c: c["S"].isel(date=-1), days=200, draws=8)
    assert left.dims == ("chain", "draw", "beta", "N")
    for (chain, draw, beta, N), value in left.to_series().items():
        r0 = beta / school_fit.posterior["gamma"].sel(chain=chain, draw=draw).item()
        exact = brentq(lambda s, N=N, r0=r0: s - (N - 1) * np.exp(-r0 * (1 - s / N)), 0, N - 1)
        assert value == pytest.approx(exact, rel=1e-4)


def test_changes_act_on_top_of_the_swept_value(tap):
    fit = fit_tap(tap, be.RandomWalk(pm.LogNormal.dist(2, 1), every=5))
    halved = {"rate": be.Scale(0.5, start="2024-01-11")}
    result = be.sweep(fit, {"rate": [1, 4]}, last_level, days=4, changes=halved, draws=2)
    assert_allclose(result[0, 0], [12, 48])


def test_derived_parameters_follow_their_parts(tap):
    fit = fit_tap(tap, be.Derived(lambda half: 2 * half, half=pm.LogNormal.dist(1, 1)))
    assert_allclose(be.sweep(fit, {"half": [1, 3]}, last_level, draws=2)[0, 0], [20, 60])
    with pytest.raises(be.InputError, match="'half' is part of another"):
        be.sweep(fit, {"half": [1], "rate": [1]}, last_level)


def test_sobol_indices_of_a_product_match_the_closed_form(tap):
    priors = {name: pm.LogNormal.dist(1, 1) for name in "abc"}
    fit = fit_tap(tap, be.Derived(lambda a, b, c: a * b * c, **priors))
    found = be.sobol(fit, {"a": (0, 2), "b": (1, 3)}, last_level)
    # Both variances are 1/3 and the means are 1 and 2, so the parts are 4/3, 1/3 and together 1/9.
    assert_allclose(found["first_order"], [12 / 16, 3 / 16], atol=0.01)
    assert_allclose(found["total"], [13 / 16, 4 / 16], atol=0.01)


def test_a_walks_future_steps_add_no_variance(tap):
    fit = fit_tap(tap, be.RandomWalk(pm.LogNormal.dist(2, 1), every=2, scale=0.5))
    found = be.sobol(fit, ["rate_first"], lambda c: c["level"].isel(date=[0, -1]), 30, samples=256)
    assert found.loc["2024-01-01"].isna().all(axis=None)
    assert_allclose(found.loc["2024-02-10"][["first_order", "total"]], 1, atol=0.02)


def test_sobol_names_its_extra(school_fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "SALib.analyze.sobol", None)
    with pytest.raises(ImportError, match=r"bayesepi\[sobol\]"):
        be.sobol(school_fit, ["beta"], peak)


def test_plots_show_the_medians(school_fit):
    result = be.sweep(school_fit, {"beta": [2, 1, 3], "I0": [1, 9]}, peak, draws=20) / 763
    medians = result.median(["chain", "draw"]).sortby("beta")
    given = plt.subplots()[1]
    assert be.plot_sweep(result.sel(I0=9), given) is given
    assert_allclose(given.lines[0].get_xydata().T, [[1, 2, 3], medians.sel(I0=9)])
    ax = be.plot_sweep(result, log=True)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("beta", "I0")
    assert_allclose(ax.collections[0].get_array(), medians.T)
    curves = be.plot_sweep(be.sweep(school_fit, {"I0": [1, 9]}, lambda c: c["I"], draws=4))
    assert [line.get_ydata()[0] for line in curves.lines] == [1, 9]
    dates = be.sweep(school_fit, {"I0": [1, 9]}, lambda c: c["I"].idxmax("date"), draws=4)
    assert "Jan 1978" in be.plot_sweep(dates).get_yticklabels()[1].get_text()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: be.sweep(f, {"betta": [1]}, peak), "Did you mean 'beta'"),
        (lambda f: be.sweep(f, {"beta": 1}, peak), "list of distinct numbers"),
        (lambda f: be.sweep(f, {}, peak), "one or two"),
        (lambda f: be.sweep(f, {"beta": [1]}, lambda c: c["I"].max()), "keeps 'chain'"),
        (lambda f: be.sweep(f, {"I0": [1e4]}, peak), "At I0 = 10000: .* negative"),
        (lambda f: be.sweep(f.model, {"beta": [1]}, peak), "got Model"),
        (lambda f: be.sobol(f, ["N"], peak), "Give its range"),
        (lambda f: be.sobol(f, {"N": (9, 1)}, peak), r"\(low, high\)"),
        (lambda f: be.sobol(f, ["beta"], peak, samples=100), "power of 2"),
        (lambda f: be.sobol(f, {"I0": (1, 1000)}, peak, samples=16), "Narrow them"),
        (lambda f: be.plot_sweep(f.rt(draws=4)), "what be.sweep returns"),
    ],
)
def test_mistakes_are_named(school_fit, call, message):
    with pytest.raises(be.InputError, match=message):
        call(school_fit)
