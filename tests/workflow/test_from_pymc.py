"""`be.from_pymc`. The tap's rate is conjugate, so its posterior is known with a further term too."""

import json

import h5py
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesepi as be
from bayesepi._compat import as_datatree
from bayesepi.workflow.doubts import outliers

pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")

COUNTS = pd.DataFrame({"y": [3, 0, 5, 2, 4, 1, 2, 6]}, pd.date_range("2024-01-01", periods=8))
OBSERVE = {"y": be.Incidence("drip", noise="poisson")}
QUIET = {"progressbar": False, "compute_convergence_checks": False, "cores": 1, "chains": 2}
TAP = be.Model("tap")
TAP.flow(None, TAP.compartments("level"), TAP.parameters("rate"), name="drip")


def bare(data=COUNTS, shape=2):
    return be.build(TAP, data, {"rate": pm.Gamma.dist(shape, 0.5)}, OBSERVE, "2023-12-31")


def extended(**changes):
    """The level after 4 days is 4 times the rate, so the posterior is Gamma(2 + 23 + 30, 0.5 + 8 + 4)."""
    with bare(**changes) as model:
        pm.Poisson("gauge", model["level"][4], observed=30)
        model.add_coord("site", ["north", "south"])
        offset = pm.Normal("offset", [1, -1], dims="site")
        pm.Normal("wobble", dims="date")
        pm.Deterministic("is_high", offset > 0)
        pm.Deterministic("level", model["level"])
    return model


def edited(draws, group, change):
    groups = {name: x.to_dataset() for name, x in as_datatree(draws).children.items()}
    groups[group] = change(groups[group].copy(deep=True))
    return xr.DataTree.from_dict({name: x for name, x in groups.items() if x is not None})


@pytest.fixture(scope="module")
def model():
    return extended()


@pytest.fixture(scope="module")
def draws(model):
    with model:
        return pm.sample(1000, tune=300, step=pm.NUTS(), random_seed=1, **QUIET)


@pytest.fixture(scope="module")
def fit(model, draws):
    return be.from_pymc(model, draws)


def assert_is_the_posterior(fit, truth):
    row = fit.summary().loc["rate"]
    assert abs(row["mean"] - truth.mean()) < 4 * truth.std() / row["ess_bulk"] ** 0.5


def test_the_posterior_and_the_forecast_reflect_the_further_term(fit, draws):
    assert_is_the_posterior(fit, stats.gamma(55, scale=1 / 12.5))
    np.testing.assert_array_equal(fit.posterior["rate"], draws["posterior"]["rate"])
    np.testing.assert_allclose(fit.trajectories()["level"], draws["posterior"]["level"])
    assert float(fit.forecast(7).draws["y"].mean()) == pytest.approx(55 / 12.5, rel=0.05)
    halved = fit.trajectories(2, {"rate": be.Scale(0.5, start="2024-01-08")})["drip"]
    np.testing.assert_allclose(halved.isel(date=-1), fit.posterior["rate"] / 2)


def test_the_same_draws_give_the_same_forecast(model, draws, fit):
    assert be.from_pymc(model, draws).forecast(3).draws.equals(fit.forecast(3).draws)


def test_the_users_variables_stay(fit):
    rows = ["rate", "offset[north]", "offset[south]", "is_high[0]", "is_high[1]"]
    assert list(fit.summary().index) == rows
    assert fit.summary(latent=True).loc["wobble[2024-01-03]", "r_hat"] > 0.99
    assert fit.posterior["level"].dims == ("chain", "draw", "date")


@pytest.mark.parametrize("name", ["offset", "wobble"])
def test_the_users_unknowns_count_towards_convergence(model, draws, name):
    apart = edited(draws, "posterior", lambda x: x.assign({name: x[name] + 5 * x["chain"]}))
    with pytest.warns(be.FitWarning, match=f"chains disagree about {name}"):
        fit = be.from_pymc(model, edited(apart, "sample_stats", lambda x: x.drop_vars("lp")))
    assert not fit.check().ok and "Sample the PyMC model again" in fit.verdict


def test_everything_says_what_it_leaves_out_also_from_a_file(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file.attrs["bayesepi_format"] == 3
        assert json.loads(file.attrs["further_terms"]) == ["offset", "wobble", "gauge"]
        assert "gauge" in file["log_likelihood"].attrs["leaves_out"]
    loaded = be.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(latent=True), fit.summary(latent=True))
    assert loaded.verdict == fit.verdict
    assert loaded.forecast(3).draws.equals(fit.forecast(3).draws)
    for each in (fit, loaded):
        assert each.check().subjects("input") == ["offset", "wobble", "gauge"]
        with pytest.warns(be.FitWarning, match="a refit from it leaves them out"):
            assert list(each.observe) == ["y"]
        with pytest.warns(be.FitWarning, match="leave out the PyMC model's further terms"):
            each.to_arviz()
    with pytest.warns(be.FitWarning, match="further terms .*'gauge'"):
        be.compare({"a": fit, "b": loaded})
    page = loaded.report(tmp_path / "fit.html", days=3).read_text(encoding="utf-8")
    assert "had further terms" in page and "be.from_pymc" in page and "be.fit(" not in page
    loaded.plot_priors()


