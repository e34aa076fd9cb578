"""SEIR with 1, 4, 16 and 64 strata over 100 days: time to compile, to solve, and for a gradient.

python -m benchmarks.strata
"""

import tempfile
import time
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt

import bayesepi as be
from bayesepi.solver.vm.assembler import Program

from .timing import best_times, in_new_process, native_call

SIZES = (1, 4, 16, 64)


def seir(ages: Iterable) -> be.Model:
    m = be.Model("seir", dims={"age": ages})
    S, E, I, R = m.compartments("S E I R")
    beta, sigma, gamma = m.parameters("beta sigma gamma")
    N, I0 = m.parameters("N I0", dims="age")
    contact = m.parameters("contact", dims=("age", "age"))
    m.flow(S, E, beta * S * (contact @ (I / N)), name="infections", infection=True)
    m.flow(E, I, sigma * E, name="onsets")
    m.flow(I, R, gamma * I)
    m.initial(S=N - I0, I=I0)
    return m


def seconds_to_compile(strata: int) -> float:
    began, system = time.perf_counter(), seir(range(strata)).structure.system
    system.forward, system.backward  # noqa: B018
    return time.perf_counter() - began


def calls(strata: int) -> dict:
    contact = pd.DataFrame(np.random.default_rng(0).dirichlet(np.ones(strata), strata))
    x, point = pt.tensor(shape=(3,)), np.array([0.45, 0.3, 0.2])
    params = {"beta": x[0], "sigma": x[1], "gamma": x[2], "N": 1e5, "I0": 10, "contact": contact}
    cost = (seir(range(strata)).solve(params, days=100)["onsets"] ** 2).sum()
    programs = {"solve": [cost], "gradient": [cost, pt.specify_shape(pytensor.grad(cost, x), (3,))]}
    return {
        (strata, name): native_call(Program([x], results), point)
        for name, results in programs.items()
    }


if __name__ == "__main__":
    compiling = {}
    for size in SIZES:
        with tempfile.TemporaryDirectory() as cache:
            script = f"from benchmarks.strata import *; print(seconds_to_compile({size}))"
            compiling[size] = float(in_new_process(script, cache)[1])
    seconds = best_times({key: call for size in SIZES for key, call in calls(size).items()})
    print(
        "| Strata | Matrix entries | Compile, s | Solve, µs | With gradient, µs | Gradient / "
        "solve |\n|---|---|---|---|---|---|"
    )
    for size in SIZES:
        solve, gradient = (1e6 * seconds[size, name] for name in ("solve", "gradient"))
        print(
            f"| {size} | {size**2:,} | {compiling[size]:.1f} | {solve:,.0f} | {gradient:,.0f} | "
            f"{gradient / solve:.1f} |"
        )
    print(f"Compiling 64 strata takes {compiling[64] / compiling[4]:.2f} times as long as 4.")
