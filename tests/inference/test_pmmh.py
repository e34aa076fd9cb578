"""PMMH and what a stochastic fit gives, against a model whose posterior is known."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.cli import main

QUIET = {"seed": 1, "progress": False}
LEFT = np.array([22, 17, 11, 9, 5])
DATES = pd.date_range("2024-01-02", periods=5)
pytestmark = [pytest.mark.filterwarnings("ignore::bayesepi.FitWarning"), pytest.mark.slow]


def recovery(dt=0.5):
    """Of 30 ill people, with no one left to infect. Each stays a day with probability exp(-gamma)."""
    params = {"beta": 0.0, "gamma": pm.Gamma.dist(2, 4), "N": 30, "I0": 30}
    data, observe = pd.DataFrame({"ill": LEFT}, DATES), {"ill": be.Prevalence("I", noise="exact")}
    return be.models.sir().stochastic(dt), data, params, observe, "2024-01-01"


def exact_posterior():
    grid = np.linspace(0.01, 1.5, 3000)
    logs = stats.binom.logpmf(LEFT, np.r_[30, LEFT[:-1]], np.exp(-grid[:, None])).sum(axis=1)
    weights = np.exp(logs) * stats.gamma(2, scale=1 / 4).pdf(grid)
    return grid, weights / weights.sum()


@pytest.fixture(scope="module")
def fit():
    return be.fit(*recovery(), **QUIET)


@pytest.mark.parametrize("particles", [None, 12])
def test_the_posterior_is_exact_for_any_number_of_particles(fit, particles):
    fit = be.fit(*recovery(), particles=particles, **QUIET) if particles else fit
    (grid, weights), row = exact_posterior(), fit.summary().loc["gamma"]
    mean = grid @ weights
    sd = np.sqrt((grid - mean) ** 2 @ weights)
    assert fit.convergence.converged and fit.attrs["sampler"] == "pmmh"
    assert abs(row["mean"] - mean) < 4 * sd / np.sqrt(row["ess_bulk"])
    assert row["sd"] == pytest.approx(sd, rel=0.1)


def test_each_path_passes_through_the_reports_and_the_forecast_goes_on_from_it(fit):
    assert (fit.trajectories()["I"][..., 1:] == LEFT).all()
    grid, weights = exact_posterior()
    wanted = weights @ (-np.expm1(-grid[:, None] * np.arange(9))) ** 5
    np.testing.assert_allclose(fit.extinction(8)[5:], wanted, atol=0.035)
    assert fit.forecast(8).draws["ill"].max() <= 5


def test_a_scenario_keeps_the_path_until_it_acts(fit):
    later = fit.trajectories(4, {"gamma": be.Set(0.0, start="2024-01-06")})["I"]
    assert (later[..., 1:] == [*LEFT, 5, 5, 5, 5]).all()
    earlier = fit.trajectories(0, {"gamma": be.Set(0.0, start="2024-01-03")})["I"]
    assert (earlier[..., 1:] == [22, 17, 17, 17, 17]).all()
    with pytest.warns(be.FitWarning, match="run afresh"):
        same, nearly = (
            fit.trajectories(0, {"gamma": be.Scale(x, start="2024-01-03")}) for x in (1, 0.999)
        )
    assert (same["I"] == nearly["I"]).all("date").mean() > 0.9


def test_a_growing_outbreaks_peak_is_not_taken_as_passed():
    known, chance = {"gamma": 0.2, "N": 20_000, "I0": 20}, be.models.sir().stochastic(0.5)
    run = be.simulate(chance, {**known, "beta": 0.35}, 12, "2024-01-01", seed=1)
    data, observe = (
        run["infections"].to_dataframe()[1:],
        {"infections": be.Incidence("infections", noise="poisson")},
    )
    fit = be.fit(chance, data, known, observe, "2024-01-01", tune=200, draws=200, **QUIET)
    assert fit.indicators().loc["probability that the peak has passed", "median"] < 0.02
    assert fit.peak(days=150)["reached"].all()


def test_a_long_silence_before_the_first_case_is_warned_of():
    data = pd.DataFrame({"y": [0] * 20 + [1, 3]}, pd.date_range("2024-01-01", periods=22))
    observe = {"y": be.Incidence("infections", noise="poisson")}
    with pytest.warns(be.FitWarning, match="first 20 reports are all 0"):
        be.prior_predictive(be.models.sir().stochastic(), data, {"N": 500}, observe, draws=5)


def test_one_seed_gives_one_result_on_any_number_of_cores():
    one, two = (be.fit(*recovery(), draws=50, tune=100, cores=n, **QUIET) for n in (1, 2))
    assert one.posterior.equals(two.posterior)
    assert one.idata["paths"].equals(two.idata["paths"])


def test_it_is_checked_reported_and_saved(fit, tmp_path):
    assert not fit.check().subjects("step_size")
    assert "nobody is infected" in fit.report(tmp_path / "fit.html", 5).read_text(encoding="utf-8")
    fit.save(tmp_path / "fit.nc")
    loaded = be.load(tmp_path / "fit.nc")
    assert loaded.forecast(5).draws.equals(fit.forecast(5).draws)
    assert "stochastic in steps of 0.5" in repr(loaded.model)


def test_a_long_step_is_found_and_a_short_one_passes():
    m, days = be.models.sir(), 30
    params = {"gamma": 0.5, "N": 2000, "I0": 10}
    run = be.simulate(m.stochastic(0.02), {**params, "beta": 0.9}, days, "2024-01-01", seed=1)
    data, observe = (
        run["infections"].to_dataframe()[1:],
        {"infections": be.Incidence("infections", noise="poisson")},
    )
    for dt, is_found in ((1, True), (0.04, False)):
        fit = be.fit(
            m.stochastic(dt), data, params, observe, "2024-01-01", tune=300, draws=300, **QUIET
        )
        assert bool(fit.check().subjects("step_size")) == is_found


def test_paths_of_noisy_reports_follow_the_smoothing_distribution(tap):
    """Arrivals are Poisson(10), and a report Poisson around them."""
    data, observe = (
        pd.DataFrame({"y": [25, 2, 9]}, DATES[:3]),
        {"y": be.Incidence("drip", noise="poisson")},
    )
    fit = be.fit(tap.stochastic(1), data, {"rate": pm.Uniform.dist(10, 10.001)}, observe, **QUIET)
    counts = np.arange(80)[:, None]
    weights = stats.poisson.pmf(counts, 10) * stats.poisson.pmf([25, 2, 9], counts)
    found = fit.trajectories()["drip"].mean(("chain", "draw"))[1:]
    np.testing.assert_allclose(
        found, (counts * weights).sum(axis=0) / weights.sum(axis=0), atol=0.25
    )


def test_backtests_and_calibration_take_a_stochastic_model():
    quick = {"draws": 100, "tune": 100, "chains": 2, "workers": 1, **QUIET}
    scores = be.backtest(*recovery(), origins="2024-01-04", days=2, **quick).score()
    assert scores["actual"].tolist() == [9, 5]
    assert (scores["median"] <= 11).all()
    assert list(be.calibration(*recovery(), simulations=3, **quick).ranks) == ["gamma"]


def test_what_needs_equations_is_refused(fit):
    model, *rest = recovery()
    for call, message in (
        (lambda: be.fit(model, *rest, sampler="nuts"), "cannot fit a stochastic model"),
        (lambda: be.fit(be.models.sir(), *rest), "cannot hit 'ill' exactly"),
        (lambda: be.build(model, *rest), "needs a deterministic model"),
        (lambda: be.least_squares(model, *rest), "needs a deterministic model"),
        (lambda: be.compare([fit, fit]), "be.backtest"),
        (lambda: be.sweep(fit, {"gamma": [0.1, 0.2]}, lambda x: x["I"].max("date")), "own chance"),
    ):
        with pytest.raises(be.InputError, match=message):
            call()


def test_the_command_points_small_outbreaks_to_stochastic_and_fits_them(tmp_path, capsys):
    counts = [1, 0, 2, 1, 3, 2, 5, 4, 3, 4, 2, 1, 2, 0, 1]
    pd.DataFrame({"date": pd.date_range("2024-01-01", periods=15), "cases": counts}).to_csv(
        tmp_path / "a.csv", index=False
    )
    given = ["fit", str(tmp_path / "a.csv"), "--out", str(tmp_path), "--quiet"]
    given += ["--column", "cases", "--population", "80", "--model", "sir", "--every", "0"]
    given += ["--start", "2023-12-31", "--param", "I0=2"]
    main([*given, "--sampler", "laplace"])
    assert "small_outbreak" in be.load(tmp_path / "fit.nc").check().to_frame()["check"].tolist()
    main([*given, "--stochastic", "--draws", "200", "--tune", "200"])
    assert "probability that nobody is infected" in capsys.readouterr().out
