"""Every continuous family of PyMC as a prior, against SciPy or its definition."""

import json
import tracemalloc

import arviz
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.link.c.cmodule import ModuleCache
from pytensor.link.numba.linker import NumbaLinker
from scipy import special, stats

import bayesepi as be
from bayesepi.parameters.priors import Prior
from bayesepi.solver.vm import assembler

pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def defined(pdf, cdf, low, high):
    methods = {"_pdf": lambda self, x: pdf(x), "_cdf": lambda self, x: cdf(x)}
    return type("defined", (stats.rv_continuous,), methods)(a=low, b=high)()


FAMILIES = {
    "AsymmetricLaplace": (
        {"kappa": 1.5, "mu": 0.5, "b": 2},
        stats.laplace_asymmetric(1.5, 0.5, 0.5),
    ),
    "Beta": ({"alpha": 2, "beta": 3}, stats.beta(2, 3)),
    "Cauchy": ({"alpha": 0.5, "beta": 2}, stats.cauchy(0.5, 2)),
    "ChiSquared": ({"nu": 3}, stats.chi2(3)),
    "ExGaussian": ({"mu": 0.5, "sigma": 0.4, "nu": 0.8}, stats.exponnorm(2, 0.5, 0.4)),
    "Exponential": ({"lam": 2}, stats.expon(scale=0.5)),
    "Gamma": ({"alpha": 2, "beta": 4}, stats.gamma(2, scale=0.25)),
    "Gumbel": ({"mu": 0.5, "beta": 2}, stats.gumbel_r(0.5, 2)),
    "HalfCauchy": ({"beta": 2}, stats.halfcauchy(scale=2)),
    "HalfNormal": ({"sigma": 2}, stats.halfnorm(scale=2)),
    "HalfStudentT": (
        {"nu": 3, "sigma": 1},
        defined(lambda x: 2 * stats.t.pdf(x, 3), lambda x: 2 * stats.t.cdf(x, 3) - 1, 0, np.inf),
    ),
    "Interpolated": (
        {"x_points": np.array([0, 0.5, 1.5, 2]), "pdf_points": np.array([0, 1.0, 1, 0])},
        stats.trapezoid(0.25, 0.75, 0, 2),
    ),
    "InverseGamma": ({"alpha": 3, "beta": 2}, stats.invgamma(3, scale=2)),
    "Kumaraswamy": (
        {"a": 2, "b": 3},
        defined(lambda x: 6 * x * (1 - x**2) ** 2, lambda x: 1 - (1 - x**2) ** 3, 0, 1),
    ),
    "Laplace": ({"mu": 0.5, "b": 2}, stats.laplace(0.5, 2)),
    "LogNormal": ({"mu": 0, "sigma": 0.5}, stats.lognorm(0.5)),
    "Logistic": ({"mu": 0.5, "s": 2}, stats.logistic(0.5, 2)),
    "LogitNormal": ({"mu": 0, "sigma": 0.5}, stats.johnsonsb(0, 2)),
    "Moyal": ({"mu": 0.5, "sigma": 2}, stats.moyal(0.5, 2)),
    "Normal": ({"mu": 0.5, "sigma": 2}, stats.norm(0.5, 2)),
    "Pareto": ({"alpha": 2, "m": 0.25}, stats.pareto(2, scale=0.25)),
    "Rice": ({"nu": 1, "sigma": 0.5}, stats.rice(2, scale=0.5)),
    "SkewNormal": ({"mu": 0.5, "sigma": 2, "alpha": 3}, stats.skewnorm(3, 0.5, 2)),
    "SkewStudentT": ({"a": 2, "b": 3, "mu": 0.5, "sigma": 2}, stats.jf_skew_t(2, 3, 0.5, 2)),
    "StudentT": ({"nu": 3, "mu": 0.5, "sigma": 2}, stats.t(3, 0.5, 2)),
    "Triangular": ({"lower": 0, "c": 0.5, "upper": 2}, stats.triang(0.25, 0, 2)),
    "TruncatedNormal": ({"mu": 1, "sigma": 2, "lower": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    "Uniform": ({"lower": -1, "upper": 2}, stats.uniform(-1, 3)),
    "VonMises": (
        {"mu": 2.5, "kappa": 2},
        defined(
            stats.vonmises(2, 2.5).pdf,
            lambda x: stats.vonmises.cdf(x, 2, 2.5) - stats.vonmises.cdf(-np.pi, 2, 2.5),
            -np.pi,
            np.pi,
        ),
    ),
    "Wald": ({"mu": 1, "lam": 2, "alpha": 0.25}, stats.invgauss(0.5, 0.25, 2)),
    "Weibull": ({"alpha": 2, "beta": 1.5}, stats.weibull_min(2, scale=1.5)),
}
# PyMC has no distribution function for these, so it cannot truncate them.
WITHOUT_CDF = [
    "AsymmetricLaplace",
    "HalfStudentT",
    "Interpolated",
    "Rice",
    "SkewNormal",
    "VonMises",
]
CASES = [(family, None, None) for family in FAMILIES] + [
    (family, *bounds)
    for family in FAMILIES
    if family not in WITHOUT_CDF
    for bounds in [(0.125, 0.875), (0.375, None), (None, 0.875)]
]


def dist_of(family):
    return getattr(pm, family).dist(**FAMILIES[family][0])


@pytest.fixture
def nothing_compiles(monkeypatch):
    compiled = []

    def refuse(*args, **kwargs):
        compiled.append(args)  # PyTensor's rewrites swallow errors.
        raise AssertionError("something was compiled")

    monkeypatch.setattr(ModuleCache, "module_from_key", refuse)
    monkeypatch.setattr(NumbaLinker, "jit_compile", refuse)
    monkeypatch.setattr(assembler, "through_pytensor", refuse)
    yield
    assert not compiled


def sampled_density(prior, values):
    """The log density that a sampler sees, less the Jacobian; and a check of its gradient."""
    free = pt.tensor(shape=values.shape)
    value, logp = prior.on_unconstrained(free)
    gradients = [pytensor.grad(x.sum(), free, disconnected_inputs="ignore") for x in (value, logp)]
    results = [pt.specify_shape(x, values.shape) for x in (value, logp, *gradients)]
    program, point = assembler.Program([free], results), prior.unconstrain(values)
    (value, logp, slope, gradient), above, below = (
        program(point + step).reshape(4, -1) for step in (0, 1e-6, -1e-6)
    )
    np.testing.assert_allclose(value, values)
    np.testing.assert_allclose(gradient, (above[1] - below[1]) / 2e-6, rtol=1e-4, atol=1e-6)
    return logp - np.log(abs(slope))


def test_no_family_is_left_out():
    others = {"Flat", "HalfFlat", "PolyaGamma"}
    assert set(pm.distributions.continuous.__all__) == {*FAMILIES, *others}


@pytest.mark.parametrize(("family", "lower", "upper"), CASES)
def test_support_draws_and_density_are_right_uncompiled(family, lower, upper, nothing_compiles):
    dist, exact = dist_of(family), FAMILIES[family][1]
    prior = Prior(pm.Truncated.dist(dist, lower, upper) if lower or upper else dist, "x")
    low, high = np.clip(exact.support(), lower or -np.inf, upper or np.inf)
    assert prior.support == pytest.approx((low, high))

    draws, mass = prior.draw((1000,), np.random.default_rng(0)), exact.cdf(high) - exact.cdf(low)
    assert stats.kstest((exact.cdf(draws) - exact.cdf(low)) / mass, "uniform").pvalue > 1e-4

    expected = exact.logpdf(draws[:20]) - np.log(mass)
    np.testing.assert_allclose(sampled_density(prior, draws[:20]), expected, atol=1e-5)
    np.testing.assert_allclose(prior.log_density(draws[:20]), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("dist", "exact", "values"),
    [
        (pm.Rice.dist(nu=10, sigma=1), stats.rice(10), [1e-3, 5, 9.99, 10.01, 20]),
        (pm.Rice.dist(nu=300, sigma=1), stats.rice(300), [297, 300, 305]),
        (pm.Rice.dist(nu=0, sigma=1), stats.rayleigh(), [0.1, 3]),
        (pm.ExGaussian.dist(0, 1, nu=1), stats.exponnorm(1), [-60, -34, -5, 0, 20]),
    ],
)
def test_special_functions_hold_in_the_tails(dist, exact, values, nothing_compiles):
    values = np.array(values, dtype=float)
    found = sampled_density(Prior(dist, "x"), values)
    np.testing.assert_allclose(found, exact.logpdf(values), rtol=1e-6)


def test_erfcx_matches_scipy(nothing_compiles):
    x, points = pt.tensor(shape=(9,)), np.array([-30, -5, 0, 1, 9.9, 10.1, 27, 1e6, np.inf])
    found = assembler.Program([x], [pt.erfcx(x)])(points)
    np.testing.assert_allclose(found, special.erfcx(points), rtol=1e-12)


@pytest.mark.parametrize(
    ("dist", "support"),
    [
        (pm.Flat.dist(), (-np.inf, np.inf)),
        (pm.HalfFlat.dist(), (0, np.inf)),
        (pm.Wald.dist(1, 2), (0, np.inf)),
        (pm.Mixture.dist([0.5, 0.5], [pm.Uniform.dist(1, 2), pm.Uniform.dist(0, 3)]), (0, 3)),
        (pm.Mixture.dist([0.5, 0.5], [pm.Beta.dist(2, 2), pm.Gamma.dist(2, 2)]), (0, np.inf)),
        (pm.NormalMixture.dist([0.5, 0.5], mu=[0, 1], sigma=[1, 2]), (-np.inf, np.inf)),
    ],
)
def test_other_supports(dist, support):
    assert Prior(dist, "x").support == support


@pytest.mark.parametrize("family", WITHOUT_CDF)
def test_a_family_that_cannot_be_truncated_is_refused_by_name(family):
    prior = Prior(pm.Truncated.dist(dist_of(family), 0.125, 0.875), "x")
    with pytest.raises(be.InputError, match=f"cannot truncate.*{family}"):
        prior.on_unconstrained(pt.tensor(shape=(1,)))


@pytest.mark.slow
def test_drawing_by_rejection_takes_little_memory_and_gives_up_aloud():
    prior = Prior(pm.Truncated.dist(dist_of("Wald"), 0.5), "x")
    tracemalloc.start()
    try:
        assert prior.draw((2000, 4), np.random.default_rng(0)).shape == (2000, 4)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    with pytest.raises(be.InputError, match="almost no probability"):
        Prior(pm.Truncated.dist(dist_of("Wald"), 1000), "x").draw((2,), np.random.default_rng(0))


def test_a_truncated_flat_prior_is_refused():
    with pytest.raises(be.InputError, match=r"pm\.Uniform"):
        Prior(pm.Truncated.dist(pm.Flat.dist(), 0, 1), "x")


def test_the_support_that_older_files_give_an_angle_is_mended():
    stored = json.loads('{"family": "VonMises", "support": [-2.18387, 2.18387]}')
    assert Prior.from_json(stored, "x").support == (-np.pi, np.pi)


TENS = pd.DataFrame({"y": [10.0] * 4}, pd.date_range("2024-01-01", periods=4))
NOISY = {"y": be.Incidence("drip", noise="normal", scale=1.0)}


@pytest.mark.parametrize(
    ("mu", "kappa", "rate"),
    [
        pytest.param(3, 2, lambda a, xp: 10 + 1e-3 * xp.cos(a), id="little data"),
        pytest.param(2, 0.5, lambda a, xp: 19 + 3 * xp.sin(a) + 9 * xp.cos(a), id="across pi"),
        pytest.param(2, 1, lambda a, xp: 7.2 + a, id="against pi"),
    ],
)
def test_the_posterior_of_an_angle_matches_quadrature(mu, kappa, rate, tap):
    params = {"rate": be.Derived(lambda a: rate(a, pt), a=pm.VonMises.dist(mu, kappa))}
    fit = be.fit(tap, TENS, params, NOISY, seed=1, progress=False)
    grid = np.linspace(-np.pi, np.pi, 20001)
    weights = stats.vonmises.pdf(grid, kappa, mu) * stats.norm.pdf(10, rate(grid, np)) ** 4
    shares = np.interp(fit.posterior["a"].values.ravel(), grid, weights.cumsum() / weights.sum())
    assert fit.convergence.converged
    # The bulk ESS is that of a mean. A distribution function's is about half of it here.
    by_chain = shares.reshape(fit.posterior["a"].shape)
    ess = min(arviz.ess(1.0 * (by_chain <= q), method="mean") for q in np.arange(1, 10) / 10)
    assert stats.kstest(shares, "uniform").statistic < 2 / np.sqrt(ess)


@pytest.mark.parametrize(
    "rate", [lambda a: 10 + pt.sin(a - 3) + (1 - pt.cos(a - 3)), lambda a: 7 + a]
)
def test_point_estimates_of_an_angle(rate, tap):
    params = {"rate": be.Derived(rate, a=pm.VonMises.dist(3, 2))}
    best = be.least_squares(tap, TENS, params, NOISY, seed=1)
    assert best.objective == pytest.approx(0, abs=1e-6)
    assert float(best.trajectories()["drip"][-1]) == pytest.approx(10, rel=1e-4)


def test_a_whole_fit_under_a_truncated_prior_compiles_nothing(tap, request, tmp_path):
    settings = {"draws": 50, "tune": 50, "seed": 1, "progress": False}
    be.fit(tap, TENS, {"rate": pm.LogNormal.dist(2, 1)}, NOISY, **settings).check()
    request.getfixturevalue("nothing_compiles")
    prior = pm.Truncated.dist(pm.LogNormal.dist(2, 1), 1, 30)
    fit = be.fit(tap, TENS, {"rate": prior}, NOISY, **settings)
    fit.check()
    fit.save(tmp_path / "fit.nc")
    be.load(tmp_path / "fit.nc").forecast(3)