@pytest.mark.parametrize(
    ("name", "value"),
    [("further_terms", None), ("further_terms", "{"), ("further_unknowns", '["absent"]')],
)
def test_a_file_whose_record_of_the_terms_is_damaged_is_refused(fit, tmp_path, name, value):
    fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        del file.attrs[name]
        if value:
            file.attrs[name] = value
    with pytest.raises(be.InputError, match="damaged"):
        be.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("has_a_term", [True, False])
def test_outliers_are_refitted_only_if_the_model_is_whole(has_a_term, monkeypatch):
    counts = np.tile([48, 55, 50, 45, 52], 6)
    counts[15] = 900
    with bare(pd.DataFrame({"y": counts}, pd.date_range("2024-01-01", periods=30))) as model:
        pm.Deterministic("weekly", 7 * model["rate"])
        if has_a_term:
            pm.Potential("pull", -model["rate"])
    rate = stats.gamma(2 + counts.sum(), scale=1 / (30.5 + has_a_term)).rvs((2, 500), 0)
    refits, refitted = [], outliers._refitted
    monkeypatch.setattr(outliers, "_refitted", lambda *x: refits.append(x) or refitted(*x))
    posterior = xr.Dataset({"rate": (("chain", "draw"), rate)})
    with pytest.warns(be.FitWarning, match="no group 'sample_stats'"):
        fit = be.from_pymc(model, xr.DataTree.from_dict({"posterior": posterior}))
    (found,) = (each for each in fit.check() if each.check == "outliers")
    assert "900 on 2024-01-16" in found.message
    assert bool(refits) != has_a_term == ("not judged" in found.message)
    assert fit.check().subjects("input") == ["pull"] * has_a_term


def test_a_model_that_be_build_did_not_make_is_refused(model, draws):
    for other in (pm.Model(), pm.do(model, {"rate": 2.0}), TAP, draws):
        with pytest.raises(be.InputError, match=r"the model that be\.build returned"):
            be.from_pymc(other, draws)
    assert be.from_pymc(model.copy(), draws).check().subjects("input")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop_vars("rate"), "lack 'rate'"),
        (lambda x: x.drop_vars("offset"), "lack 'offset'"),
        (lambda x: x.assign(rate=x["rate"].expand_dims(k=2)), "'rate' lie over"),
        (lambda x: x.isel(site=[1, 0]), "labels 'south', 'north' along 'site'"),
        (lambda x: x.isel(date=slice(3)), "along 'date'"),
        (lambda x: x.isel(chain=0), "no chains or no draws"),
        (lambda x: x.assign(rate=x["rate"].where(x["draw"] < 900)), "not finite"),
        (lambda x: None, "no group 'posterior'"),
    ],
)
def test_draws_that_do_not_suit_the_model_are_refused(model, draws, change, message):
    with pytest.raises(be.InputError, match=message):
        be.from_pymc(model, edited(draws, "posterior", change))


def test_another_shape_is_refused_where_there_are_no_labels():
    with bare() as model:
        pm.Normal("x", shape=3)
    ones = np.ones((2, 9, 4))
    posterior = xr.Dataset({"x": (("chain", "draw", "k"), ones)}).assign(rate=lambda d: d.x[..., 0])
    with pytest.raises(be.InputError, match=r"shape \(4,\), where the model has \(3,\)"):
        be.from_pymc(model, xr.DataTree.from_dict({"posterior": posterior}))


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_draws_of_the_prior_and_parts_of_a_result_are_refused(model, draws):
    prior = pm.sample_prior_predictive(5, model=model, compile_kwargs={"mode": "FAST_COMPILE"})
    with pytest.raises(be.InputError, match="the prior alone"):
        be.from_pymc(model, prior)
    for part in (draws["posterior"], None):
        with pytest.raises(be.InputError, match=r"the whole of what pm\.sample"):
            be.from_pymc(model, part)


def test_draws_of_another_density_are_refused(draws):
    with extended() as more_data:
        pm.Poisson("later", more_data["rate"], observed=2)
    with extended() as pulled:
        pm.Potential("pull", -pulled["rate"])
    with extended() as walled:
        pm.Potential("wall", pm.math.switch(walled["rate"] < 1, 0, -np.inf))
    for other, message in (
        (walled, "log density"),
        (bare(), "made with 'gauge'"),
        (more_data, "made without 'later'"),
        (extended(data=COUNTS + 1), "other data for 'y'"),
        (pulled, "log density"),
        (extended(shape=3), "log density"),
    ):
        with pytest.raises(be.InputError, match=message):
            be.from_pymc(other, draws)


