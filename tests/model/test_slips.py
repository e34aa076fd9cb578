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


def with_reinfection(relapse=0.0, immune=0.0, waning=0.02):
    m = be.Model("siri")
    S, I, R = m.compartments("S I R")
    beta = m.parameters("beta")
    m.flow(S, I, beta * S * I / 1e7, infection=True)
    m.flow(R, I, 0.2 * beta * R * I / 1e7, infection=True)
    m.flow(I, R, 0.2 * I)
    m.flow(R, S, waning * R)
    if relapse:
        m.flow(R, I, relapse * R)
    m.initial(S=1e7 * (1 - immune) - 1, I=1, R=1e7 * immune)
    return m


@pytest.mark.parametrize("immune", [0, 0.3])
def test_relapse_counts_even_if_the_recovered_can_be_reinfected(immune):
    # Each spell ends in another with the chance 0.03 / (0.03 + 0.02).
    assert with_reinfection(0.03, immune).r0({"beta": 0.14}) == pytest.approx(0.14 / 0.2 / 0.4)


def test_slow_latency_counts_even_if_it_can_be_reinfected():
    m = be.Model("tb")
    S, fast, slow, I = m.compartments("S fast slow I")
    beta = m.parameters("beta")
    m.flow(S, fast, beta * S * I / 1e6, infection=True)
    m.flow(slow, fast, 0.3 * beta * slow * I / 1e6, infection=True)
    for source, target, rate in [(fast, I, 1), (fast, slow, 9), (slow, I, 0.1), (slow, None, 0.3)]:
        m.flow(source, target, rate * source)
    m.flow(I, None, 0.5 * I)
    m.initial(S=1e6 - 1, I=1)
    assert m.r0({"beta": 2}) == pytest.approx(2 / 0.5 * (0.1 + 0.9 * 0.25))


def test_spillover_does_not_make_the_susceptible_a_stage_of_infection():
    m = be.Model("zoonosis")
    S, V, I = m.compartments("S V I")
    beta = m.parameters("beta")
    for source, risk in ((S, 1), (V, 0.5)):
        m.flow(source, I, risk * beta * source * I / 100, infection=True)
        m.flow(source, I, risk * 1e-4 * source)
    m.flow(I, S, 0.2 * I)
    m.initial(S=60, V=40)
    with warnings.catch_warnings(action="error"):
        assert m.r0({"beta": 0.4}) == pytest.approx(2 * (0.6 + 0.2))


def test_r0_says_when_it_leaves_the_previously_infected_immune():
    with pytest.warns(be.FitWarning, match="who start in 'R'.* 1.9 times as large"):
        assert with_reinfection(immune=0.6).r0({"beta": 0.6}) == pytest.approx(3 * 0.52)
