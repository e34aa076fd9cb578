import warnings

import pandas as pd
import pymc as pm
import pytest

import bayesepi as be


def test_a_scenario_that_reports_more_than_everyone_is_warned_of(tap):
    data = pd.DataFrame(
        {"n": [48, 55, 41, 52, 57, 46]}, pd.date_range("2020-03-01", periods=6, name="date")
    )
    observe = {"n": be.Incidence("drip", reporting=0.5, noise="poisson")}
    fit = be.fit(tap, data, {"rate": pm.LogNormal.dist(4, 1)}, observe, sampler="laplace", seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", be.FitWarning)
        fit.forecast(3, changes={"n_reporting": be.Scale(2, start="2020-03-07")})
    with pytest.warns(be.FitWarning, match="'n_reporting' above 1"):
        fit.forecast(3, changes={"n_reporting": be.Scale(2.5, start="2020-03-07")})
