"""Models that would not mean what they say: each is solved rightly, or the user is told."""

import collections
import functools
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, optimize

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.functions import Function
from bayesepi.compiler.operations import ELEMENTWISE
from bayesepi.inference.log_density import Density
from bayesepi.prediction.draws import Draws
from bayesepi.problem.jumps import without_gradient
from bayesepi.problem.problem import Problem
from bayesepi.solver.batch import linearise
from bayesepi.solver.vm.assembler import Program

COUNTS = pd.DataFrame({"y": [3, 0, 5, 2, 4, 1, 2, 6]}, pd.date_range("2024-01-01", periods=8))
DRIP = {"y": be.Incidence("drip", noise="poisson")}
QUICK = {"sampler": "laplace", "draws": 50, "chains": 1, "seed": 1, "progress": False}
pytestmark = [
    pytest.mark.filterwarnings("error::bayesepi.FitWarning"),
    pytest.mark.filterwarnings("ignore:This is a normal approximation"),
]


def dripping(rate, names="a"):
    m = be.Model()
    m.flow(None, m.compartments("level"), rate(m, m.parameters(names)), name="drip")
    return m


RANDOM = pm.Normal.dist(5, 1)


@pytest.mark.parametrize(
    "use",
    [
        lambda: be.Incidence("drip", delay=pm.Gamma.dist(mu=RANDOM, sigma=2)),
        lambda: be.Incidence("drip", delay=pm.Gamma.dist(2, 1) + 1),
        lambda: be.Incidence("drip", delay=pm.Truncated.dist(pm.Gamma.dist(2, 1), upper=RANDOM)),
        lambda: be.Incidence(
            "drip",
            delay=pm.Mixture.dist([0.5, 0.5], [pm.Gamma.dist(RANDOM, 1), pm.Gamma.dist(2, 1)]),
        ),
        lambda: be.Derived(lambda a: a * RANDOM),
        lambda: dripping(lambda m, a: a * RANDOM),
        *(
            lambda prior=prior: be.build(dripping(lambda m, a: a), COUNTS, {"a": prior}, DRIP)
            for prior in (
                pm.Wald.dist(mu=RANDOM, lam=1),
                pm.Truncated.dist(pm.Gamma.dist(2, 1), upper=RANDOM),
                pm.Truncated.dist(pm.Wald.dist(mu=RANDOM, lam=1), upper=9),
                pm.Mixture.dist(
                    pm.Dirichlet.dist([1, 1]), [pm.Gamma.dist(2, 1), pm.Gamma.dist(3, 1)]
                ),
            )
        ),
        lambda: be.simulate(dripping(lambda m, a: a), {"a": 1}, 3, changes={"a": be.Scale(RANDOM)}),
    ],
)
def test_a_random_graph_is_never_taken_for_a_fixed_one(use):
    with pytest.raises(be.InputError):
        use()


def test_a_derived_parameter_whose_argument_cancels_is_its_constant():
    params = {"a": be.Derived(lambda b: 10 + 0 * b, b=pm.Normal.dist())}
    fit = be.fit(dripping(lambda m, a: a), COUNTS, params, DRIP, **QUICK)
    np.testing.assert_allclose(fit.trajectories()["drip"][..., 1:], 10)


def test_a_censored_prior_is_named():
    prior = pm.Censored.dist(pm.Normal.dist(3, 1), 1, 4)
    with pytest.warns(be.FitWarning, match=r"'a' is censored.*pm\.Truncated"):
        be.build(dripping(lambda m, a: a), COUNTS, {"a": prior}, DRIP)


