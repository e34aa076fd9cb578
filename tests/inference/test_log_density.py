"""The compiled log density against PyMC's, over models, kinds of parameter and observations."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.inference.log_density import Density
from bayesepi.problem.problem import Problem

DATES = pd.date_range("2024-01-02", periods=30)
RATE = pm.Uniform.dist(0.1, 0.5)


def sir(time, **dims):
    m = be.Model(time=time, dims=dims)
    S, I, R = m.compartments("S I R")
    beta, gamma = m.parameters("beta gamma")
    I0 = m.parameters("I0", dims=tuple(dims))
    m.flow(S, I, beta * S * I / 1e5, name="infections", infection=True)
    m.flow(I, R, gamma * I, name="recoveries")
    m.initial(S=1e5 - I0, I=I0)
    return m


MODELS = {
    "continuous": sir("continuous"),
    "discrete": sir("discrete"),
    "stratified": sir("continuous", age=["young", "old"]),
}
RATES = {
    "number": 0.25,
    "assumed": be.Assumed(0.25),
    "prior": RATE,
    "dated": pd.Series([0.3, 0.2], pd.to_datetime(["2023-12-01", "2024-01-12"])),
    "step": be.Step(pm.Beta.dist(5, 20), {"2024-01-10": 0.3}),
    "walk": be.RandomWalk(RATE, every=5, smooth=True, momentum=0.5),
    "spline": be.Spline(RATE, every=10),
}
DERIVED = {"derived": be.Derived(lambda gamma, R0: R0 * gamma, R0=pm.Gamma.dist(mu=1.3, sigma=0.2))}
SEEDS = {
    "truncated": pm.Truncated.dist(pm.LogNormal.dist(4, 1), upper=500),
    "wide": pm.HalfNormal.dist(99),
}
KINDS = {
    "incidence": lambda **more: be.Incidence("infections", **more),
    "increments": lambda **more: be.Cumulative("recoveries", **more),
    "levels": lambda **more: be.Cumulative("recoveries", fit="levels", **more),
    "prevalence": lambda **more: be.Prevalence("I", **more),
}
NOISES = {
    "negative_binomial": {},
    "poisson": {},
    "normal": {"scale": pm.HalfNormal.dist(50)},
    "lognormal": {"scale": 0.4},
    "student_t": {"scale": pm.HalfCauchy.dist(50)},
}
REPORTING = {
    "none": {},
    "share": {"reporting": pm.Uniform.dist(0.2, 0.9)},
    "delay": {"delay": [0.6, 0.4]},
    "all": {"weekday": True, "delay": 2.5, "reporting": pm.Beta.dist(4, 2)},
}


def one_of(*tables):
    return st.sampled_from([name for table in tables for name in table])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")
# Shrinking would take minutes, and each case is small already.
@settings(
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
@given(
    model=one_of(MODELS),
    rates=st.tuples(one_of(RATES, DERIVED), one_of(RATES)),
    seeds=one_of(SEEDS),
    columns=st.lists(
        st.tuples(one_of(KINDS), one_of(NOISES), one_of(REPORTING)), min_size=1, max_size=2
    ),
)
@example(
    model="continuous",
    rates=("walk", "step"),
    seeds="truncated",
    columns=[("incidence", "negative_binomial", "all"), ("levels", "student_t", "none")],
)
def test_the_compiled_density_is_pymcs_and_its_gradient_is_right(model, rates, seeds, columns):
    rng, model = np.random.default_rng(0), MODELS[model]
    params = {"beta": (RATES | DERIVED)[rates[0]], "gamma": RATES[rates[1]], "I0": SEEDS[seeds]}
    data, observe = pd.DataFrame(index=DATES), {}
    for number, (kind, noise, reporting) in enumerate(columns):
        counts = 1.0 + rng.poisson(25, len(DATES))
        values = counts.cumsum() if kind in ("increments", "levels") else counts
        data[f"y{number}"] = np.where(rng.random(len(DATES)) < 0.15, np.nan, values)
        observe[f"y{number}"] = KINDS[kind](noise=noise, **NOISES[noise], **REPORTING[reporting])
    density = Density(Problem(model.structure, data, params, observe, "2023-12-28"))
    point = rng.normal(0, 0.3, density.size)
    logp, gradient = density.with_gradient(point)
    assert np.isfinite(logp)

    built = be.build(model, data, params, observe, "2023-12-28")
    shapes = built.eval_rv_shapes()
    shapes = {v.name: shapes[v.name] for v in built.value_vars}
    pieces = np.split(
        point, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1]
    )
    values = {name: x.reshape(shapes[name]) for name, x in zip(shapes, pieces, strict=True)}
    assert logp == pytest.approx(built.compile_logp(mode="FAST_COMPILE")(values), rel=1e-10)
    differences = [
        (density.with_gradient(point + h)[0] - density.with_gradient(point - h)[0]) / 2e-6
        for h in 1e-6 * np.eye(density.size)
    ]
    # A difference over a step of 1e-6 carries the rounding error of logp, a million times over.
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5 + 1e-9 * abs(logp))
