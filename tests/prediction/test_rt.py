"""Rt for each stratum, and the dates that the data cannot yet show."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be

START, AGES = "2024-01-01", ["child", "adult", "old"]
QUICK = {"seed": 1, "progress": False, "sampler": "laplace", "draws": 10}
BETA = pm.LogNormal.dist(np.log(0.3), 0.1)
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def by_age(model, contact):
    people = dict(zip(AGES, [1e4, 4e4, 2e4], strict=True))
    params = {"sigma": 0.25, "gamma": 0.2, "N": people, "I0": 20}
    params["contact"] = pd.DataFrame(contact, AGES, AGES)
    run = be.simulate(model, params | {"beta": 0.3}, 30, START)
    cases = run["onsets"].sum("age").to_series()[1:].round()
    fit = be.fit(
        model, cases, params | {"beta": BETA}, {"onsets": be.Incidence("onsets")}, START, **QUICK
    )
    return fit, np.array(list(people.values()))


def test_strata_without_contact_each_have_their_own(age_seir):
    own = np.array([2.0, 1.0, 0.5])
    fit, people = by_age(age_seir, np.diag(own))
    r0 = fit.posterior["beta"].to_numpy()[..., None] * own / 0.2
    np.testing.assert_allclose(fit.r0(by="age"), r0, rtol=1e-6)
    rt = fit.rt(by="age")
    assert rt.dims == ("chain", "draw", "date", "age")
    np.testing.assert_allclose(rt, r0[:, :, None] * fit.trajectories()["S"] / people, rtol=1e-6)
    growth = fit.growth_rate(by="age")
    np.testing.assert_allclose((1 + growth / 0.25) * (1 + growth / 0.2), rt, rtol=1e-6)
    np.testing.assert_allclose(fit.generation_time(by="age"), 9, rtol=1e-4)
    table = fit.indicators(by="age")
    assert table.loc[("old", "R0"), "median"] == pytest.approx(np.median(r0[..., 2]))
    assert len(fit.plot_rt(by="age")) == 3
    with pytest.raises(be.InputError, match="no dimension 'ages'"):
        fit.rt(by="ages")


def test_strata_in_contact_count_their_infections_anywhere(age_seir):
    contact = np.array([[1.0, 0.4, 0.1], [0.1, 0.8, 0.2], [0.05, 0.4, 0.3]])
    fit, people = by_age(age_seir, contact)
    infectious = fit.posterior["beta"].to_numpy()[..., None] / 0.2
    np.testing.assert_allclose(fit.r0(by="age"), infectious * (people @ contact) / people, 1e-6)
    left = fit.trajectories()["S"].to_numpy()
    np.testing.assert_allclose(
        fit.rt(by="age"), infectious[..., None] * (left @ contact) / people, 1e-6
    )
    with pytest.raises(be.InputError, match="share one growth rate"):
        fit.growth_rate(by="age")


@pytest.mark.parametrize(
    ("observation", "days"),
    [
        (be.Incidence("infections"), 1),
        (be.Incidence("onsets"), 4),
        (be.Prevalence("I"), 4),
        (be.Incidence("recoveries"), 9),
        (be.Incidence("onsets", delay=11), 15),
        (
            be.Incidence("onsets", delay=be.Delay("gamma", mean=pm.Uniform.dist(10.9, 11.1), sd=3)),
            15,
        ),
        (be.Incidence("onsets", delay=[0.2] * 5, as_of="2024-02-10"), 6),
        (be.Incidence("onsets", delay=[0.2] * 5, as_of="2024-02-20"), 4),
    ],
)
def test_the_last_dates_are_not_informed(observation, days):
    """A latent stage of 3.5 days, an infectious one of 5, and any delay."""
    params = {"beta": BETA, "sigma": 1 / 3.5, "gamma": 0.2, "N": 1e6, "I0": 10}
    data = pd.Series(np.arange(20) % 7 + 20, pd.date_range(end="2024-02-10", periods=20), name="y")
    fit = be.fit(be.models.seir(), data, params, {"y": observation}, START, **QUICK)
    informed = fit.rt(3)["informed"].to_series()
    assert informed.tolist() == [True] * (41 - days) + [False] * (days + 3)
    last = fit.indicators().loc["the data show Rt up to", "median"]
    assert pd.Timestamp(last) == informed.index[40 - days]
    assert sum(each.get_gid() == "uninformed" for each in fit.plot_rt(3).patches) == 1
