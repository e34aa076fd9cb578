"""Least squares and the grid, against closed forms, SciPy and loops written out in NumPy."""

import _thread
import itertools
import threading
import tracemalloc
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, optimize, stats

import bayesepi as be
from bayesepi.inference.point import grid_search as grid_module

DATES = pd.date_range("2020-01-02", periods=10, name="date")
DRIPS = pd.DataFrame({"count": [3.0, 5, 4, 8, 5, 11, 14, 12, 9, 14]}, DATES)
COUNTED = {"count": be.Incidence("drip")}


def search(*arguments, **options):
    return be.grid_search(*arguments, **{"progress": False, **options})


def test_least_squares_agrees_with_scipy(school_arguments):
    in_bed = school_arguments["data"]["in_bed"].to_numpy()

    def residuals(rates):
        def change(t, y):
            infections = rates[0] * y[0] * y[1] / 763
            return [-infections, infections - rates[1] * y[1]]

        run = integrate.solve_ivp(change, (0, 14), [762, 1], t_eval=range(1, 15), rtol=1e-10)
        return run.y[1] - in_bed

    reference = optimize.least_squares(residuals, [2, 0.5], diff_step=1e-5)
    best = be.least_squares(**school_arguments)
    assert list(best.values) == ["beta", "gamma"]
    assert list(best.values.values()) == pytest.approx(reference.x, rel=1e-4)
    assert best.objective == pytest.approx(2 * reference.cost, rel=1e-4)
    assert best.fitted["expected"].to_numpy() == pytest.approx(in_bed + reference.fun, rel=1e-3)
    assert best.r_squared["in_bed"] == pytest.approx(1 - 2 * reference.cost / 14 / in_bed.var())
    again = be.simulate(be.models.sir(), best.params, 17, "1978-01-21")
    assert again["I"].to_numpy() == pytest.approx(best.trajectories(3)["I"].to_numpy())


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (pm.Flat.dist(), 8.5),
        (pm.Normal.dist(100, 1), 8.5),  # A prior does not pull.
        (pm.Uniform.dist(0, 6), 6),
        (pm.TruncatedNormal.dist(12, 2, lower=10), 10),
    ],
)
def test_a_prior_gives_only_bounds(tap, prior, expected):
    best = be.least_squares(tap, DRIPS, {"rate": prior}, COUNTED)
    assert best.values["rate"] == pytest.approx(expected, rel=1e-6)


def test_steps_masks_and_gaps(tap):
    data = DRIPS.assign(count=DRIPS["count"].mask(DATES == "2020-01-03") + 0.5)
    wide = pm.HalfNormal.dist(10)
    rate = be.Step(wide, {"2020-01-06": wide, "2020-01-13": 0})
    best = be.least_squares(
        tap, data, {"rate": rate}, {"count": be.Incidence("drip", mask="2020-01-11")}
    )
    assert best.values == pytest.approx({"rate_first": 5.5, "rate_2020-01-06": 12.0})
    assert len(best.fitted) == 8
    assert best.objective == pytest.approx(14 + 13)
    run = be.simulate(tap, best.params, 13, "2020-01-01")
    assert run["drip"].to_numpy()[-2:] == pytest.approx([12, 0])


def test_a_total_is_fitted_by_its_changes_or_its_levels(tap):
    totals, params = DRIPS.cumsum(), {"rate": pm.HalfNormal.dist(10)}
    days, rise = np.arange(10), totals["count"].to_numpy() - 3
    slopes = {"increments": rise[-1] / 9, "levels": days @ rise / (days @ days)}
    for fit, slope in slopes.items():
        best = be.least_squares(tap, totals, params, {"count": be.Cumulative("drip", fit)})
        assert best.values["rate"] == pytest.approx(slope)


def test_several_starts_find_the_deeper_of_two_minima(tap):
    rate = be.Derived(lambda x: 9.5 + (x * x - 1) ** 2 + 0.5 * x, x=pm.Normal.dist(0.5, 1))
    best = be.least_squares(tap, DRIPS, {"rate": rate}, COUNTED)
    deeper, _, shallower = np.sort(np.roots([4, 0, -4, 0.5]))
    assert best.values["x"] == pytest.approx(deeper, rel=1e-3)
    at_shallower = 9.5 + (shallower**2 - 1) ** 2 + 0.5 * shallower
    assert best.minima[-1] == pytest.approx(((DRIPS["count"] - at_shallower) ** 2).sum())


