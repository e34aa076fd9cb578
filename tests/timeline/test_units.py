"""Models in hours, months and years, with dates or without, against SciPy."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi.timeline.moments import format_date, moments_of

QUIET = {"seed": 1, "progress": False}
QUICK = {**QUIET, "sampler": "laplace", "draws": 50}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def exact(slope, first, times):
    run = solve_ivp(slope, (0, times[-1]), first, "DOP853", times, rtol=1e-11, atol=1e-12)
    return run.y


def counts(mean, index, size=200):
    noisy = np.random.default_rng(0).negative_binomial(size, size / (size + mean))
    return pd.Series(noisy, index, name="y")


def assert_recovers(fit, truth):
    assert fit.convergence.r_hat < 1.02
    for name, value in truth.items():
        low, high = fit.posterior[name].quantile([0.002, 0.998])
        assert low < value < high < 2 * low, name


def assert_survives(fit, folder, reports=3):
    fit.save(folder / "fit.nc")
    loaded = be.load(folder / "fit.nc")
    assert loaded.model.structure.unit == fit.model.structure.unit
    xr.testing.assert_equal(
        loaded.forecast(reports=reports).draws, fit.forecast(reports=reports).draws
    )
    xr.testing.assert_equal(loaded.trajectories(), fit.trajectories())
    assert str(loaded.check()) == str(fit.check())
    page = loaded.report(folder / "fit.html", reports=reports).read_text()
    assert "cannot be shown" not in page
    for moment in [*fit.data.index, *moments_of(fit.forecast(reports=reports).draws)]:
        assert f">{format_date(moment)}<" in page


def format_of(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.attrs["bayesepi_format"], json.loads(tree.attrs["bayesepi_fit"])


# Within a host, in hours, at uneven times.

HOST = {"b": 2e-7, "d": 0.08, "p": 1.0, "c": 0.4}
HOURS = np.array([2.9, 6, 11.5, 17, 24.25, 30, 37.1, 48, 55, 62.5, 72, 85, 96.4, 110, 121, 144])


def within_host():
    m = be.Model("virus", unit="hour")
    T, I, V = m.compartments("T I V")
    b, d, p, c = m.parameters("b d p c")
    m.flow(T, I, b * T * V, name="infections", infection=True)
    m.flow(I, None, d * I)
    m.flow(None, V, p * I)
    m.flow(V, None, c * V)
    m.initial(T=1e6, V=100)
    return m


def host_exactly(times):
    b, d, p, c = HOST.values()
    slope = lambda t, y: [-b * y[0] * y[2], b * y[0] * y[2] - d * y[1], p * y[1] - c * y[2]]  # noqa: E731
    return exact(slope, [1e6, 0, 100], times)


def test_a_run_at_uneven_hours_matches_scipy_with_and_without_a_calendar():
    target, _, virus = host_exactly(HOURS)
    run = be.simulate(within_host(), HOST, start=0, times=HOURS)
    np.testing.assert_array_equal(run["time"], HOURS)
    np.testing.assert_allclose(run["V"], virus, rtol=1e-5)
    np.testing.assert_allclose(run["infections"], -np.diff(target, prepend=1e6), rtol=1e-4)
    begin = pd.Timestamp("2024-03-01 08:00")
    stamps = (begin + pd.to_timedelta(HOURS, "h")).round("s")
    dated = be.simulate(within_host(), HOST, start=begin, times=stamps)
    assert dated.indexes["date"].equals(stamps)
    np.testing.assert_allclose(dated["V"], virus, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("is_dated", [False, True])
def test_a_within_host_model_is_recovered_forecast_and_saved(is_dated, tmp_path):
    begin = pd.Timestamp("2024-03-01 08:00")

    def labels(hours):
        stamps = (begin + pd.to_timedelta(hours, "h")).round("s")
        return stamps if is_dated else pd.Index(hours, name="time")

    noise = np.random.default_rng(0).lognormal(0, 0.1, len(HOURS))
    titres = pd.Series(host_exactly(HOURS)[2] * noise, labels(HOURS), name="y")
    params = HOST | {"b": pm.LogNormal.dist(-15, 1), "d": pm.LogNormal.dist(-2, 1)}
    observe = {"y": be.Prevalence("V", noise="lognormal")}
    fit = be.fit(within_host(), titres, params, observe, labels([0])[0], **QUIET)
    assert_recovers(fit, {name: HOST[name] for name in "bd"})
    dim, ahead = "date" if is_dated else "time", 144 + np.median(np.diff(HOURS)) * np.arange(1, 4)
    forecast = fit.forecast(reports=3)
    assert forecast.draws.indexes[dim].equals(labels(ahead))
    truth = host_exactly(ahead)[2]
    np.testing.assert_allclose(forecast.expected["y"].median(("chain", "draw")), truth, rtol=0.2)
    horizons = forecast.score(pd.Series(truth, labels(ahead), name="y"))["horizon"]
    np.testing.assert_allclose(horizons, (ahead - 144) / (24 if is_dated else 1))
    assert set(titres.index) <= set(fit.trajectories(draws=4).indexes[dim])
    assert "growth rate (per hour)" in fit.indicators().index
    assert_survives(fit, tmp_path)
    assert format_of(tmp_path / "fit.nc")[0] == 3


# A seasonal SIRS by the month.

SIRS = {"beta": 3.2, "swing": 0.25}
MONTHS = pd.date_range("2015-01-31", periods=78, freq="ME")


def sirs(unit):
    m, months = be.Model("malaria", unit=unit), {"month": 1, "day": 12 / 365.25}[unit]
    S, I, R = m.compartments("S I R")
    beta, swing = m.parameters("beta swing")
    season = 1 + swing * pt.cos(2 * np.pi * m.t * months / 12)
    m.flow(S, I, months * beta * season * S * I / 1e5, name="cases", infection=True)
    m.flow(I, R, months * 2 * I)
    m.flow(R, S, months * R / 6)
    m.initial(S=62_000, I=3000, R=35_000)
    return m


def monthly_cases():
    def slope(t, y):
        cases = 3.2 * (1 + 0.25 * np.cos(2 * np.pi * t / 12)) * y[0] * y[1] / 1e5
        return [y[2] / 6 - cases, cases - 2 * y[1], 2 * y[1] - y[2] / 6, cases]

    times = (MONTHS - pd.Timestamp("2014-12-31")).days.to_numpy() * 12 / 365.25
    return np.diff(exact(slope, [62_000, 3000, 35_000, 0], times)[3], prepend=0)


def test_a_run_by_the_month_keeps_to_the_calendar_and_matches_scipy():
    run = be.simulate(
        sirs("month"), SIRS, (MONTHS[-1] - pd.Timestamp("2014-12-31")).days, "2014-12-31"
    )
    assert run.indexes["date"][1:].equals(MONTHS)
    np.testing.assert_allclose(run["cases"][1:], monthly_cases(), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["month", "day"])
def test_a_monthly_sirs_is_recovered_forecast_and_saved(unit, tmp_path):
    cases = counts(monthly_cases(), MONTHS)
    params = {"beta": pm.LogNormal.dist(1.1, 0.3), "swing": pm.Beta.dist(2, 5)}
    # Few draws, as each result solves all of them over six years of days.
    fit = be.fit(
        sirs(unit), cases[:72], params, {"y": be.Incidence("cases")}, **QUIET | {"draws": 200}
    )
    assert fit.start == pd.Timestamp("2014-12-31")
    assert_recovers(fit, SIRS)
    forecast = fit.forecast(reports=6)
    assert forecast.draws.indexes["date"].equals(MONTHS[72:])
    median = forecast.expected["y"].median(("chain", "draw"))
    np.testing.assert_allclose(median, monthly_cases()[72:], rtol=0.05)
    assert forecast.score(cases)["horizon"].tolist() == [1, 2, 3, 4, 5, 6]
    assert forecast.plot().get_ylabel() == "Count per month"
    assert_survives(fit, tmp_path)
    assert format_of(tmp_path / "fit.nc")[0] == (1 if unit == "day" else 3)
    if unit == "day":
        with pytest.warns(be.FitWarning, match="give reports="):
            assert fit.forecast(28).draws.sizes["date"] == 28


# HIV over forty years.

HIV = {"beta": 0.5, "caution": 6.0}
YEARS = pd.date_range("1981-12-31", periods=43, freq="YE")


def hiv():
    m = be.Model("hiv", unit="year")
    S, I = m.compartments("S I")
    beta, caution = m.parameters("beta caution")
    share = I / (S + I)
    m.flow(None, S, 25_000)
    m.flow(S, I, beta * pt.exp(-caution * share) * S * share, name="infections", infection=True)
    m.flow(S, None, S / 40)
    m.flow(I, None, I / 10, name="deaths")
    m.initial(S=1e6, I=500)
    return m


def yearly_infections(times):
    def slope(t, y):
        share = y[1] / (y[0] + y[1])
        new = 0.5 * np.exp(-6 * share) * y[0] * share
        return [25_000 - new - y[0] / 40, new - y[1] / 10, new]

    return np.diff(exact(slope, [1e6, 500, 0], times)[2], prepend=0)


@pytest.mark.slow
@pytest.mark.parametrize("is_dated", [False, True])
def test_a_forty_year_model_is_recovered_forecast_and_saved(is_dated, tmp_path):
    index = YEARS if is_dated else pd.Index(YEARS.year.astype("int64"), name="time")
    start = pd.Timestamp("1980-12-31") if is_dated else 1980
    times = (YEARS - start).days.to_numpy() / 365.25 if is_dated else np.arange(1.0, 44)
    mean = yearly_infections(times)
    run = be.simulate(hiv(), HIV, start=start, times=index)
    np.testing.assert_allclose(run["infections"], mean, rtol=1e-5)
    params = {"beta": pm.LogNormal.dist(-1, 1), "caution": pm.LogNormal.dist(1.5, 1)}
    fit = be.fit(
        hiv(), counts(mean, index)[:40], params, {"y": be.Incidence("infections")}, **QUIET
    )
    assert fit.start == start
    assert_recovers(fit, HIV)
    forecast = fit.forecast(reports=3)
    assert forecast.draws.indexes[index.name or "date"].equals(index[40:])
    np.testing.assert_allclose(
        forecast.expected["y"].median(("chain", "draw")), mean[40:], rtol=0.05
    )
    # With dates, days= is in days whatever the unit.
    xr.testing.assert_equal(fit.forecast(1100 if is_dated else 3).expected, forecast.expected)
    assert float(fit.r0().median()) == pytest.approx(5, rel=0.03)
    assert len(fit.rt()[0, 0]) == 41
    assert_survives(fit, tmp_path)
