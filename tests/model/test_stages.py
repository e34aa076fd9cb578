"""Compartments in stages, against chains written by hand and the Erlang distribution."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import optimize, stats

import bayesepi as be

VALUES = {"beta": 0.6, "sigma": 1 / 4, "gamma": 1 / 5}
N = 10_000


def staged(time="continuous"):
    m = be.Model("staged", time=time)
    S = m.compartments("S")
    E, I = m.compartments("E I", stages=3)
    R = m.compartments("R")
    beta, sigma, gamma = m.parameters("beta sigma gamma")
    m.flow(S, E, beta * S * I / N, name="infections", infection=True)
    m.flow(E, I, sigma * E, name="onsets")
    m.flow(I, R, gamma * I)
    m.initial(S=N - 10, I=10)
    return m


def by_hand(time="continuous"):
    m = be.Model("by hand", time=time)
    S, E1, E2, E3, I1, I2, I3, R = m.compartments("S E1 E2 E3 I1 I2 I3 R")
    beta, sigma, gamma = m.parameters("beta sigma gamma")
    m.flow(S, E1, beta * S * (I1 + I2 + I3) / N, name="infections", infection=True)
    for source, target in ((E1, E2), (E2, E3), (E3, I1)):
        m.flow(source, target, 3 * sigma * source, name="onsets" if target is I1 else None)
    for source, target in ((I1, I2), (I2, I3), (I3, R)):
        m.flow(source, target, 3 * gamma * source)
    m.output("E", E1 + E2 + E3)
    m.output("I", I1 + I2 + I3)
    m.initial(S=N - 10, I1=10)
    return m


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_stages_match_a_chain_written_by_hand(time):
    ours, theirs = (be.simulate(m(time), VALUES, days=80) for m in (staged, by_hand))
    assert list(ours) == ["S", "E", "I", "R", "infections", "onsets"]
    xr.testing.assert_allclose(ours, theirs[list(ours)], rtol=1e-9)


@pytest.mark.slow
def test_the_gradient_matches_the_chain_written_by_hand():
    def gradient(model):
        x = pt.dvector()
        curves = model.solve({name: x[i] for i, name in enumerate(VALUES)}, days=30)
        slope = pt.grad(curves["I"][-1] + curves["onsets"].sum(), x)
        return pytensor.function([x], slope)(list(VALUES.values()))

    np.testing.assert_allclose(gradient(staged()), gradient(by_hand()), rtol=1e-8)


def test_exits_share_one_erlang_stay():
    m = be.Model()
    H = m.compartments("H", stages=4)
    R, D = m.compartments("R D")
    stay, fatality = m.parameters("stay fatality")
    m.flow(H, D, fatality * H / stay)
    m.flow(H, R, H * (1 - fatality) / stay)
    m.initial(H=1000)
    run = be.simulate(m, {"stay": 8, "fatality": 0.2}, days=40)
    left = 1000 * stats.gamma.cdf(np.arange(41), 4, scale=2)
    np.testing.assert_allclose(run["D"], 0.2 * left, atol=5e-3)
    np.testing.assert_allclose(run["H"], 1000 - left, atol=5e-3)


def test_an_exit_from_any_stage_competes_with_the_stay():
    m = be.Model()
    I = m.compartments("I", stages=3)
    m.flow(I, m.compartments("R"), I / 6)
    m.flow(I, None, 0.05 * I, any_stage=True)
    m.initial(I=1000)
    t = np.arange(31)
    expected = 1000 * stats.gamma.sf(t, 3, scale=2) * np.exp(-0.05 * t)
    np.testing.assert_allclose(be.simulate(m, {}, days=30)["I"], expected, atol=5e-3)


def test_people_who_change_stratum_keep_their_stage():
    m = be.Model(dims={"place": ["a", "b", "c"]})
    I = m.compartments("I", stages=3)
    m.flow(I, None, I / 6)
    m.move(I, np.full((3, 3), 0.1), along="place")
    m.flow(I[:-1], I[1:], 0.3 * I[:-1])
    m.initial(I=np.array([1000, 0, 0]))
    run = be.simulate(m, {}, days=30)["I"]
    assert run.sel(place="c")[5] > 100
    expected = 1000 * stats.gamma.sf(np.arange(31), 3, scale=2)
    np.testing.assert_allclose(run.sum("place"), expected, atol=5e-3)


def test_a_stochastic_stay_is_erlang():
    m = be.Model()
    m.flow(I := m.compartments("I", stages=3), None, I / 6)
    m.initial(I=100_000)
    run = be.simulate(m.stochastic(dt=0.005), {}, days=15, seed=1)
    expected = stats.gamma.sf(np.arange(16), 3, scale=2)
    np.testing.assert_allclose(run["I"].squeeze() / 100_000, expected, atol=0.007)


def test_the_diagram_has_one_box_for_the_whole():
    page = staged()._repr_html_()
    assert "E, 3 stages" in page
    assert "E_1" not in page


@pytest.mark.slow
def test_a_fit_has_the_right_r0_and_growth_and_is_saved_whole(tmp_path):
    truth = be.simulate(staged(), VALUES, days=50, start="2020-03-01")
    data = truth[["onsets"]].to_dataframe().iloc[1:].round()
    params = {**VALUES, "beta": pm.LogNormal.dist(-0.5, 0.3)}
    observe = {"onsets": be.Incidence("onsets", noise="poisson")}
    fit = be.fit(staged(), data, params, observe, "2020-03-01", sampler="laplace", seed=1)
    fit.save(tmp_path / "fit.nc")
    assert xr.open_datatree(tmp_path / "fit.nc").attrs["bayesepi_format"] == 1
    for each in (fit, be.load(tmp_path / "fit.nc")):
        beta = each.posterior["beta"]
        np.testing.assert_allclose(each.r0(), beta * 5 * (N - 10) / N, rtol=2e-3)
        assert not {"E_1", "I_3"} & set(each.trajectories(draws=4))

    less = {"Less": {"beta": be.Scale(1 - pm.Beta.dist(2, 5), start="2020-04-20")}}
    page = fit.report(tmp_path / "page.html", 7, scenarios=less).read_text()
    assert "shrinking" in page  # Onsets peaked on about day 43.
    assert "Less" in page

    def lotka(r):  # The generation interval of an Erlang latent and infectious period.
        infectious = (1 - (1 + r * 5 / 3) ** -3) / r
        return float(beta.mean()) * (N - 10) / N * (1 + r * 4 / 3) ** -3 * infectious - 1

    growth = float(fit.growth_rate().isel(date=0).mean())
    assert growth == pytest.approx(optimize.brentq(lotka, 0.01, 1), rel=5e-3)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda m: m.flow("E", "R", 5.0), "rate per person times E"),
        (lambda m: m.flow("E", "R", m["E"] + 1), "rate per person times E"),
        (lambda m: m.flow("E", "R", m["E"], noise=0.1), "cannot be shared"),
        (lambda m: m.derivative("E", -m["E"]), "which stage"),
        (lambda m: m.compartments("E_2"), "a stage of a compartment"),
        (lambda m: m.compartments("H", stages=0), "stages"),
    ],
)
def test_what_stages_cannot_mean_is_refused(write, message):
    with pytest.raises(be.InputError, match=message):
        write(staged())