def test_exact_data_give_back_their_parameters():
    truth = {"beta": 0.5, "gamma": 0.2, "I0": 7.0}
    data = be.simulate(be.models.sir(), {**truth, "N": 1e5}, 60)["I"].to_dataframe()
    best = be.least_squares(be.models.sir(), data, {"N": 1e5}, {"I": be.Prevalence("I")})
    assert best.values == pytest.approx(truth, rel=1e-6)


@pytest.mark.slow
def test_strata():
    m = be.Model("taps", dims={"town": ["a", "b"]})
    m.flow(None, m.compartments("level"), m.parameters("rate", dims="town"), name="drip")
    data = pd.concat([DRIPS.assign(town="b"), (2 * DRIPS).assign(town="a")])
    best = be.least_squares(m, data, {"rate": pm.HalfNormal.dist(10)}, COUNTED)
    assert best.values["rate"].to_series().to_dict() == pytest.approx({"a": 17, "b": 8.5})
    assert best.fitted.groupby("town")["observed"].sum().to_dict() == {"a": 170, "b": 85}
    each = search(m, data, {"rate": {"b": [8, 10], "a": range(30)}}, COUNTED)
    assert each.params["rate"].to_series().to_dict() == {"a": 17, "b": 8}
    assert search(m, data, {"rate": be.Shared(range(30))}, COUNTED).values == {"rate": 13}
    by_prior = search(m, data, {"rate": pm.Uniform.dist(0, 20)}, COUNTED, points=10)
    assert list(by_prior.profiles) == ["rate[a]", "rate[b]"]
    with pytest.raises(be.InputError, match="a bare list is ambiguous"):
        search(m, data, {"rate": [1, 2]}, COUNTED)


def _two_stages():
    m = be.Model("two stages", time="discrete")
    A, B = m.compartments("A B")
    onward, lost, A0, inflow = m.parameters("onward lost A0 inflow")
    m.flow(None, A, inflow)
    m.flow(A, B, onward * A, name="moved")
    m.flow(A, None, lost * A)
    m.initial(A=A0)
    m.output("both", A + B)
    return m


@pytest.mark.slow
@pytest.mark.parametrize(("least_in_lockstep", "cores"), [(1, 1), (1, 3), (10**9, 2)])
def test_the_grid_equals_a_loop_over_its_points(monkeypatch, least_in_lockstep, cores):
    monkeypatch.setattr(grid_module, "_MIN_POINTS_IN_LOCKSTEP", least_in_lockstep)
    monkeypatch.setattr(grid_module, "Lockstep", lockstep := Mock(wraps=grid_module.Lockstep))
    data = DRIPS.assign(both=np.where(DATES == "2020-01-05", np.nan, np.arange(40.0, 140, 10)))
    inflow = pd.Series(np.arange(5.0, 16), pd.date_range("2020-01-01", periods=11))
    axes = {"onward": np.arange(1, 13) / 10, "lost": np.arange(7) / 10, "A0": [-5, 0, 20, 30, 50]}
    rows = []
    for onward, lost, first in itertools.product(*axes.values()):
        a, b, error = first, 0.0, 0.0 if first >= 0 and onward + lost < 1.001 else np.nan
        for day, (count, both) in enumerate(data.to_numpy()):
            moved = onward * a
            a, b = a + inflow.iloc[day] - moved - lost * a, b + moved
            error += (moved - count) ** 2 + np.nan_to_num(a + b - both) ** 2
        rows.append([onward, lost, first, error])
    table = pd.DataFrame(rows, columns=[*axes, "error"])

    observe = {"count": be.Incidence("moved"), "both": be.Prevalence("both")}
    found = search(_two_stages(), data, {**axes, "inflow": inflow}, observe, cores=cores)
    assert lockstep.called == (least_in_lockstep == 1)
    assert (found.points, found.skipped) == (420, table["error"].isna().sum())
    best = table.loc[table["error"].idxmin()].to_dict()
    assert {**found.values, "error": found.objective} == pytest.approx(best)
    for name, profile in found.profiles.items():
        expected = table.groupby(name)["error"].min().to_numpy()
        assert profile.to_numpy() == pytest.approx(expected, nan_ok=True)


