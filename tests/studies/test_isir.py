"""The ISIR study, against check values from separate implementations and the paper's equations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.studies import isir, national
from bayesepi.studies.common import Options

NHC = Path(__file__).parents[3] / "shared" / "data" / "china" / "nhc.csv"
needs_nhc = pytest.mark.skipif(not NHC.exists(), reason="the paper's series may not be bundled")
TRUTH = {"epsilon": 0.1, "d_ep": 0.15, "d_iq": 0.2, "d_pq": 0.2, "gamma": 0.045, "alpha": 0.0023}
TRUTH |= {"E0": 17_000, "I0": 11_000, "P0": 8_000}


@pytest.mark.parametrize(
    ("path", "check"), [(None, 0.9215), pytest.param(NHC, 0.9339, marks=needs_nhc)]
)
def test_equation_25_explains_equation_14(path, check):
    rate = isir.equation_14(isir.reported(path)["confirmed"])
    assert isir.r_squared(isir.equation_25(), rate) == pytest.approx(check, abs=5e-5)
    assert isir.r_squared(isir.regression(rate), rate) > check


def test_equation_14_levels_off_when_cases_stop():
    flat = pd.Series(500.0, pd.date_range("2020-01-01", periods=12))
    assert isir.equation_14(flat).tolist() == pytest.approx([1 / 7.3] * 2)


@pytest.mark.parametrize("rates", [isir.TABLE_1, TRUTH])
def test_equation_24_is_what_the_model_derives(rates):
    leaving_i = rates["alpha"] + rates["d_iq"]
    leaving_e = rates["epsilon"] + rates["d_ep"]
    equation_24 = 0.1376 * (rates["epsilon"] + 0.1 * leaving_i) / (leaving_e * leaving_i)
    assert be.models.isir().r0({**rates, "beta": 0.1376}) == pytest.approx(equation_24)


@needs_nhc
@pytest.mark.slow
def test_the_classical_estimates_reach_the_check_values():
    data = isir.reported(NHC)
    found = isir.estimates(data, isir.given(data), progress=False)
    assert found["table_1"].objective == pytest.approx(2.04e10, rel=0.003)
    assert found["grid"].objective < found["table_1"].objective
    best = found["least_squares"]
    assert best.objective <= 7.43e9
    assert best.values["gamma"] == pytest.approx(0.045, abs=5e-4)
    assert best.values["alpha"] == pytest.approx(0.0024, abs=1e-4)


@pytest.mark.slow
def test_the_posterior_recovers_simulated_parameters():
    model, known = be.models.isir(), isir.given(isir.reported())
    run = be.simulate(model, known | TRUTH, 60, isir.START)[list(isir.counts())].to_dataframe()
    daily = np.random.default_rng(0).negative_binomial(100, 100 / (100 + run))
    data = pd.DataFrame(daily, run.index, run.columns).cumsum()
    settings = {"draws": 400, "tune": 400, "chains": 2, "cores": 1, "seed": 0, "progress": False}
    fit = be.fit(model, data, known | isir.priors(), isir.counts(), isir.START, **settings)
    summary = fit.summary(0.99)
    for name, value in TRUTH.items():
        assert summary.loc[name, "0.5%"] < value < summary.loc[name, "99.5%"], name
    for name in ("gamma", "alpha"):
        assert summary.loc[name, "median"] == pytest.approx(TRUTH[name], rel=0.1)


def test_the_scale_allows_for_errors_that_carry_over(tap):
    rng, errors = np.random.default_rng(0), [0.0]
    for _ in range(19_999):
        errors.append(0.8 * errors[-1] + 0.6 * rng.normal())
    data = pd.DataFrame({"x": 50 + np.array(errors)}, pd.date_range("1950-01-01", periods=20_000))
    best = be.grid_search(tap, data, {"rate": [50]}, {"x": be.Incidence("drip")}, progress=False)
    assert national.objective_scale(best) == pytest.approx((1.8 / 0.2) ** 0.5, rel=0.1)


def test_files_that_cannot_serve_are_refused(tmp_path):
    path, table = tmp_path / "series.csv", be.datasets.china_national()
    table.drop(columns="recovered").to_csv(path)
    with pytest.raises(be.InputError, match="no column 'recovered'"):
        isir.reproduce(tmp_path, Options(), path)
    with pytest.raises(be.InputError, match="no column 'imported'"):
        isir.reproduce(tmp_path, Options(), imports=path)
    table.loc[:"2020-12-31"].to_csv(path)
    with pytest.raises(be.InputError, match="lacks a value on 2021-01-01"):
        isir.reproduce(tmp_path, Options(), path)


def test_imports_enter_once_and_their_gaps_are_announced(tmp_path, capsys):
    path = tmp_path / "imports.csv"
    path.write_text("date,imported\n2020-03-04,\n2020-03-05,16\n2020-03-07,3\n")
    params = isir.given(isir.reported(), isir.imported(path)) | TRUTH
    assert "known on 2 of 375 days" in capsys.readouterr().out
    assert be.simulate(be.models.isir(), params, 374, isir.START)["imported"].sum() == 19