@pytest.mark.slow
def test_a_mixture_of_fixed_distributions_is_a_delay():
    mixture = pm.Mixture.dist(
        [0.5, 0.5], [pm.Gamma.dist(mu=2, sigma=1), pm.Gamma.dist(mu=8, sigma=1)]
    )
    delay = be.Incidence("drip", delay=mixture).delay
    assert delay @ np.arange(len(delay)) == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize(
    "rate",
    [
        lambda m, a: a * (0.1 if m.t in range(20, 40) else 1),
        lambda m, a: a * (1 - 0.5 * (pt.floor(m.t) % 7 == 5)),
        lambda m, a: a if m.t != 3.0 else 0,
        lambda m, a: (0 if pt.floor(m.t) % 7 in {5, 6} else a) + m.t,
        lambda m, a: (a if m.t not in {5, 6} else 0) + m.t,
        lambda m, a: {3: 5.0}.get(pt.floor(m.t), a) + m.t,
        lambda m, a: collections.defaultdict(float, {3: 5.0})[m.t // 1] + a * m.t,
        lambda m, a: a * (1.0 * (m["level"] == np.float64(0))),
    ],
)
def test_comparing_a_symbol_in_python_warns_and_the_fit_keeps_it(rate):
    with pytest.warns(be.FitWarning, match=r"pt\.eq.*pt\.switch") as caught:
        m = dripping(rate)
    assert [each.filename for each in caught] == [__file__]
    (said,) = Problem(m.structure, COUNTS, {"a": 1}, DRIP).said
    assert "pt.eq" in said


def test_so_does_a_derived_parameter_and_a_lookup():
    with pytest.warns(be.FitWarning, match="pt.eq"):
        be.Derived(lambda day, b: b * (1 - 0.5 * (day == 5)), day=1, b=2)
    with pytest.warns(be.FitWarning, match="no rate or output depends on it"):
        be.simulate(dripping(lambda m, a: a if m.t in pd.Index([5, 6]) else 2 * a), {"a": 1}, 2)
    with pytest.warns(be.FitWarning, match="of day was looked up"):
        be.Derived(lambda day, b: b * (0.5 if day in {5, 6} else 1), day=1, b=2)


def test_symbols_that_are_meant_as_keys_raise_no_alarm():
    m = be.models.sir()
    season = functools.cache(lambda t: pt.cos(t / 58))
    wave = season(m.t)
    names = {wave: "wave", m["I"]: "ill"}
    assert (names[wave], names.get(m["S"]), m["S"] in names) == ("wave", None, False)
    assert wave.eval({m.t: 0}, mode="FAST_COMPILE") == 1


def test_the_watch_for_lookups_ends_by_itself_and_changes_no_hash():
    t = be.Model().t
    assert "__hash__" in vars(pt.TensorVariable)
    table = {t: 1}
    while "__hash__" in vars(pt.TensorVariable):
        list(pytensor.graph.traversal.ancestors([t]))
    assert table[t] == 1


@pytest.mark.parametrize(
    "rate",
    [
        lambda m, a: a if m.t < 3 else 0,
        lambda m, a: max(a, 0),
        lambda m, a: a * (1 <= m.t < 3),
        lambda m, a: np.where(m.t < 3, a, 0),
        lambda m, a: np.maximum(a, 0),
        lambda m, a: np.isin(m.t, [1, 2]) * a,
        lambda m, a: np.interp(m.t, [0, 1], [1, 2]),
        lambda m, a: be.Derived(lambda b: min(b, 1)),
    ],
)
def test_deciding_on_a_symbol_in_python_is_refused_with_the_form_to_use(rate):
    with pytest.raises(be.InputError, match=r"pt\.eq.*pt\.switch.*pt\.maximum"):
        dripping(rate)


def test_other_variables_and_numpys_other_functions_are_as_they_were():
    m = dripping(lambda m, a: np.exp(a) * pt.switch(pt.eq(pt.floor(m.t) % 7, 5), 0, 1))
    other = pt.dscalar()
    assert (other == 0, other == other, m.t == m.t, m.t in [other], {m.t: 1}[m.t]) == (
        False,
        True,
        True,
        False,
        1,
    )
    assert np.ndim(m.t) == 0
    with pytest.raises(TypeError, match="cannot be converted"):
        bool(other)
    assert be.simulate(m, {"a": 0}, 7)["drip"][1:].values == pytest.approx([1, 1, 1, 1, 1, 0, 1])


@pytest.mark.parametrize(
    ("is_open", "hours"),
    [
        (lambda t, a: (t >= 10 + 9 / 24) & (t < 10 + 17 / 24), 8),
        (lambda t, a: (t >= a) & (t < a + 1 / 1440), 1 / 60),
        (lambda t, a: (t % 1 >= 9 / 24) & (t % 1 < 17 / 24), 12 * 8),
        (lambda t, a: pt.eq(pt.floor(24 * t) % 24, 9), 12),
        (lambda t, a: abs(t - a) < 1 / 24, 2),
        (lambda t, a: pt.maximum(1 - 24 * abs(t - a), 0), 1),
        (lambda t, a: pt.sin(2 * np.pi * t) > np.cos(np.pi / 24), 12),
    ],
)
def test_the_solver_stops_at_known_switch_times(is_open, hours):
    m = dripping(lambda m, a: 900.0 * is_open(m.t, a))
    run = be.simulate(m, {"a": 10.6}, 12)
    assert float(run["drip"].sum()) == pytest.approx(900 * hours / 24, rel=1e-5)
    assert float(run["level"][-1]) == pytest.approx(900 * hours / 24, rel=1e-5)


def test_the_gradient_passes_through_switches():
    m = be.Model()
    x, rate = m.compartments("x"), m.parameters("rate")
    m.flow(x, None, rate * x * ((m.t % 1 >= 0.4) & (m.t % 1 < 0.65)))
    m.initial(x=100)
    given = pt.dscalar()
    last = m.solve({"rate": given}, 4)["x"][-1]
    exact = 100 * np.exp(-0.8)
    assert Program([given], [last, pytensor.grad(last, given)])([0.8]) == pytest.approx(
        [exact, -exact]
    )


def test_an_unknown_that_acts_only_in_a_jump_is_named_before_sampling():
    params = {"a": pm.HalfNormal.dist(), "tau": pm.Uniform.dist(0, 8)}
    jump = dripping(lambda m, p: pt.switch(m.t < p[1], p[0], 2), "a tau")
    advice = r"'tau' is estimated.*m\.ramp\(tau, a, b"
    for call in (be.fit, be.build, be.least_squares):
        with pytest.raises(be.FitWarning, match=advice):  # As an error, it shows that nothing ran.
            call(jump, COUNTS, params, DRIP)
    assert not jump.structure.system_for(["drip"])[0].is_compiled
    day = pd.Series(np.arange(9.0), pd.date_range("2023-12-31", periods=9))
    derived = be.Derived(lambda day, tau: pt.switch(day < tau, 1, 2), day=day, tau=params["tau"])
    with pytest.raises(be.FitWarning, match=r"'tau' is estimated.*pt\.sigmoid\(\(tau - x"):
        be.build(dripping(lambda m, a: a), COUNTS, {"a": derived}, DRIP)
    be.build(jump, COUNTS, {**params, "tau": 4}, DRIP)
    smooth = dripping(lambda m, p: 2 + (p[0] - 2) * pt.sigmoid(p[1] - m.t), "a tau")
    be.build(smooth, COUNTS, params, DRIP)


def doubts_of(rate, tau=None, drop=0.5):
    m = dripping(lambda m, p: p[0] * rate(m.t, p[1], p[2], m["level"]), "a tau drop")
    m.initial(level=100)
    tau = pm.Uniform.dist(0, 8) if tau is None else tau
    problem = Problem(
        m.structure, COUNTS, {"a": pm.HalfNormal.dist(), "tau": tau, "drop": drop}, DRIP
    )
    return list(without_gradient(problem.parameters))


def decaying(t, tau, drop, _=None):
    return pt.switch(t < tau, 1, drop * pt.exp(-0.01 * (t - tau)))


@pytest.mark.parametrize("tau", [pm.Uniform.dist(0, 8), pm.Normal.dist(4.5, 0.001)])
@pytest.mark.parametrize(
    "rate",
    [
        decaying,
        lambda t, tau, drop, x: 1 + ((t > tau) & (t < tau + 0.1)) * tau,
        lambda t, tau, drop, x: (t - tau) % 7,
        lambda t, tau, drop, x: pt.floor(t - tau) ** 2 + tau,
        lambda t, tau, drop, x: pt.switch(x > tau, drop, 1) * tau,
    ],
)
def test_so_is_one_that_jumps_and_also_acts_smoothly(rate, tau):
    (said,) = doubts_of(rate, tau)
    assert said.startswith("'tau' is estimated, and sets where a value jumps")


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, tau, drop, x: decaying(t, tau, 2 * drop),
        lambda t, tau, drop, x: decaying(pt.floor(t), tau, 1),
        lambda t, tau, drop, x: pt.maximum(t - tau, 0),
        lambda t, tau, drop, x: (t > tau) * (t - tau),
        lambda t, tau, drop, x: pt.switch(t > tau, pt.sqrt(abs(t - tau)), 0),
        lambda t, tau, drop, x: pt.switch(t > tau, 1 - pt.cos(t - tau), 0),
        lambda t, tau, drop, x: pt.switch(x > tau, tau, x),
        lambda t, tau, drop, x: pt.switch(tau > 0, 1 / tau, 0),
        lambda t, tau, drop, x: pt.switch(t < 3, 1, tau),
        lambda t, tau, drop, x: 2 + pt.cos(2 * np.pi * ((t - tau) % 7) / 7),
    ],
)
def test_a_kink_or_a_jump_elsewhere_raises_no_alarm(rate):
    assert not doubts_of(rate)


