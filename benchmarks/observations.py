"""What an estimated delay and censored values cost, as ratios of a gradient's time.

python -m benchmarks.observations
"""

import warnings

import numpy as np
import pymc as pm

import bayesepi as be
from bayesepi.inference.log_density import Density
from bayesepi.problem.problem import Problem

from .timing import best_times, native_call

TRUTH = {"beta": 0.3, "sigma": 1 / 3, "gamma": 0.2, "N": 1e6, "I0": 10}
DAYS = 150


def gradient(data, **reported):
    """Of an SEIR whose transmission steps each week."""
    params = TRUTH | {"beta": be.RandomWalk(pm.LogNormal.dist(-1.2, 0.3), scale=0.05)}
    observe = {"onsets": be.Incidence("onsets", **reported)}
    problem = Problem(be.models.seir().structure, data, params, observe, "2024-01-01")
    drawn = problem.parameters.draw(1001, seed=0)
    point = np.concatenate(
        [
            np.zeros(each.slot.size) if each.latent else np.log(np.median(drawn[name], axis=0))
            for name, each in problem.parameters.unknowns.items()
        ]
    )
    density = Density(problem)
    assert np.isfinite(density.with_gradient(point)[0])
    return native_call(density.gradient_program, point)


def pairs():
    """By name, the plain job and the one that is compared with it."""
    run = be.simulate(be.models.seir(), TRUTH, DAYS, "2024-01-01")
    data = run["onsets"].to_series()[1:].round().clip(lower=1)
    for family, mean, sd in [("gamma", 5, 3), ("gamma", 18, 8), ("weibull", 18, 8)]:
        priors = {
            "mean": pm.LogNormal.dist(np.log(mean), 0.2),
            "sd": pm.LogNormal.dist(np.log(sd), 0.2),
        }
        fixed, estimated = be.Delay(family, mean=mean, sd=sd), be.Delay(family, **priors)
        name = f"A {family} delay of {mean} days, estimated"
        yield name, gradient(data, delay=fixed), gradient(data, delay=estimated)
    for noise in ("negative_binomial", "lognormal", "gamma"):
        name = f"{(data <= 4).sum()} of {DAYS} values censored, with {noise} noise"
        yield name, gradient(data, noise=noise), gradient(data, noise=noise, below=4)


if __name__ == "__main__":
    warnings.simplefilter("ignore", be.FitWarning)
    for name, plain, other in pairs():
        times = best_times({"plain": plain, "other": other})
        ratio = times["other"] / times["plain"]
        print(
            f"{name}: {1e6 * times['other']:.0f} µs, {ratio:.2f} times {1e6 * times['plain']:.0f}"
        )
