"""Each hand-written fast path, on and off, on the job that it exists for.

python -m benchmarks.shortcuts

One that gains under a fifth is not worth its code.
"""

# ruff: noqa: E402
import os
import tempfile
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from unittest.mock import patch

# The variants must not be mistaken for one another, or be left in the user's cache.
CACHE = tempfile.TemporaryDirectory()
os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={CACHE.name}"

import numpy as np
import pandas as pd
import pymc as pm

import bayesepi as be
from bayesepi.compiler import codegen, native, special
from bayesepi.inference.log_density import Density
from bayesepi.inference.point import grid_search
from bayesepi.problem.problem import Problem
from bayesepi.solver.steppers import tsit5
from bayesepi.solver.vm import interpreter

from . import grid, strata
from .timing import best_times, native_call

YEAR = pd.DataFrame(
    {"cases": np.random.default_rng(0).poisson(200, 365)}, pd.date_range("2024-01-01", periods=365)
)


def combine_in_a_loop(out, count, weights, vectors):
    for i in range(count):
        total = 0.0
        for k in range(len(weights)):
            total += weights[k] * vectors[k][i]
        out[i] = total


def gradient(model: be.Model, params: dict, data: pd.DataFrame) -> Callable:
    params = {
        "beta": pm.LogNormal.dist(),
        "sigma": 1 / 3,
        "gamma": 0.2,
        "N": 1e7,
        "I0": 1000,
    } | params
    density = Density(Problem(model.structure, data, params, {"cases": be.Incidence("onsets")}))
    return native_call(density.gradient_program, np.array([np.log(0.21), -2.0]))


def daily_counts() -> Callable:
    return gradient(be.models.seir(), {}, YEAR)


def counts_by_stratum() -> Callable:
    data = pd.concat([YEAR.assign(age=age) for age in range(16)])
    return gradient(strata.seir(range(16)), {"contact": 1 / 16}, data)


def solve_of(count: int) -> Callable:
    return strata.calls(count)[count, "gradient"]


def compiled_afresh(job: Callable[[], Callable], change: AbstractContextManager) -> tuple:
    """A job's call, with the machine that it runs on, which must outlive it."""
    interpreter.compiled.cache_clear()
    with change, patch.object(native, "source_digest", lambda *_: uuid.uuid4().hex):
        return job(), interpreter.compiled()


def main() -> None:
    plain_loop = native.jit_internal(combine_in_a_loop, inline=True)
    no_special = patch.dict(special.ORDINARY, clear=True)
    no_combine = patch.object(tsit5, "combine", plain_loop)
    no_product = patch.object(codegen.Writer, "_matrix_times_vector", lambda *_: None)
    cases = {
        "special: a year of daily counts": (daily_counts, no_special),
        "special: the same in 16 strata": (counts_by_stratum, no_special),
        "simd.combine: 4 strata": (partial(solve_of, 4), no_combine),
        "simd.combine: 16 strata": (partial(solve_of, 16), no_combine),
        "simd.matrix_product: 16 strata": (partial(solve_of, 16), no_product),
    }
    for label, (job, switched_off) in cases.items():
        on, off = (compiled_afresh(job, change) for change in (nullcontext(), switched_off))
        seconds = best_times({"on": on[0], "off": off[0]}, rounds=100)
        print(f"{label}: {seconds['off'] / seconds['on']:.2f} times as long without it")
    grid.search(1)
    with_it = grid.search(20, cores=1)[1]
    with patch.object(grid_search, "_MIN_POINTS_IN_LOCKSTEP", np.inf):
        without = grid.search(20, cores=1)[1]
    print(f"grid_simd: 200,000 points of ISIR: {with_it / without:.2f} times as long without it")


if __name__ == "__main__":
    main()