def test_a_jump_is_found_in_a_derived_parameter_and_in_strata():
    day = pd.Series(np.arange(9.0), pd.date_range("2023-12-31", periods=9))
    tau, m = pm.Uniform.dist(0, 8), be.Model(dims={"place": ["a", "b"]})
    rate = decaying(m.t, m.parameters("tau", dims="place"), m.parameters("drop"))
    m.flow(None, m.compartments("level"), rate, name="drip")

    def derived(drop):
        return {"a": be.Derived(lambda t, tau: decaying(t, tau, drop), t=day, tau=tau)}

    for model, params in (
        (dripping(lambda m, a: a), derived),
        (m, lambda drop: {"tau": tau, "drop": drop}),
    ):
        with pytest.raises(be.FitWarning, match=r"'tau' is estimated, and sets where"):
            be.build(model, COUNTS, params(0.5), DRIP)
        be.build(model, COUNTS, params(1.0), DRIP)


def test_following_that_advice_recovers_the_time():
    m = dripping(lambda m, tau: 100 + 200 * pt.sigmoid((tau - m.t) / 1), "tau")
    data = be.simulate(m, {"tau": 12.3}, 25)["drip"][1:].round().to_dataframe("y")
    with pytest.warns(be.FitWarning, match="never so even") as caught:  # They have no noise.
        fit = be.fit(m, data, {"tau": pm.Uniform.dist(0, 25)}, DRIP, seed=1, progress=False)
    assert [each.category for each in caught].count(be.FitWarning) == 1
    assert float(fit.posterior["tau"].mean()) == pytest.approx(12.3, abs=0.05)