def test_a_selection_of_the_draws_is_taken(model, draws):
    cut = edited(draws, "posterior", lambda x: x.isel(chain=[1], draw=slice(100, None, 2)))
    fit = be.from_pymc(model, cut)
    np.testing.assert_array_equal(fit.sample_stats["lp"], draws["sample_stats"]["lp"][1:, 100::2])


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["smc", "compound"])
def test_pymcs_other_samplers(sampler, tmp_path):
    with bare() as model:
        pm.Poisson("gauge", model["level"][4], observed=30)
        if sampler == "smc":
            draws = pm.sample_smc(500, random_seed=1, **QUIET)
        else:
            pm.Bernoulli("coin", 0.5)
            draws = pm.sample(500, tune=300, random_seed=1, **QUIET)
    be.from_pymc(model, draws).save(tmp_path / "fit.nc")
    assert_is_the_posterior(be.load(tmp_path / "fit.nc"), stats.gamma(55, scale=1 / 12.5))


@pytest.mark.slow
def test_nutpies_draws_of_a_stratified_walk(age_seir, tmp_path):
    ages, params = ["child", "adult", "old"], {"beta": 0.3, "sigma": 0.3, "gamma": 0.2, "I0": 10}
    params["N"] = pd.Series([3000, 5000, 2000], ages)
    params["contact"] = pd.DataFrame(np.eye(3) + 0.2, ages, ages)
    run = be.simulate(age_seir, params, days=21, start="2024-01-01")
    data = run["onsets"].sum("age").to_series()[1:].round().to_frame("onsets")
    params["beta"] = be.RandomWalk(pm.LogNormal.dist(-1.2, 0.2))
    observe = {"onsets": be.Incidence("onsets", noise="poisson")}
    with be.build(age_seir, data, params, observe, "2024-01-01") as model:
        share = pm.Beta("share", 8, 2, dims="age")
        seen = np.round(0.8 * run["R"][-1].to_numpy())
        pm.Poisson("survey", share * model["R"][-1], observed=seen, dims="age")
        pm.Deterministic("flow", model["onsets_"], dims=("date", "age"))
    compiled = nutpie.compile_pymc_model(model)
    draws = nutpie.sample(
        compiled, draws=150, tune=200, chains=2, cores=1, seed=1, progress_bar=False
    )
    be.from_pymc(model, draws).save(tmp_path / "fit.nc")
    fit = be.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.trajectories()["onsets"], draws["posterior"]["flow"], rtol=1e-8)
    assert "share[old]" in fit.summary().index and "share_logodds__" not in fit.posterior
    assert {"lp", "diverging"} <= set(fit.sample_stats) and np.isfinite(fit.rt()).all()
    assert "leaves out the draws" not in str(fit.check())
    assert "further terms" in fit.report(tmp_path / "fit.html", days=3).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_terms_of_many_kinds_are_taken_and_saved(tmp_path):
    with bare() as model:
        model.add_coord("date", ["early", "middle", "late"])
        model.add_coord("pair", [1, 2])
        shares = pm.Dirichlet("shares", np.ones(3), dims="date")
        pm.ZeroSumNormal("balanced", dims="pair")
        pm.Uniform("under", 0, model["rate"])
        pm.LKJCholeskyCov("factor", n=2, eta=2, sd_dist=pm.LogNormal.dist())
        pm.Normal("gaps", model["level"][1:4], 5, observed=np.array([3, np.nan, 9]))
        pm.Normal("held", shares[0], observed=pm.Data("given", [0.3, 0.4]))
        with pm.Model("lab"):
            pm.Normal("bias", model["level"][1])
        draws = pm.sample(50, tune=100, random_seed=1, **QUIET)
    be.from_pymc(model, draws).save(tmp_path / "fit.nc")
    fit = be.load(tmp_path / "fit.nc")
    assert {"shares[late]", "balanced[2]", "under", "factor[2]"} <= set(fit.summary().index)
    assert {"held", "gaps_observed", "lab::bias"} <= set(fit.check().subjects("input"))
    fit.report(tmp_path / "fit.html", days=2)


@pytest.mark.parametrize("is_a_penalty", [False, True])
def test_densities_of_other_points_are_told_from_another_term(model, draws, is_a_penalty):
    def spoil(stats):
        lp = stats["lp"].to_numpy()
        others = lp - 1 if is_a_penalty else np.roll(lp, 7, axis=1)
        is_kept = np.random.default_rng(0).random(lp.shape) < 0.25
        return stats.assign(lp=stats["lp"].copy(data=np.where(is_kept, lp, others)))

    spoilt = edited(draws, "sample_stats", spoil)
    if is_a_penalty:
        with pytest.raises(be.InputError, match="is not this model's"):
            be.from_pymc(model, spoilt)
    else:
        rate = be.from_pymc(model, spoilt).posterior["rate"]
        np.testing.assert_array_equal(rate, as_datatree(draws)["posterior"]["rate"])
