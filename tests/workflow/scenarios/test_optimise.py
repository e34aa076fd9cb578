"""`be.optimise`, against the closed-form peak of an SIR epidemic."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be

TODAY, BEDS = "2020-03-21", 5000
SEEN, UNSEEN = np.s_[:, :500], np.s_[:, 500:]


def cutting(cut):
    return {"beta": be.Scale(1 - cut, start=TODAY)}


def has_room(curves):
    return curves["I"].max("date") < BEDS


def plan_for(fit, **given):
    usual = {"days": 120, "choose": {"cut": (0, 0.9)}, "changes": cutting}
    usual |= {"cost": lambda cut: cut, "require": has_room, "progress": False}
    return be.optimise(fit, **usual | given)


@pytest.fixture(scope="module")
def least_cuts(sir_peak):
    """Over (chain, draw), by bisection of the closed form."""
    low, high = np.zeros((4, 1000)), np.full((4, 1000), 0.9)
    for _ in range(40):
        middle = (low + high) / 2
        is_enough = sir_peak(1 - middle) < BEDS
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return high


@pytest.fixture(scope="module")
def plan(growing):
    return plan_for(growing)


@pytest.mark.slow
def test_the_least_cut_is_the_quantile_of_each_draws_own(plan, least_cuts):
    # A peak between two days is missed by up to 0.05%, or 1e-4 of the cut; its last digit is 1e-4 too.
    assert plan.values["cut"] == pytest.approx(np.sort(least_cuts[SEEN], None)[1799], abs=2e-4)
    assert plan.cost == pytest.approx(plan.values["cut"])
    margin = plan.values["cut"] - least_cuts[UNSEEN]
    is_clear = np.abs(margin) > 1e-4
    np.testing.assert_array_equal(plan.met.to_numpy()[is_clear], (margin > 0)[is_clear])


def test_the_probability_is_from_unseen_draws_and_near_the_one_required(growing, plan):
    assert list(plan.met["draw"][[0, -1]]) == [500, 999]
    assert plan.probability == float(
        has_room(growing.trajectories(120, plan.changes))[UNSEEN].mean()
    )
    assert plan.error == pytest.approx(np.sqrt(0.09 / 2000), rel=0.5)
    assert abs(plan.probability - 0.9) < 3 * np.sqrt(2) * plan.error
    assert not plan.doubts


@pytest.mark.slow
def test_two_levers_are_as_good_as_a_fine_grid(growing, sir_peak):
    def cost(cut, faster):
        return cut**2 + 0.5 * faster**2

    def changes(cut, faster):
        return cutting(cut) | {"gamma": be.Scale(1 + faster, start=TODAY)}

    plan = plan_for(growing, choose={"cut": (0, 0.9), "faster": (0, 1)}, changes=changes, cost=cost)
    grid = [(a, b) for a in np.linspace(0, 0.9, 101) for b in np.linspace(0, 1, 101)]
    enough = (x for x in sorted(grid, key=lambda x: cost(*x)))
    best = next(x for x in enough if (sir_peak(1 - x[0], 1 + x[1])[SEEN] < BEDS).mean() >= 0.9)
    assert 0.97 * cost(*best) < plan.cost <= cost(*best)


def test_a_cost_of_the_curves_is_minimised_in_the_mean(growing, sir_peak):
    def cost(cut, curves):
        return 100_000 * cut**2 + curves["I"].max("date")

    plan = plan_for(growing, cost=cost, require=None)
    cuts = np.linspace(0, 0.4, 801)
    means = [100_000 * cut**2 + sir_peak(1 - cut)[SEEN].mean() for cut in cuts]
    assert plan.values["cut"] == pytest.approx(cuts[np.argmin(means)], abs=0.003)
    assert plan.probability is None
    assert plan.plot().get_xlabel() == "cut"


@pytest.mark.slow
def test_the_least_cut_that_brings_rt_below_one(growing):
    plan = plan_for(growing, require=lambda rt: rt.sel(date=TODAY) < 1, days=2)
    p, left = growing.posterior, growing.trajectories()["S"].isel(date=-1)
    least = (1 - p["gamma"] * 100_000 / (p["beta"] * left)).to_numpy()
    assert plan.values["cut"] == pytest.approx(np.sort(least[SEEN], None)[1799], abs=1e-4)
    assert f"cut = {plan.values['cut']}," in repr(plan)


def test_a_time_of_day_that_is_dropped_gets_a_warning(growing):
    def after(wait):
        return {"beta": be.Scale(0.2, start=pd.Timestamp(TODAY) + pd.Timedelta(days=wait))}

    with pytest.warns(be.FitWarning, match="no times of day.*range"):
        plan_for(
            growing, choose={"wait": (0, 30)}, changes=after, cost=lambda wait: -wait, draws=200
        )


def test_it_warns_of_a_cost_that_goes_on(growing):
    def cost(cut, curves):
        return 200_000 * cut**2 + curves["infections"].sum("date")

    with pytest.warns(be.FitWarning, match="over 10 days, but .* over 30"):
        plan_for(growing, cost=cost, require=None, days=10, draws=100)


def test_doing_nothing_is_found_exactly(growing):
    plan = plan_for(growing, require=lambda curves: curves["I"].max("date") < 90_000, draws=400)
    assert (plan.values, plan.probability) == ({"cut": 0}, 1)


def test_a_range_gives_whole_numbers(growing):
    def after(wait):
        return {"beta": be.Scale(0.2, start=pd.Timestamp(TODAY) + pd.Timedelta(days=wait))}

    plan = plan_for(growing, choose={"wait": range(30)}, changes=after, cost=lambda wait: -wait)
    wait = plan.values["wait"]
    shares = [has_room(growing.trajectories(120, after(x)))[SEEN].mean() for x in (wait, wait + 1)]
    assert isinstance(wait, int)
    assert shares[0] >= 0.9 > shares[1]


@pytest.mark.slow
def test_an_uncertain_effect_needs_a_larger_cut(growing, plan, least_cuts):
    def changes(cut):
        return cutting(cut * pm.Uniform.dist(0.5, 1))

    found = plan_for(growing, changes=changes)
    exact = np.clip((1 - least_cuts / found.values["cut"]) / 0.5, 0, 1).mean()
    assert exact == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 2000))
    assert found.values["cut"] > 1.5 * plan.values["cut"]


def test_it_says_when_no_plan_is_enough(growing, least_cuts):
    with pytest.raises(be.InputError, match=r"No plan.*None of the \d+ that were tried"):
        plan_for(growing, choose={"cut": (0, 0.1)}, draws=400)
    half = float(np.median(least_cuts))
    with pytest.raises(
        be.InputError, match=rf"The nearest, cut = {str(half)[:4]}\d*, reaches [45]"
    ):
        plan_for(growing, choose={"cut": (0, half)}, draws=1000)


def test_it_says_when_only_the_past_fails(growing):
    today = float(growing.trajectories()["I"].isel(date=-1).median())
    with pytest.raises(be.InputError, match="if only the future counted"):
        plan_for(growing, require=lambda curves: curves["I"].max("date") < 0.95 * today, draws=400)


def test_it_warns_of_a_peak_that_is_only_put_off(growing):
    with pytest.warns(be.FitWarning, match="for 10 days, but over 30 only"):
        plan = plan_for(growing, days=10, draws=400)
    assert "put the problem off" in repr(plan)


def test_a_draw_without_a_solution_does_not_pass(growing):
    """The sum of NaNs is 0, which would meet any limit."""

    def changes(cut):
        return cutting(cut) if cut < 0.7 else {"gamma": be.Set(-1, start=TODAY)}

    def require(curves):
        return curves["infections"].sum("date") < 20_000

    with pytest.warns(be.FitWarning, match="had no solution, and counted as failing"):
        plan = plan_for(growing, changes=changes, require=require, cost=lambda cut: -cut, draws=400)
    assert 0.69 < plan.values["cut"] < 0.7


def test_the_plot_marks_the_plan(plan):
    ax = plan.plot()
    (star,) = (line for line in ax.lines if line.get_marker() == "*")
    np.testing.assert_allclose(star.get_xydata(), [[1 - plan.probability, plan.cost]])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"choose": {"cut": (0.9, 0)}}, "must be .low, high."),
        ({"choose": {"cut": (0, 1), "doses": (0, 1)}}, "does not take 'doses'"),
        ({"changes": cutting(0.5)}, "changes must be a function"),
        ({"cost": lambda cuts: cuts}, "'cuts'"),
        ({"cost": lambda curves: float(curves["I"].max())}, "for each chain and draw"),
        ({"require": None}, "no say"),
        ({"require": lambda curves: curves["I"] < BEDS}, "got bool over 'chain', 'draw', 'date'"),
        ({"require": lambda curves: curves["I"].max() < BEDS}, "over no dimension"),
        ({"require": lambda curves: curves["I"].max("date")}, "True or False"),
        ({"require": lambda curves: curves["rt"].max("date") < 1}, "as an argument"),
        ({"changes": lambda cut: {"beta": be.Scale(cut, TODAY, TODAY)}}, "return {}"),
        ({"probability": 90}, "fraction"),
        ({"probability": 0.999}, "at least 10,000"),
        ({"changes": lambda cut: {"betta": be.Scale(cut)}}, "At cut = .*betta"),
    ],
)
def test_mistakes_are_named(growing, given, message):
    with pytest.raises(be.InputError, match=message):
        plan_for(growing, **given)
