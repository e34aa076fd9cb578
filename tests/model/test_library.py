"""The built-in models beyond SEIRS, against closed forms and equations that are written out here."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi.problem.problem import Problem

pytestmark = pytest.mark.filterwarnings("error::bayesepi.FitWarning")

SEIR = {"beta": 0.5, "sigma": 1 / 3, "gamma": 0.2, "N": 1e5, "I0": 40}
VALUES = {
    "seir_hospital": {**SEIR, "p_admit": 0.04, "p_die": 0.15, "delta": 1 / 8},
    "seir_vaccination": {**SEIR, "doses": 150, "efficacy": 0.7, "V0": 5000},
    "two_strains": {**SEIR, "beta_ratio": 1.4, "share0": 0.02},
    "host_vector": {**SEIR, "beta_v": 0.3, "sigma_v": 1 / 9, "mu_v": 1 / 12, "vectors": 2.5},
}
REQUIRED = {
    "seir_hospital": ["N", "p_admit"],
    "seir_vaccination": ["N", "doses", "efficacy"],
    "two_strains": ["N"],
    "host_vector": ["N", "vectors"],
}
DAYS = 120


def assert_solves(name, equations, first, compartments, flows):
    """`equations` gives the compartments' changes, and then the named flows' rates."""
    run = be.simulate(getattr(be.models, name)(), VALUES[name], days=DAYS)
    levels, amounts = (
        np.vstack([np.atleast_2d(run[each].to_numpy().T) for each in names.split()])
        for names in (compartments, flows)
    )
    first = [*first, *np.zeros(len(amounts))]
    exact = solve_ivp(
        lambda t, y: equations(*y[: len(levels)]),
        (0, DAYS),
        first,
        t_eval=np.arange(DAYS + 1),
        rtol=1e-11,
        atol=1e-11,
    ).y
    assert levels == pytest.approx(exact[: len(levels)], rel=1e-4, abs=1e-4)
    assert amounts[:, 1:] == pytest.approx(np.diff(exact[len(levels) :]), rel=1e-4, abs=1e-4)


def test_the_hospitals_curves():
    def equations(S, E, I, H, R, D):
        new, onsets, ends, leaving = 0.5 * S * I / 1e5, E / 3, 0.2 * I, H / 8
        admitted, dead = 0.04 * ends, 0.15 * leaving
        changes = [-new, new - onsets, onsets - ends, admitted - leaving]
        changes += [ends - admitted + leaving - dead, dead]
        return [*changes, new, onsets, admitted, dead, leaving - dead, ends - admitted]

    flows = "infections onsets admissions deaths discharges recoveries"
    assert_solves("seir_hospital", equations, [1e5 - 40, 0, 40, 0, 0, 0], "S E I H R D", flows)


def test_the_curves_of_two_strains():
    def equations(S, Ea, Eb, Ia, Ib, R):
        a, b = 0.5 * S * Ia / 1e5, 0.7 * S * Ib / 1e5
        changes = [-a - b, a - Ea / 3, b - Eb / 3, Ea / 3 - 0.2 * Ia, Eb / 3 - 0.2 * Ib]
        return [*changes, 0.2 * (Ia + Ib), a, b, Ea / 3, Eb / 3]

    first = [1e5 - 40, 0, 0, 39.2, 0.8, 0]
    assert_solves("two_strains", equations, first, "S E I R", "infections onsets")


def test_the_curves_of_host_and_vector():
    def equations(S, E, I, R, Sv, Ev, Iv):
        people, vectors = 0.5 * S * Iv / 1e5, 0.3 * Sv * I / 1e5
        changes = [-people, people - E / 3, E / 3 - 0.2 * I, 0.2 * I]
        changes += [(2.5e5 - Sv) / 12 - vectors, vectors - Ev / 9 - Ev / 12, Ev / 9 - Iv / 12]
        return [*changes, people, E / 3, vectors]

    first, flows = [1e5 - 40, 0, 40, 0, 2.5e5, 0, 0], "infections onsets vector_infections"
    assert_solves("host_vector", equations, first, "S E I R S_v E_v I_v", flows)


def test_the_curves_of_vaccination():
    def equations(S, E, I, R, V):
        plain, breakthrough = 0.5 * S * I / 1e5, 0.3 * 0.5 * V * I / 1e5
        new = plain + breakthrough
        changes = [-plain - 150, new - E / 3, E / 3 - 0.2 * I, 0.2 * I, 150 - breakthrough]
        return [*changes, new, E / 3, 150]

    first, flows = [1e5 - 5040, 0, 40, 0, 5000], "infections onsets vaccinations"
    assert_solves("seir_vaccination", equations, first, "S E I R V", flows)


def test_dated_doses_stop_when_nobody_is_left():
    doses = pd.Series([0, 20_000], pd.to_datetime(["2024-01-01", "2024-01-11"]))
    params = {**VALUES["seir_vaccination"], "doses": doses, "beta": 0}
    run = be.simulate(be.models.seir_vaccination(), params, days=60, start="2024-01-01")
    assert run["vaccinations"].sel(date=slice("2024-01-11")).sum() == 0
    assert run["vaccinations"].sel(date="2024-01-12") == pytest.approx(20_000)
    assert run["V"][-1] == pytest.approx(1e5 - 40)


@pytest.mark.parametrize(
    ("name", "changed", "expected"),
    [
        ("seir_hospital", {}, 2.5),
        ("seir_vaccination", {"V0": 0}, 2.5),
        # The 40 who start infected go back to S and V in proportion.
        ("seir_vaccination", {}, 2.5 * (1 - 0.7 * 5000 / (1e5 - 40))),
        ("two_strains", {}, 3.5),
        ("two_strains", {"beta_ratio": 0.5}, 2.5),
        ("host_vector", {}, np.sqrt(0.5 * 0.3 * 2.5 * (1 / 9) / (0.2 / 12 * (1 / 9 + 1 / 12)))),
    ],
)
def test_r0_is_the_textbooks(name, changed, expected):
    assert getattr(be.models, name)().r0(VALUES[name] | changed) == pytest.approx(expected)


@pytest.mark.parametrize("name", VALUES)
def test_the_defaults_can_be_fitted_without_a_warning(name):
    model = getattr(be.models, name)()
    s = model.structure
    assert [each for each in s.parameters if each not in s.defaults] == REQUIRED[name]
    data = pd.DataFrame({"cases": [3, 5, 9]}, pd.date_range("2024-01-01", periods=3))
    params = {each: VALUES[name][each] for each in REQUIRED[name]}
    Problem(s, data, params, {"cases": be.Incidence("onsets")}).check_priors()
    assert "<svg" in model._repr_html_()


@pytest.mark.parametrize("name", VALUES)
def test_only_the_priors_of_rates_follow_the_unit(name):
    daily, weekly = (getattr(be.models, name)(unit=x).structure.defaults for x in ("day", "week"))
    for each in daily.keys() - {"V0"}:
        days, weeks = (
            pm.draw(x[each], random_seed=0, mode="FAST_COMPILE") for x in (daily, weekly)
        )
        is_rate = each not in ("I0", "beta_ratio", "share0", "p_die")
        assert weeks / days == pytest.approx(7 if is_rate else 1), each
