"""A fit in ArviZ's hands, and the rows of its summary that a warning may cite."""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesepi as be
from bayesepi.analysis.convergence import Convergence
from bayesepi.io import netcdf
from bayesepi.workflow.results.fit import posterior_of

RELEASED = Path(__file__).parents[2] / "release"
COUNTS = pd.DataFrame({"y": [9, 12, 10, 14] * 4}, pd.date_range("2024-01-01", periods=16))
POISSON = {"y": be.Incidence("drip", noise="poisson")}
QUICK = {"sampler": "laplace", "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def test_the_installed_arviz_takes_a_fit(school_fit):
    idata = school_fit.to_arviz()
    mean = az.summary(idata, round_to=6).loc["beta", "mean"]
    assert float(mean) == pytest.approx(float(school_fit.posterior["beta"].mean()), abs=1e-4)
    assert float(az.rhat(idata)["beta"]) == pytest.approx(school_fit.summary().loc["beta", "r_hat"])
    az.loo(idata)
    az.plot_trace(idata)


def test_changing_what_arviz_was_given_leaves_the_fit_alone(school_fit):
    idata = school_fit.to_arviz()
    idata["posterior"]["beta"].values[:] = 0
    idata["posterior"]["extra"] = idata["posterior"]["gamma"]
    assert school_fit.posterior["beta"].min() > 0
    assert "extra" not in school_fit.posterior


def test_log_prior_is_scipys_on_the_parameters_own_scale(school_fit):
    exact = {
        "beta": stats.truncnorm(-2, np.inf, 2, 1),
        "gamma": stats.truncnorm(-0.8, np.inf, 0.4, 0.5),
        "in_bed_overdispersion": stats.expon(scale=0.2),
    }
    group = school_fit.idata["log_prior"]
    assert set(group.data_vars) == set(exact)
    for name, prior in exact.items():
        np.testing.assert_allclose(group[name], prior.logpdf(school_fit.posterior[name]), atol=1e-6)


def test_log_prior_has_a_walks_steps_by_knot_and_zero_for_a_flat_prior(tap):
    fit = be.fit(tap, COUNTS, {"rate": be.RandomWalk(pm.HalfFlat.dist(), 4)}, POISSON, **QUICK)
    group, steps = fit.to_arviz()["log_prior"], fit.posterior["rate_steps"]
    xr.testing.assert_allclose(group["rate_steps"], steps.copy(data=stats.norm.logpdf(steps)))
    assert not group["rate_first"].any()


@pytest.mark.parametrize(
    "path", sorted(RELEASED.glob("format_[12]/*.nc")), ids=lambda path: path.stem
)
def test_an_older_file_gains_log_prior_when_asked(path):
    fit = be.load(path)
    group = fit.to_arviz()["log_prior"]
    assert set(group.data_vars) == set(fit.problem.parameters.unknowns) - {
        "days"
    }  # Stored by name.
    assert all(np.isfinite(group[name]).all() for name in group.data_vars)
    assert "log_prior" not in fit.idata.children


def test_a_prior_stored_by_name_keeps_its_saved_log_prior_or_is_left_out_aloud(tap, tmp_path):
    observe, path = {"y": be.Incidence("drip")}, tmp_path / "fit.nc"
    fit = be.fit(tap, COUNTS, {"rate": pm.Wald.dist(10, 20)}, observe, **QUICK)
    fit.save(path)
    expected = stats.invgauss(0.5, scale=20).logpdf(fit.posterior["rate"])
    np.testing.assert_allclose(be.load(path).to_arviz()["log_prior"]["rate"], expected, atol=1e-5)

    tree, description = netcdf.read(path)
    netcdf.write(tree.drop_nodes("log_prior"), description, path)
    with pytest.warns(be.FitWarning, match="log_prior leaves out 'rate'"):
        assert list(be.load(path).to_arviz()["log_prior"].data_vars) == ["y_overdispersion"]


def test_a_step_that_a_warning_cites_can_be_found(tap):
    fit = be.fit(tap, COUNTS, {"rate": be.RandomWalk(pm.LogNormal.dist(2), 4)}, POISSON, **QUICK)
    tree = posterior_of(fit).idata.copy(deep=True)
    tree.attrs["sampler"] = "gibbs"
    tree["posterior"]["rate_steps"].values[0, :, 1] += 1
    fit = be.Fit(fit.problem, tree)
    state, usual, whole = fit.convergence, fit.summary(), fit.summary(latent=True)
    assert list(usual.index) == ["rate_first", "rate_scale"]
    pd.testing.assert_frame_equal(whole.iloc[:2], usual)
    assert whole.loc[state.r_hat_of, "r_hat"] == state.r_hat > 1.01
    (finding,) = [each for each in fit.check() if each.check == "convergence"]
    for message in (fit.verdict, finding.message):
        assert state.r_hat_of in message
        assert "fit.summary(latent=True)" in message


def test_a_row_of_the_usual_table_needs_no_directions_and_r_hat_is_visibly_over_its_limit():
    message = str(Convergence(1.0103, "beta", 900, "beta", 0, 4000))
    assert "latent" not in message
    assert "R-hat 1.0103, above 1.01" in message
