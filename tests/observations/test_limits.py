"""Values under a limit of detection, against SciPy's distribution functions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate, tabulate
from bayesepi.inference.log_density import Density
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.observations import tails
from bayesepi.observations.families import FAMILIES
from bayesepi.prediction.draws import Draws
from bayesepi.prediction.inference_data import observation_groups
from bayesepi.problem.problem import Problem
from bayesepi.problem.serialization import format_for, to_json

DATES = pd.date_range("2024-01-02", periods=4)
SCIPY = {
    "negative_binomial": lambda mean, x: stats.nbinom(1 / x, 1 / (1 + x * mean)),
    "poisson": lambda mean, x: stats.poisson(mean),
    "normal": stats.norm,
    "lognormal": lambda mean, x: stats.lognorm(x, scale=mean),
    "student_t": lambda mean, x: stats.t(4, mean, x),
    "gamma": lambda mean, x: stats.gamma(x**-2, scale=mean * x**2),
}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def problem(tap, values, below, noise="lognormal", **columns):
    flat = dict.fromkeys(FAMILIES[noise].parameters, pm.HalfFlat.dist())
    observe = {"y": be.Incidence("drip", noise=noise, below=below, **flat)}
    data = pd.DataFrame({"y": values, **columns}, DATES)
    return Problem(tap.structure, data, {"rate": pm.Flat.dist()}, observe)


@pytest.mark.parametrize("noise", SCIPY)
def test_a_censored_value_has_the_chance_of_lying_under_its_limit(tap, noise):
    given = problem(tap, [0, 9, 2, 3], "limit", noise, limit=[4, 4, 7, np.nan])
    density = Density(given)
    tabulate(density._inputs, density.gradient_program._graphs)  # It refuses what has no fast path.
    for mean, spread in [(6.0, 0.7), (2.0, 1.5), (15.0, 0.3)]:
        reference = SCIPY[noise](mean, spread)
        exact = reference.logpmf if FAMILIES[noise].whole else reference.logpdf
        truth = np.array([reference.logcdf(4), exact(9), reference.logcdf(7), exact(3)])
        point = np.array([mean, np.log(spread)][: density.size])
        jacobian = point[1:].sum()
        value, slopes = density.with_gradient(point)
        assert value == pytest.approx(truth.sum() + jacobian, abs=1e-5)
        for step, slope in zip(1e-5 * np.eye(len(point)), slopes, strict=True):
            above, below = (density.with_gradient(point + each)[0] for each in (step, -step))
            assert slope == pytest.approx((above - below) / 2e-5, rel=1e-5)
        free = dict(zip(given.parameters.unknowns, np.array([[[mean]], [[spread]]]), strict=False))
        groups = observation_groups(Draws(given, free, {"chain": [0], "draw": [0]}), 0)
        np.testing.assert_allclose(groups["log_likelihood"]["y"][0, 0], truth, atol=1e-5)
    model = pymc_model(given)
    values = dict(zip(model.value_vars, map(np.array, point), strict=True))
    assert evaluate([model.logp()], values)[0] == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("shape", [0.05, 1, 4, 400, 1e4])
def test_the_gammas_tail_holds_over_its_whole_range(shape):
    ratios = np.exp(np.r_[np.linspace(-12, 3, 60), np.linspace(-4, 4, 41) / max(shape, 1) ** 0.5])
    ours = tails.of_gamma(ratios, np.array([shape]))
    truth = stats.gamma(shape, scale=1 / shape).logcdf(ratios)
    assert np.isfinite(ours).all()
    np.testing.assert_allclose(ours[np.isfinite(truth)], truth[np.isfinite(truth)], atol=1e-5)


def test_cells_with_a_sign_are_censored_and_a_count_under_5_is_at_most_4(tap):
    assert problem(tap, ["<0.5", "2", "≤ 0.3", 0], 0.5).data["y"].tolist() == [0.5, 2, 0.5, 0.5]
    assert problem(tap, ["<5", "5", 1, 7], 4, "poisson").data["y"].tolist() == [4, 5, 4, 7]


@pytest.mark.parametrize(
    ("values", "below", "noise", "message"),
    [
        (["<0.5", 1, 2, 3], None, "lognormal", "Give below=0.5"),
        (["<0.5", "<2", 2, 3], 0.5, "lognormal", "at most 2 on 2024-01-03.*a column of limits"),
        (["<5", 6, 7, 8], None, "poisson", "Give below=4"),
        ([0, 1, 2, 3], None, "gamma", "limit of detection, give that as below="),
        ([0, 1, 2, 3], 0, "gamma", "least value that could have been detected"),
        ([0, 1, 2, 3], "lod", "gamma", "no column 'lod'"),
        ([0, 1, 2, 3], 5000, "poisson", "at most 1,000"),
    ],
)
def test_mistakes_are_named(tap, values, below, noise, message):
    with pytest.raises(be.InputError, match=message):
        problem(tap, values, below, noise)


def test_a_fit_without_a_limit_is_still_written_as_the_first_release_reads_it(tap):
    plain = problem(tap, [1, 2, 3, 4], None)
    assert format_for(plain) == 1 and "below" not in str(to_json(plain))
    assert format_for(problem(tap, [1, 2, 3, 4], 1)) == 3


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["lognormal", "gamma"])
def test_a_decay_is_recovered_though_half_its_values_are_censored(noise, tmp_path):
    m = be.Model("decay")
    V = m.compartments("V")
    m.flow(V, None, m.parameters("rate") * V)
    m.initial(V=100)
    days = np.arange(1, 61)
    exact = SCIPY[noise](100 * np.exp(-0.15 * days), 0.5).rvs(random_state=0)
    cells = pd.Series(exact.round(3), pd.Index(days, name="time"), name="y").astype(object)
    cells[exact < 1] = "<1"
    observe = {"y": be.Prevalence("V", noise=noise, below=1)}
    arguments = (m, cells, {"rate": pm.LogNormal.dist(-2, 1)}, observe, 0)
    be.fit(*arguments, seed=1, progress=False).save(tmp_path / "fit.nc")
    fit = be.load(tmp_path / "fit.nc")
    low, high = fit.posterior["rate"].quantile([0.005, 0.995])
    assert low < 0.15 < high < 1.25 * low
    assert fit.check().ok
    assert fit.predict().score(cells)["coverage_90"].mean() > 0.85
    assert "cannot be shown" not in fit.report(tmp_path / "fit.html").read_text()
    options = {"sampler": "laplace", "workers": 1, "progress": False, "folder": tmp_path / "runs"}
    for _ in range(2):
        result = be.backtest(*arguments, origins=50, days=5, **options)
        assert result.score()["wis"].max() < 0.01
    assert result.reused


def test_words_for_not_detected_are_censored_and_nd_is_not_lost_in_silence(tap, tmp_path):
    assert problem(tap, ["<LOD", 2, "bdl", 3], 0.5).data["y"].tolist() == [0.5, 2, 0.5, 3]
    assert "ND in 'y'" in " ".join(problem(tap, [4, 2, "ND", 3], 0.5).said)
    pd.DataFrame({"y": [4, 2, "ND", 3]}, DATES).to_csv(tmp_path / "y.csv", index_label="date")
    observe = {"y": be.Incidence("drip", below=1)}
    read = Problem(tap.structure, be.read(tmp_path / "y.csv"), {"rate": pm.Flat.dist()}, observe)
    assert "ND in 'y'" in " ".join(read.said)