@pytest.mark.parametrize("gamma", [-0.2, be.Step(0.2, {"2024-01-02": -0.9})])
def test_a_negative_rate_is_named_as_the_cause_of_a_failure(gamma):
    params = {"beta": 0.5, "gamma": gamma, "N": 1e4, "I0": 3}
    named = r"'gamma' is negative \(-0\.\d\).* from I to R"
    with pytest.raises(be.InputError, match=named):
        be.simulate(be.models.sir(), params, 9, "2024-01-01")
    params["beta"] = pm.LogNormal.dist(-1, 0.1)
    with pytest.warns(be.FitWarning, match=named), pytest.raises(be.InputError, match=named):
        be.fit(be.models.sir(), COUNTS, params, {"y": be.Prevalence("R")}, **QUICK)


@pytest.mark.parametrize(
    "gamma",
    [
        -0.2,
        be.Assumed(-0.2),
        be.Assumed(pm.Normal.dist(-0.2, 0.01)),
        be.Derived(lambda days: 1 / days, days=-5),
    ],
)
def test_and_before_a_fit_in_which_nothing_would_fail(gamma):
    params, observe = {"gamma": gamma, "N": 1e4}, {"y": be.Incidence("infections")}
    with pytest.raises(be.FitWarning, match="'gamma' is negative"):
        be.fit(be.models.sir(), COUNTS, params, observe, **QUICK)


