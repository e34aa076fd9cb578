"""What ten times the days, or the draws, costs: a fit and a 28-day forecast, each in a new process.

Imports and compiling are left out of the time and the memory, so that they cannot flatter a ratio.

python -m benchmarks.scaling
"""

import resource
import time

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bayesepi as be

from .timing import in_new_process


def fit_and_forecast(days: int, draws: int) -> None:
    m = be.Model("seasonal sirs")
    S, I, R = m.compartments("S I R")
    beta, gamma = m.parameters("beta gamma")
    m.flow(S, I, beta * (1 + 0.1 * pt.cos(m.t / 58)) * S * I / 1e6, name="infections")
    m.flow(I, R, gamma * I)
    m.flow(R, S, R / 100)
    m.initial(S=5e5, I=2e4, R=4.8e5)
    mean = be.simulate(m, {"beta": 0.4, "gamma": 0.2}, days)["infections"][1:].to_series()
    cases = pd.Series(
        np.random.default_rng(0).negative_binomial(10, 10 / (10 + mean)), mean.index, name="cases"
    )
    params = {"beta": pm.LogNormal.dist(-1, 0.3), "gamma": pm.LogNormal.dist(-1.6, 0.3)}
    fit = be.fit(
        m,
        cases,
        params,
        {"cases": be.Incidence("infections")},
        draws=draws,
        tune=draws,
        seed=1,
        progress=False,
    )
    fit.forecast(28, draws=4 * draws)


def measure(days: int, draws: int) -> str:
    fit_and_forecast(30, 300)
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    fit_and_forecast(days, draws)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{time.perf_counter() - began} {peak / 1024} {(peak - before) / 1024}"


if __name__ == "__main__":
    print(
        "| Days | Draws a chain | Seconds | Times the first | Peak MB | Of which added | "
        "\n|---|---|---|---|---|---|"
    )
    first = None
    for days, draws in ((365, 500), (3650, 500), (365, 5000)):
        line = in_new_process(f"from benchmarks.scaling import *; print(measure({days}, {draws}))")[
            1
        ]
        seconds, peak, added = map(float, line.split())
        first = first or seconds
        print(
            f"| {days:,} | {draws:,} | {seconds:.1f} | {seconds / first:.1f} | {peak:.0f} | {added:.0f} |"
        )
