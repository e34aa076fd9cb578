"""Slips in writing a model that would give a wrong answer in silence."""

import warnings

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest

import bayesepi as be
from bayesepi.model.doubts import about_infection, stage_rates

RATES = {"beta": 0.4, "gamma": 0.2}


def two_courses(factor=lambda m: 1, is_marked=True, time="continuous"):
    m = be.Model("two", time)
    S, I, A, R = m.compartments("S I A R")
    beta, gamma = m.parameters("beta gamma")
    new = beta * factor(m) * S * (I + A) / (S + I + A + R)
    m.flow(S, I, 0.6 * new, name="infections", infection=True)
    m.flow(S, A, 0.4 * new, infection=is_marked)
    m.flow(I, R, gamma * I)
    m.flow(A, R, gamma * A)
    m.initial(S=1e6, I=100)
    return m


def test_an_infection_that_is_not_marked_is_named():
    with pytest.warns(be.FitWarning, match="from S to A looks like an infection.*infection=True"):
        two_courses(is_marked=False).r0(RATES)
    assert two_courses().r0(RATES) == pytest.approx(2)


def test_an_onset_that_is_marked_as_an_infection_is_named():
    m = be.models.seir()
    m.flow(m["E"], m["I"], 0.1 * m["E"], infection=True)
    assert "from E to I is marked" in next(about_infection(m.structure))


@pytest.mark.parametrize("name", be.models.__all__)
def test_no_built_in_model_is_doubted(name):
    assert not list(about_infection(getattr(be.models, name)().structure))


def test_vaccination_that_follows_the_cases_is_no_infection():
    m = two_courses()
    m.flow(m["S"], m["R"], m["S"] * m["I"] / (m["S"] + m["I"] + m["R"]))
    assert not list(about_infection(m.structure))


def test_only_plain_rates_of_infected_stages_are_stage_rates():
    assert stage_rates(be.models.seirs().structure) == ["sigma", "gamma", "omega"]
    m = be.models.sir()
    m.flow(m["I"], m["R"], m["I"] / m.parameters("days") + 0)
    m.flow(m["I"], m["R"], m["I"] * m.parameters("yearly") * (1 / 365))
    assert stage_rates(m.structure) == ["gamma"]


@pytest.mark.parametrize("test", [lambda t: pt.eq(t % 7, 5), lambda t: pt.neq(10, t - 1)])
def test_equality_with_flowing_time_is_named_but_not_in_whole_steps(test):
    with pytest.warns(be.FitWarning, match=r"holds for an instant.*pt\.eq\(m\.t // 1, 5\)"):
        two_courses(lambda m: pt.switch(test(m.t), 0.5, 1))
    with warnings.catch_warnings(action="error"):
        two_courses(lambda m: pt.switch(test(m.t), 0.5, 1), time="discrete")
        two_courses(lambda m: pt.switch(test(m.t // 1), 0.5, 1))
        two_courses(lambda m: pt.switch(test(m.t - m.t % 1), 0.5, 1))


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        (lambda m: pt.max(1 - m.t / 20, 0), "pt.maximum"),
        (lambda m: m.t > "2024-01-10", "be.Step"),
        (lambda m: pd.Timestamp("2024-01-10") <= m.t, "be.Step"),
    ],
)
def test_a_slip_is_refused_with_what_to_write(factor, message):
    with pytest.raises(be.InputError, match=message):
        be.simulate(two_courses(factor), RATES, days=5)


def test_an_array_that_time_indexes_is_not_read_past_its_end():
    m = be.Model("tap")
    rates = pt.as_tensor(np.arange(10.0))[m.t.astype("int64")]
    m.flow(None, m.compartments("A"), m.parameters("size") * rates)
    assert be.simulate(m, {"size": 1}, days=9)["A"][-1] == pytest.approx(36)
    with pytest.raises(be.InputError, match="indexed past its end"):
        be.simulate(m, {"size": 1}, days=14)


def test_a_period_that_cannot_follow_a_dated_season_says_so():
    season = 0.4 * (1 + 0.3 * np.cos(2 * np.pi * np.arange(365) / 365))
    beta = pd.Series(season, pd.date_range("2024-01-01", periods=365))
    with pytest.warns(be.FitWarning, match="'beta' changes by date.*still the start date's"):
        two_courses().r0(RATES | {"beta": beta}, period=365)