def test_and_beside_an_r0():
    with pytest.warns(be.FitWarning, match="'gamma' is negative"):
        be.models.sir().r0({"beta": 0.5, "gamma": -0.2})


def test_negative_effects_and_net_inflows_are_no_mistake():
    m = be.Model()
    A, B = m.compartments("A B")
    effect, season, net = m.parameters("effect season net")
    m.flow(A, B, 0.1 * pt.exp(effect) * (1 + season * pt.cos(m.t)) * (A - B))
    m.flow(None, B, net)
    m.initial(A=10, B=100)
    params = {"effect": -1, "season": -0.3, "net": -1}
    assert float(be.simulate(m, params, 5)[["A", "B"]].to_array()[:, -1].sum()) == pytest.approx(
        105
    )
    with pytest.raises(be.InputError, match="'net' is negative"):
        be.simulate(m, params, 200)


def two_strains(seeds):
    m = be.Model()
    S, A, B, R = m.compartments("S A B R")
    for strain, beta in ((A, 0.148), (B, 0.278)):
        m.flow(S, strain, beta * S * strain / (S + A + B + R), name="infections", infection=True)
        m.flow(strain, R, m["gamma"] * strain if strain is B else m.parameters("gamma") * strain)
    m.initial(S=1e9, A=seeds[0], B=seeds[1])
    problem = Problem(m.structure, COUNTS, {"gamma": 0.2}, {"y": be.Incidence("infections")})
    return m, Draws.from_prior(problem, 1, 0)


def test_an_absent_strain_does_not_set_rt():
    m, draws = two_strains([1000, 0])
    np.testing.assert_allclose(draws.reproduction("rt", 9, None, 0), 0.74, rtol=1e-4)
    np.testing.assert_allclose(draws.reproduction("growth_rate", 9, None, 0), -0.052, rtol=1e-4)
    assert m.r0({"gamma": 0.2}) == pytest.approx(1.39)


def test_separate_parts_are_weighted_by_their_infections():
    _, draws = two_strains([1000, 10])
    run = draws.trajectories(50, None, 0)
    a, b = 0.148 * run["A"], 0.278 * run["B"]
    rt, growth = (draws.reproduction(name, 50, None, 0) for name in ("rt", "growth_rate"))
    np.testing.assert_allclose(rt, (0.74 * a + 1.39 * b) / (a + b), rtol=1e-4)
    slope = np.gradient(np.log(a + b)[0, 0])
    np.testing.assert_allclose(growth[0, 0, 1:-1], slope[1:-1], atol=1e-4)


def test_regions_without_contact_are_parts_too(age_seir):
    ages = age_seir.structure.coords["age"]
    contact = pd.DataFrame([[9, 0, 0], [0, 1, 2], [0, 2, 1]], ages, ages)
    params = {"beta": 0.1, "sigma": 0.5, "gamma": 0.2, "N": 1e9, "contact": contact}
    params["I0"] = {"child": 0, "adult": 5, "old": 0}
    problem = Problem(age_seir.structure, COUNTS, params, {"y": be.Incidence("onsets")})
    rt = Draws.from_prior(problem, 1, 0).reproduction("rt", 0, None, 0)
    np.testing.assert_allclose(rt, 0.1 * 3 / 0.2, rtol=1e-6)


def forced(latent=False, time="continuous", depth=0.3, period=365):
    m = be.Model(time=time)
    S, E, I = m.compartments("S E I")
    beta = m.parameters("beta") * (1 + depth * pt.cos(2 * np.pi * m.t / period))
    m.flow(S, E if latent else I, beta * S * I / 1e6, name="infections", infection=True)
    m.flow(E, I, 0.1 * E)
    m.flow(I, None, 0.2 * I)
    m.initial(S=1e6 - 1, I=1)
    return m


