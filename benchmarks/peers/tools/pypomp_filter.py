"""pypomp's filter on Consett and London, for `benchmarks.particles`. It runs in pypomp's environment.

Each line on stdin is "case particles seed", and is answered by "CPU seconds, log likelihood". The
models use pypomp's own samplers, which are approximate, in its default single precision. Consett is
written both for one particle, as is usual, and in the vectorised form of pypomp's measles models.
"""

import json
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from jax.scipy import special, stats
from pypomp.core.model_mechanics import vectorized
from pypomp.models.measles import _samplers as samplers
from pypomp.random import binominv, fast_binomial

FOLDER = Path(sys.argv[1])
VALUES = json.loads((FOLDER / "values.json").read_text())


def consett(is_vectorised):
    def rinit(theta_, key, covars, t0):
        return {"S": jnp.round(theta_["eta"] * 38_000), "I": 1.0, "H": 0.0}

    @vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        S, I = X_["S"], X_["I"]
        u = jax.random.uniform(key, (2, S.shape[0]))
        infected = binominv(u[0], S, -jnp.expm1(-theta_["beta"] * I / 38_000 * dt))
        recovered = binominv(u[1], I, -jnp.expm1(-2.0 * dt) * jnp.ones_like(I))
        return {"S": S - infected, "I": I + infected - recovered, "H": X_["H"] + recovered}

    def of_one(X_, theta_, key, covars, t, dt):
        S, I, keys = X_["S"], X_["I"], jax.random.split(key)
        infected = fast_binomial(keys[0], S, -jnp.expm1(-theta_["beta"] * I / 38_000 * dt))
        recovered = fast_binomial(keys[1], I, -jnp.expm1(-2.0 * dt))
        return {"S": S - infected, "I": I + infected - recovered, "H": X_["H"] + recovered}

    def dmeas(Y_, X_, theta_, covars, t):
        y, mean = Y_["cases"], jnp.maximum(theta_["rho"] * X_["H"], 1e-10)
        ways = special.gammaln(y + 10) - special.gammaln(10.0) - special.gammaln(y + 1)
        return ways + y * jnp.log(mean / 10) - (y + 10) * jnp.log1p(mean / 10)

    cases = pd.read_csv(FOLDER / "consett.csv", index_col=0).astype(float)
    theta = pypomp.PompParameters(VALUES["consett"])
    settings = {"dmeas": dmeas, "nstep": 7, "accumvars": ["H"]}
    return pypomp.Pomp(
        cases, theta, ["S", "I", "H"], 0.0, rinit, rproc if is_vectorised else of_one, **settings
    )


def london():
    def rinit(theta_, key, covars, t0):
        return {"S": 100_693.0, "E": 175.0, "I": 174.0, "C": 0.0}

    @vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        S, E, I, p, day = X_["S"], X_["E"], X_["I"], theta_, 1 / 365.25
        in_term, at_entry = (jnp.round(covars[name]) for name in ("in_term", "at_entry"))
        season = jnp.where(in_term > 0, 1 + p["amplitude"] * 0.2411 / 0.7589, 1 - p["amplitude"])
        beta = p["R0"] * season * -jnp.expm1(-(p["gamma"] + p["mu"]) * day) / day
        u = jax.random.uniform(key, (samplers.N_GAMMA_UNIFORMS + 7, S.shape[0]))
        noise = samplers.gamma(u[7:], day / p["s"] ** 2) * p["s"] ** 2 / day
        force = beta * (I + p["iota"]) ** p["alpha"] / covars["population"] * noise
        share = (1 - p["cohort"]) * day + p["cohort"] * at_entry
        births = samplers.poisson(u[0], covars["recruits"] * share)
        infected, dead_s = samplers.euler_exits(u[1], u[2], S, force, p["mu"], day)
        ill, dead_e = samplers.euler_exits(u[3], u[4], E, p["sigma"], p["mu"], day)
        recovered, dead_i = samplers.euler_exits(u[5], u[6], I, p["gamma"], p["mu"], day)
        return {
            "S": S + births - infected - dead_s,
            "E": E + infected - ill - dead_e,
            "I": I + ill - recovered - dead_i,
            "C": X_["C"] + recovered,
        }

    def dmeas(Y_, X_, theta_, covars, t):
        mean = theta_["rho"] * X_["C"]
        sd = jnp.sqrt(mean * (1 - theta_["rho"] + theta_["psi"] ** 2 * mean)) + 1e-18
        gap = jnp.abs(Y_["cases"] - mean)
        return jnp.log(stats.norm.cdf((0.5 - gap) / sd) - stats.norm.cdf((-0.5 - gap) / sd) + 1e-30)

    cases, daily = (
        pd.read_csv(FOLDER / f"london_{x}.csv", index_col=0) for x in ("cases", "daily")
    )
    theta = pypomp.PompParameters(VALUES["london"])
    settings = {"dmeas": dmeas, "nstep": 7, "accumvars": ["C"], "covars": daily}
    return pypomp.Pomp(cases.astype(float), theta, list("SEIC"), 0.0, rinit, rproc, **settings)


def main() -> None:
    models = {"consett": consett(False), "consett_vectorised": consett(True), "london": london()}
    for line in sys.stdin:
        name, particles, seed = line.split()
        began = time.process_time()
        models[name].pfilter(int(particles), key=jax.random.key(int(seed)))
        result = float(models[name].results_history[-1].logLiks.sum())
        print(time.process_time() - began, result, flush=True)


if __name__ == "__main__":
    main()
