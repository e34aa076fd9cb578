"""Saved fits: what they hold, who can open them, and what is refused."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import arviz
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

import bayesepi as be

QUICK = {"sampler": "laplace", "draws": 20, "chains": 2, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


@pytest.fixture(scope="module")
def saved(school_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "school.nc"
    school_fit.save(path)
    return path


def elaborate_fit():
    """A user's own stratified model, with every kind of parameter and awkward column names."""
    ages, dates = ["儿童", "adult/old"], pd.date_range("2024-01-01", periods=20)
    m = be.Model("my model", dims={"age": ages})
    S, I = m.compartments("S I")
    beta, gamma, season, imports = m.parameters("beta gamma season imports")
    N, I0, frailty = m.parameters("N I0 frailty", dims="age")
    contact = m.parameters("contact", dims=("age", "age"))
    forcing = 1 + season * pt.cos(m.t / 5) * (m.t > 2)
    m.flow(S, I, beta * forcing * S * (contact @ (I / N)), name="new cases", infection=True)
    m.flow(I, None, gamma * frailty * I)
    m.flow(None, I[0], imports)
    m.flow(S[:1], S[1:], 0.001 * S[:1])
    m.initial(S=N - I0, I=I0)
    m.output("ill", I.sum())
    params = {
        "beta": be.RandomWalk(pm.Weibull.dist(3, 0.1), every=6, damping=0.2),
        "gamma": be.Derived(lambda days: 1 / days, days=pm.Wald.dist(4, 100)),
        "season": be.Step(0.1, {"2024-01-10": pm.Truncated.dist(pm.Gamma.dist(2, 10), upper=0.9)}),
        "imports": pd.Series([0.0, 2.0], pd.to_datetime(["2023-12-01", "2024-01-05"])),
        "N": pd.Series([1e4, 3e4], ages),
        "I0": {"儿童": pm.LogNormal.dist(3, 0.5), "adult/old": 20},
        "frailty": be.Pooled(1.0, scale=0.1),
        "contact": xr.DataArray([[3, 1], [1, 2]], {"age": ages, "age_2": ages}),
    }
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"age": ages * 20, "cases/day": rng.poisson(8, 40), "gamma": rng.poisson(25, 40)},
        dates.repeat(2),
    )
    data = data.astype({"cases/day": "Int64"})
    data.iloc[5, 1] = pd.NA
    observe = {
        "cases/day": be.Incidence(
            "new cases", delay=[0.7, 0.3], weekday=True, reporting=be.Spline(pm.Beta.dist(8, 2))
        ),
        "gamma": be.Prevalence("ill", by=(), noise="lognormal", mask="2024-01-04"),
    }
    return be.fit(m, data, params, observe, **QUICK)