def test_a_seasonal_r0_says_whose_it_is_and_offers_the_years():
    m, params = forced(), {"beta": 0.4}
    with pytest.warns(be.FitWarning, match=r"start date's, 2\.6\. .* about 2: give period=365"):
        assert m.r0(params) == pytest.approx(2.6)
    assert [m.r0(params, period=days) for days in (0, 365)] == pytest.approx([2.6, 2.0])
    observe = {"y": be.Incidence("infections")}
    fit = be.fit(m, COUNTS, {"beta": pm.LogNormal.dist(-1, 0.3)}, observe, **QUICK)
    with pytest.warns(be.FitWarning, match="start date's"):
        fit.r0()
    np.testing.assert_allclose(fit.r0(period=365), fit.posterior["beta"] / 0.2, rtol=1e-6)
    at_start, yearly = fit.indicators()["median"].iloc[:2]
    assert at_start / yearly == pytest.approx(1.3)
    with pytest.raises(be.InputError, match="period must be"):
        m.r0(params, period="year")


@pytest.mark.parametrize(
    "factor",
    [
        lambda t: 1 + 0.5 * pt.cos(2 * np.pi * t),
        lambda t: 3.0 * ((t % 1 >= 8 / 24) & (t % 1 < 16 / 24)),
        lambda t: 10.0 * ((t % 1 >= 0.03) & (t % 1 < 0.13)),
    ],
)
def test_a_cycle_within_the_day_counts_in_full_and_puts_a_doubt_on_rt(factor):
    m = be.Model()
    S, I = m.compartments("S I")
    rate = m.parameters("beta") * factor(m.t) * S * I / 1e6
    m.flow(S, I, rate, name="infections", infection=True)
    m.flow(I, None, 0.2 * I)
    m.initial(S=1e6 - 1, I=1)
    for period in (7, 30, 365):
        assert m.r0({"beta": 0.3}, period=period) == pytest.approx(1.5, rel=0.005)
    observe = {"y": be.Incidence("infections")}
    with pytest.warns(be.FitWarning, match="cycles within a week"):
        fit = be.fit(m, COUNTS, {"beta": pm.LogNormal.dist(-1, 0.3)}, observe, **QUICK)
    assert "cycles within a week" in str(fit.check())


def test_with_a_latent_stage_it_is_the_threshold_and_not_the_mean():
    def growth_in_a_cycle(r0):
        def slopes(t, y):
            beta = 0.4 / r0 * (1 + 0.9 * np.cos(2 * np.pi * t / 60))
            return ([[-0.1, beta], [0.1, -0.2]] @ y.reshape(2, 2)).ravel()

        end = integrate.solve_ivp(slopes, (0, 60), np.eye(2).ravel(), rtol=1e-10).y[:, -1]
        return np.abs(np.linalg.eigvals(end.reshape(2, 2))).max() - 1

    exact = optimize.brentq(growth_in_a_cycle, 1, 3)
    assert exact < 1.9
    m = forced(latent=True, depth=0.9, period=60)
    assert m.r0({"beta": 0.4}, period=60) == pytest.approx(exact, rel=1e-4)


def test_a_discrete_models_threshold_is_that_of_its_daily_factors():
    factors = 0.4 * (1 + 0.3 * np.cos(2 * np.pi * np.arange(7) / 7))
    exact = optimize.brentq(lambda r0: np.prod(0.8 + factors / r0) - 1, 1, 3)
    assert forced(time="discrete", period=7).r0({"beta": 0.4}, period=7) == pytest.approx(exact)


