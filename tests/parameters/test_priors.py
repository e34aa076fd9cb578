"""Priors as a saved fit holds them."""

import json

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.parameters import priors

pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


@pytest.mark.parametrize("family", [*priors._ARGUMENTS, "Truncated"])
def test_each_stored_family_of_prior_comes_back_with_its_density(family):
    if family == "Truncated":
        dist = pm.Truncated.dist(pm.Exponential.dist(3), upper=2)
    else:
        names = [name.removeprefix("1/") for name in priors._ARGUMENTS[family] if name]
        arguments = dict(zip(names, [0.3, 0.7, 1.9, 2.6], strict=False))
        arguments |= {"lower": 0.1} if "lower" in names else {}
        dist = getattr(pm, family).dist(**arguments | ({"upper": 2.6} if "upper" in names else {}))
    stored = json.loads(json.dumps(priors.Prior(dist, "x").to_json()))
    loaded = priors.Prior.from_json(stored, "x").dist()
    ours, theirs = evaluate([pm.logp(each, np.array([0.75, 0.9])) for each in (loaded, dist)], {})
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert np.isfinite(ours).all()


@pytest.mark.parametrize(
    ("lower", "upper"), [(0, np.inf), (-np.inf, 1), (1, 2.5), (90, np.inf), (-91, -90)]
)
def test_draws_of_a_truncated_normal_follow_scipys_even_far_in_a_tail(lower, upper):
    prior = priors.Prior(pm.TruncatedNormal.dist(2, 3, lower=lower, upper=upper), "x")
    exact = stats.truncnorm((lower - 2) / 3, (upper - 2) / 3, 2, 3)
    assert stats.kstest(prior.draw((20_000,), np.random.default_rng(0)), exact.cdf).pvalue > 1e-3