@pytest.mark.slow
def test_a_users_own_model_forecasts_in_a_new_process_with_no_pickles_or_evaluated_text(tmp_path):
    fit = elaborate_fit()
    fit.idata.attrs |= {"note": None, "checked": True}
    fit.save(tmp_path / "own.nc")
    script = """
import builtins, pickle, sys, bayesepi as be, h5netcdf, h5py, xarray
load = be.load
xarray.open_datatree("own.nc", engine="h5netcdf").close()
def refuse(*args, **kwargs): raise AssertionError("loading ran this")
kept = pickle.load, pickle.loads, builtins.eval
pickle.load = pickle.loads = builtins.eval = refuse
fit = load("own.nc")
pickle.load, pickle.loads, builtins.eval = kept
fit.save("again.nc")
with open("out.pickle", "wb") as file:
    pickle.dump((fit.forecast(9).expected, fit.rt(), fit.priors), file)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    expected, rt, described = pickle.loads((tmp_path / "out.pickle").read_bytes())
    xr.testing.assert_allclose(expected, fit.forecast(9).expected, rtol=1e-9)
    xr.testing.assert_allclose(rt, fit.rt(), rtol=1e-9)
    assert described == fit.priors
    again = be.load(tmp_path / "again.nc")
    for group in fit.idata.children:
        xr.testing.assert_equal(again.idata[group].to_dataset(), fit.idata[group].to_dataset())
    with pytest.raises(be.InputError, match="only as Wald"):
        be.fit(again.model, again.data, again.params, again.observe)


def test_arviz_opens_the_file_and_computes_loo(saved, school_fit):
    idata = arviz.from_netcdf(saved)
    np.testing.assert_array_equal(idata["posterior"]["beta"], school_fit.posterior["beta"])
    np.testing.assert_array_equal(
        idata["observed_data"]["in_bed"], be.datasets.boarding_school()["in_bed"]
    )
    assert idata["posterior_predictive"]["in_bed"].shape == (4, 1000, 14)
    assert idata["sample_stats"]["diverging"].dtype == bool
    assert 1 < arviz.loo(idata, pointwise=True).pareto_k.size == 14
    with h5py.File(saved) as file:
        assert (file.attrs["bayesepi_format"], file.attrs["seed"]) == (1, 1)
        assert file.attrs["pymc_version"] == pm.__version__
        assert json.loads(file.attrs["bayesepi_fit"])["model"]["name"] == "sir"


@pytest.mark.slow
def test_a_fit_by_smc_is_saved_whole(tap, tmp_path):
    data = pd.DataFrame({"y": [3, 0, 5, 2, 4, 1]}, pd.date_range("2024-01-01", periods=6))
    params, observe = {"rate": pm.Gamma.dist(2, 1)}, {"y": be.Incidence("drip")}
    fit = be.fit(tap, data, params, observe, **QUICK | {"sampler": "smc", "draws": 200, "cores": 1})
    fit.save(tmp_path / "smc.nc")
    loaded = be.load(tmp_path / "smc.nc")
    assert set(loaded.idata.children) == set(fit.idata.children)
    for group in fit.idata.children:
        xr.testing.assert_equal(loaded.idata[group].to_dataset(), fit.idata[group].to_dataset())
    assert {name: loaded.attrs[name] for name in fit.attrs} == fit.attrs
    assert (repr(loaded), str(loaded.check())) == (repr(fit), str(fit.check()))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    xr.testing.assert_equal(loaded.forecast(3).draws, fit.forecast(3).draws)


def test_a_loaded_fit_can_be_run_again(saved, school_fit):
    loaded = be.load(saved)
    again = be.fit(
        loaded.model,
        loaded.data,
        loaded.params,
        loaded.observe,
        loaded.start,
        seed=loaded.attrs["seed"],
        progress=False,
    )
    xr.testing.assert_allclose(again.posterior, school_fit.posterior)


def test_a_long_chain_keeps_every_draw_and_thins_the_rest(school_arguments, tmp_path):
    be.fit(
        **school_arguments, sampler="gibbs", draws=10_000, chains=2, seed=1, progress=False
    ).save(tmp_path / "long.nc")
    idata = be.load(tmp_path / "long.nc").idata
    assert idata["posterior"].sizes["draw"] == idata["sample_stats"].sizes["draw"] == 10_000
    for group in ("posterior_predictive", "log_likelihood"):
        assert idata[group].attrs["thinned_by"] == 5
        np.testing.assert_array_equal(idata[group]["draw"], np.arange(0, 10_000, 5))


def test_a_failed_save_leaves_the_old_file(saved, school_fit, tmp_path, monkeypatch):
    target = tmp_path / "fit.nc"
    target.write_bytes(saved.read_bytes())

    def disk_full(self, path, **_):
        Path(path).write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", disk_full)
    with pytest.raises(OSError, match="No space"):
        school_fit.save(target)
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_bytes() == saved.read_bytes()


def overwrite_draws(path):
    with h5py.File(path) as file:
        offset = file["posterior/beta"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[offset + 100] ^= 1
    path.write_bytes(content)


def edited(change):
    def edit(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return edit


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (lambda path: path.write_text("date,cases"), "not a NetCDF file"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (Path.unlink, "There is no file"),
        (overwrite_draws, "damaged"),
        (edited(lambda f: f.attrs.modify("bayesepi_format", 99)), "format 99.*Upgrade bayesepi"),
        (
            edited(
                lambda f: f.attrs.modify(
                    "bayesepi_fit", f.attrs["bayesepi_fit"].replace("763", "764")
                )
            ),
            "damaged",
        ),
        (edited(lambda f: f["posterior"].pop("gamma")), "damaged"),
        (edited(lambda f: f.attrs.pop("bayesepi_format")), "not written by fit.save"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(saved, tmp_path, damage, message):
    path = tmp_path / "fit.nc"
    path.write_bytes(saved.read_bytes())
    damage(path)
    with pytest.raises(be.InputError, match=message):
        be.load(path)