@pytest.mark.parametrize("is_raw", [False, True])
def test_a_state_keeps_its_digits_however_far_it_decays(is_raw):
    m = be.Model()
    V, clearance = m.compartments("V"), m.parameters("clearance")
    m.derivative(V, -clearance * V) if is_raw else m.flow(V, None, clearance * V)
    m.initial(V=1e6)
    m.output("log_V", pt.log(V))
    exact = np.log(1e6) - 5 * np.arange(61)
    np.testing.assert_allclose(be.simulate(m, {"clearance": 5}, 60)["log_V"], exact, atol=1e-3)
    data = pd.DataFrame({"y": np.exp(exact[:20])}, pd.date_range("2024-01-01", periods=20))
    observe = {"y": be.Prevalence("V", noise="lognormal", scale=0.1)}
    density = Density(Problem(m.structure, data, {"clearance": pm.Flat.dist()}, observe))
    above, below = (density.with_gradient(np.array([x]))[1][0] for x in (5.001, 4.999))
    assert above < 0 < below


def test_an_epidemic_comes_back_on_time_from_far_below_one_person():
    m = be.Model()
    I = m.compartments("I")
    m.derivative(I, m.parameters("growth") * I)
    m.initial(I=10)
    run = be.simulate(m, {"growth": be.Step(-4, {"2020-01-21": 4})}, 40, "2020-01-01")
    assert float(run["I"][-1]) == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize(
    "rate",
    [
        lambda S: pt.switch(S > 0, 30.0, 0),
        lambda S: 3 * pt.sqrt(pt.maximum(S, 0)),
        lambda S: 2 * ((S + 1e3) - 1e3),
    ],
)
def test_a_state_that_cannot_keep_its_digits_still_reaches_zero(rate):
    m = be.Model()
    S = m.compartments("S")
    m.flow(S, None, m.parameters("one") * rate(S))
    m.initial(S=100)
    assert float(be.simulate(m, {"one": 1}, 40)["S"][-1]) == pytest.approx(0, abs=1e-4)


def test_every_operation_treats_nan_and_infinity_as_pytensor_does():
    odd = np.array([np.nan, np.inf, -np.inf, 0.0, -1.5, 2.0])
    left, right = (grid.ravel() for grid in np.meshgrid(odd, odd))
    x, y = pt.tensor(shape=left.shape), pt.tensor(shape=left.shape)
    words = [
        "maximum",
        "minimum",
        "add",
        "mul",
        "true_div",
        "pow",
        "lt",
        "ge",
        "eq",
        "neq",
        "arctan2",
    ]
    graphs = [getattr(pt, word)(x, y) for word in words]
    graphs += [
        getattr(pt, w)(x)
        for w in ("abs", "sign", "sigmoid", "softplus", "exp", "log", "sqrt", "floor")
    ]
    pairs = pt.stack([x, y])
    graphs += [
        pt.maximum(0, x),
        pt.clip(x, 0, 1),
        pairs.max(axis=0),
        pairs.min(axis=0),
    ]
    assert set(words) <= set(ELEMENTWISE)
    graphs = [pt.specify_shape(each.astype("float64"), left.shape) for each in graphs]
    with warnings.catch_warnings(action="ignore"):
        expected = np.array(evaluate(graphs, {x: left, y: right}))
    point, rows = np.r_[left, right], np.arange(expected.size)
    compiled = linearise(
        Function(pt.dscalar(), [x, y], [], graphs), [0.0], point[None], np.zeros((1, 0)), rows
    )[0]
    for results in (Program([x, y], graphs)(point), compiled):
        for graph, ours, theirs in zip(
            graphs, results.reshape(expected.shape), expected, strict=True
        ):
            np.testing.assert_allclose(ours, theirs, err_msg=str(graph.owner.inputs[0]))


@pytest.mark.parametrize("source", [None, "S"])
def test_imported_infections_may_share_the_name(source):
    m = be.models.seir()
    m.flow(source, "E", 2, name="infections")
    params = {"beta": pm.LogNormal.dist(-1, 0.3), "sigma": 0.5, "gamma": 0.2, "N": 1e4, "I0": 3}
    fit = be.fit(m, COUNTS, params, {"y": be.Incidence("onsets")}, **QUICK)
    run = fit.trajectories()
    np.testing.assert_allclose(
        fit.attack_rate(), (run["E"] + run["I"] + run["R"] - 3) / 1e4, atol=1e-9
    )
