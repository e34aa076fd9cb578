"""The peers' benchmark must give bayesepi the posterior that it gives the other tools."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import odeint

import bayesepi as be
from bayesepi.model.model import structure_of
from bayesepi.problem.problem import Problem
from benchmarks.peers import problems
from benchmarks.peers.tools import _pymc, with_bayesepi


def centred_log_density(walk, point):
    """The walk's posterior in the peers' coordinates, by SciPy alone."""
    values = point | {name: np.exp(point[name]) for name in walk.priors}
    path = [walk.initial(values)]
    for k, (days, switch) in enumerate(walk.segments):
        args = (walk.in_segment(walk.rate_values(values), k), switch)
        path.extend(odeint(walk.rates, path[-1], days, args, rtol=1e-12, atol=1e-12)[1:])
    (cases,), size = walk.series, 1 / values["cases_overdispersion"]
    mean = cases.mean(np.transpose(path))
    return (
        stats.nbinom.logpmf(cases.counts, size, size / (size + mean)).sum()
        + stats.norm.logpdf(point["log_beta"][0], np.log(0.3), 0.5)
        + stats.norm.logpdf(np.diff(point["log_beta"]), 0, values["beta_scale"]).sum()
        + stats.halfnorm.logpdf(values["beta_scale"], scale=0.25)
        + stats.lognorm.logpdf(values["I0"], 1, scale=200)
        + stats.expon.logpdf(values["cases_overdispersion"], scale=1 / 5)
        + sum(point[name] for name in walk.priors)  # the Jacobian of the logarithms
    )


def test_the_walks_gradient_is_reported_in_the_peers_coordinates():
    walk = problems.walk()
    priors = {name: _pymc.distribution(prior) for name, prior in walk.priors.items()}
    model, *inputs = with_bayesepi.INPUTS["walk"](walk, priors)
    stated = Problem(structure_of(model), *inputs)
    names = _pymc.unknowns(be.build(model, *inputs))
    gradient = {}
    job = SimpleNamespace(report_gradient=lambda _, values, calls_a_draw: gradient.update(values))
    with_bayesepi._time_gradient(walk, job, SimpleNamespace(problem=stated), names)

    x = np.hstack(list(walk.unconstrained.values()))
    places = walk.labelled(np.arange(len(x)), walk.typical)
    assert len(gradient) == 56
    for name in (*walk.priors, "log_beta[0]", "log_beta[26]", "log_beta[52]"):
        step = 1e-4 * np.eye(len(x))[places[name]]
        above, below = (
            centred_log_density(walk, problems.by_name(moved, walk.typical))
            for moved in (x + step, x - step)
        )
        assert gradient[name] == pytest.approx((above - below) / 2e-4, rel=1e-3)
