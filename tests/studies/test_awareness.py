"""The awareness study, against check values from a separate SciPy implementation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.studies import awareness
from bayesepi.studies.awareness import SCREENING, START, TABLE_IV

WORLDOMETER = Path(__file__).parents[3] / "shared" / "data" / "china" / "worldometer.csv"


@pytest.fixture(scope="module")
def model():
    return be.models.awareness()


def run(model, changes=None):
    return be.simulate(model, TABLE_IV | SCREENING, 204, START, changes)


@pytest.mark.slow
def test_the_trajectory_at_table_iv(model):
    curves = run(model)
    active = curves["active"].to_series()
    assert active["2020-01-22"] == pytest.approx(2302.8, abs=0.1)
    assert active.max() == pytest.approx(60_281.0, rel=1e-5)
    assert active.idxmax() == pd.Timestamp("2020-02-17")
    assert 1 + curves["detected"].sum().item() == pytest.approx(89_776.9, rel=1e-5)
    assert curves["undetected_share"].max().item() == pytest.approx(0.68, abs=0.005)


def test_the_peaks_with_early_screening_and_with_none(model):
    changes = (awareness.switch_on("2020-01-22"), awareness.NO_SWITCH)
    peaks = [awareness.peak(run(model, each)).item() for each in changes]
    assert peaks == pytest.approx([16_061, 49_260], abs=1)


def test_r0_and_the_time_to_removal(model):
    assert model.r0(TABLE_IV) == pytest.approx(0.347 / (0.1 + 0.058))
    assert awareness.days_to_removal(TABLE_IV) == pytest.approx(20.97, abs=0.005)
    # With nobody else infected, the first case's days in isolation add up to the mean.
    rates = TABLE_IV | {"gamma1": 0.05}
    alone = be.simulate(model, rates | {"I_S0": 0}, 400)["active"]
    assert np.trapezoid(alone) == pytest.approx(awareness.days_to_removal(rates), rel=1e-3)


@pytest.mark.skipif(not WORLDOMETER.exists(), reason="the paper's series may not be bundled")
@pytest.mark.slow
def test_least_squares_reaches_the_check_values():
    data = awareness.reported(WORLDOMETER)
    errors = {}
    for label, each in awareness.estimates(data).items():
        # The check values keep the cumulative count of 04-17, and mask only the active one.
        total = 1 + each.trajectories()["detected"].sel(date=slice("2020-04-17")).sum().item()
        errors[label] = each.objective + (total - data.loc["2020-04-17", "confirmed"]) ** 2
    assert errors["table_iv"] == pytest.approx(9.08e9, rel=1e-3)
    assert errors["least_squares"] <= 8.26e8


@pytest.mark.slow
def test_the_posterior_recovers_simulated_parameters(model):
    truth = TABLE_IV | {
        "gamma1": 0.01,
        "theta": 0.05,
    }  # Table IV's gamma1 is far outside the prior.
    curves = be.simulate(model, truth | SCREENING, 110, START).sel(date=slice("2020-01-22", None))
    means = curves[["detected", "active"]].to_dataframe()
    drawn = np.random.default_rng(0).negative_binomial(100, 100 / (100 + means))
    data = pd.DataFrame({"confirmed": drawn[:, 0].cumsum(), "active": drawn[:, 1]}, means.index)
    settings = {"draws": 300, "tune": 400, "chains": 2, "cores": 1, "seed": 0, "progress": False}
    fit = be.fit(model, data, awareness.priors(), awareness.counts(), START, **settings)
    summary = fit.summary()
    # In standard deviations: so short a run does not know its outermost quantiles.
    for name, value in truth.items():
        draws = np.log(fit.posterior[name])
        assert abs(draws.mean() - np.log(value)) < 3.5 * draws.std(), name
    assert summary.loc["growth", "median"] == pytest.approx(0.347 - 0.1 - 0.058, rel=0.05)
    assert (fit.posterior["alpha_m"] >= fit.posterior["alpha_r"]).all()

    # Sweeping the detection rate must leave beta as it was fitted.
    swept = awareness.sweeps(fit)["alpha"].isel(chain=0, draw=0, alpha=-1)
    first = {name: fit.posterior[name][0, 0].item() for name in TABLE_IV}
    alone = be.simulate(model, first | {"alpha_r": swept["alpha"].item()}, 110, START)["active"]
    assert swept.to_numpy() == pytest.approx(alone.to_numpy(), rel=1e-4)

    # The plan's verdict on a draw is that of the draw's own run, with the undetected counted.
    plan = awareness.cheapest_mix(fit, relative_cost=1, draws=200)
    assert min(plan.values.values()) > 0
    for met in plan.met[0]:
        own = {name: fit.posterior[name][0].sel(draw=met["draw"]).item() for name in TABLE_IV}
        run = be.simulate(model, own | SCREENING, 290, START, plan.changes)
        infected = run["I_S"] + run["I_E"] + run["J_D"] + run["J_T"]
        assert bool(infected.max() < awareness.PEAK_LIMIT) == bool(met)