def test_axes_inside_steps_derived_values_and_reporting(tap):
    steps = {"rate": be.Step(range(20), {"2020-01-06": np.arange(20)})}
    assert search(tap, DRIPS, steps, COUNTED).values == {"rate_first": 5, "rate_2020-01-06": 12}
    halved = {"rate": be.Derived(lambda twice: twice / 2, twice=range(30))}
    assert search(tap, DRIPS, halved, COUNTED).values == {"rate": 8.5, "twice": 17}
    observe = {"count": be.Incidence("drip", reporting=[0.25, 0.5, 1])}
    assert search(tap, DRIPS, {"rate": 17}, observe).values == {"count_reporting": 0.5}


@pytest.mark.parametrize(
    ("prior", "reference", "tolerance"),
    [
        (pm.LogNormal.dist(2, 0.5), stats.lognorm(0.5, scale=np.exp(2)), 1e-9),
        (pm.TruncatedNormal.dist(8, 4, lower=0), stats.truncnorm(-2, np.inf, 8, 4), 0.02),
    ],
)
def test_a_prior_gives_its_quantiles(tap, prior, reference, tolerance):
    axis = search(tap, DRIPS, {"rate": prior}, COUNTED, points=4).profiles["rate"].index
    assert axis.to_numpy() == pytest.approx(reference.ppf(np.arange(1, 8, 2) / 8), rel=tolerance)


def test_of_equal_points_the_first_wins_and_an_edge_is_named(tap):
    rate = be.Derived(lambda a, b: a + b, a=range(100), b=np.arange(100) + 0.5)
    found = search(tap, DRIPS, {"rate": rate}, COUNTED, cores=4)
    assert (found.values["a"], found.values["b"]) == (0, 8.5)
    assert "at an end of rate" in repr(search(tap, DRIPS, {"rate": [1, 2, 3]}, COUNTED))
    assert "at an end" not in repr(search(tap, DRIPS, {"rate": [1, 8, 30]}, COUNTED))


def test_a_grid_too_large_to_hold_runs_and_can_be_interrupted(tap):
    rate = be.Derived(lambda a, b, c: a + b + c, a=range(1000), b=range(1000), c=range(1000))
    search(tap, DRIPS, {"rate": [1, 2]}, COUNTED)
    threads, timer = threading.active_count(), threading.Timer(1.5, _thread.interrupt_main)
    tracemalloc.start()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            search(tap, DRIPS, {"rate": rate}, COUNTED, cores=1)
        assert tracemalloc.get_traced_memory()[1] < 50e6  # The errors alone would take 8 GB.
    finally:
        tracemalloc.stop()
        timer.cancel()
        timer.join()
    assert threading.active_count() == threads


@pytest.mark.parametrize(
    ("method", "rate", "options", "message"),
    [
        (be.least_squares, 3, {}, "nothing to estimate"),
        (be.least_squares, be.RandomWalk(pm.HalfNormal.dist()), {}, "held together by its prior"),
        (be.least_squares, pm.Uniform.dist(-2, -1), {}, "valid starting point: level is negative"),
        (be.least_squares, pm.HalfNormal.dist(), {"starts": 0}, "starts must be"),
        (search, [], {}, "values of 'rate' must be a list of finite"),
        (search, [1, np.nan], {}, "finite numbers"),
        (search, ["a"], {}, "finite numbers"),
        (search, [-2, -1], {}, "No point of the grid is valid: level is negative"),
        (search, pm.HalfNormal.dist(), {}, "give points="),
        (search, pm.HalfFlat.dist(), {"points": 3}, "no quantiles"),
        (
            search,
            be.Step(range(9), {date: range(99) for date in DATES}),
            {},
            r"about 10\^21 points",
        ),
    ],
)
def test_mistakes_are_named(tap, method, rate, options, message):
    with pytest.raises(be.InputError, match=message):
        method(tap, DRIPS, {"rate": rate}, COUNTED, **options)


def test_least_squares_says_when_a_bound_decides(tap):
    data = pd.DataFrame({"y": 50}, pd.date_range("2024-01-01", periods=5))
    for upper, is_bound in ((40, True), (60, False)):
        params = {"rate": pm.Uniform.dist(0, upper)}
        best = be.least_squares(tap, data, params, {"y": be.Incidence("drip")}, starts=2)
        assert ("at an end of rate" in repr(best)) == is_bound
