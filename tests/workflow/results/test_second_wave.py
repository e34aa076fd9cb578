import pymc as pm
import pytest

import bayesepi as be


@pytest.mark.parametrize(("last_beta", "has_passed"), [(0.1, 1), (0.3, 0)])
def test_the_peak_has_not_passed_while_a_second_wave_grows(last_beta, has_passed):
    beta = be.Step(0.4, {"2020-01-21": 0.1, "2020-02-10": last_beta})
    params = {"beta": beta, "gamma": 0.2, "N": 1e8}
    run = be.simulate(be.models.sir(), params | {"I0": 100}, days=46, start="2020-01-01")
    data, observe = run["I"][1:].round().to_dataframe(), {"I": be.Prevalence("I", noise="poisson")}
    params["I0"] = pm.LogNormal.dist(4.6, 1)
    fit = be.fit(be.models.sir(), data, params, observe, "2020-01-01", sampler="laplace", seed=1)
    table = fit.indicators()["median"]
    assert str(table["peak date"]).startswith("2020-01-21")
    assert table["probability that the peak has passed"] == has_passed
    assert table.get("probability of a new rise since that peak", 0) == 1 - has_passed
