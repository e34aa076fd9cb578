"""What it saves to stop the solver only where something changes or is reported.

python -m benchmarks.time_axis [--beside CHECKOUT]

With `--beside`, another checkout runs the jobs that need no `unit=`, turn about with this one. The
first release takes minutes over the forty years.
"""

import argparse
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve()
YEARS = pd.date_range("1981-12-31", periods=40, freq="YE")
ROUNDS = 2


def hiv_fit(unit: str) -> float:
    """CPU seconds for forty yearly counts, from the call of `be.fit` to its return."""
    import pymc as pm

    import bayesepi as be

    m = be.Model("hiv", unit=unit) if unit == "year" else be.Model("hiv")
    years = 1 if unit == "year" else 1 / 365.25
    S, I = m.compartments("S I")
    beta, caution = m.parameters("beta caution")
    share = I / (S + I)
    m.flow(None, S, years * 25_000)
    new = years * beta * pm.math.exp(-caution * share) * S * share
    m.flow(S, I, new, name="infections", infection=True)
    m.flow(S, None, years * S / 40)
    m.flow(I, None, years * I / 10)
    m.initial(S=1e6, I=500)
    run = be.simulate(m, {"beta": 0.5, "caution": 6}, 14_610, "1980-12-31")
    mean = run["infections"].to_series().resample("YE").sum()[YEARS]
    counts = np.random.default_rng(0).negative_binomial(200, 200 / (200 + mean))
    params = {"beta": pm.LogNormal.dist(-1, 1), "caution": pm.LogNormal.dist(1.5, 1)}
    observe = {"y": be.Incidence("infections", period="since_last")}
    data = pd.Series(counts, YEARS, name="y")
    began = time.process_time()
    be.fit(m, data, params, observe, "1980-12-30", draws=1000, seed=1, progress=False, cores=1)
    return time.process_time() - began


def gradient(name: str, days_a_report: int) -> float:
    """Microseconds for a year of a built-in model whose transmission steps each week."""
    import pymc as pm
    from timing import best_times, native_call

    import bayesepi as be

    try:
        from bayesepi.inference.log_density import Density
        from bayesepi.problem.problem import Problem
    except ImportError:  # The first release's layout.
        from bayesepi.inference.density import Density
        from bayesepi.inference.problem import Problem

    model, flow = getattr(be.models, name)(), "onsets" if name == "seir" else "infections"
    truth = {"beta": 0.25, "sigma": 1 / 3, "gamma": 0.2, "N": 1e7, "I0": 100}
    truth = {each: truth[each] for each in model.structure.parameters}
    onsets = be.simulate(model, truth, 364, "2024-01-06")[flow].to_series()[1:]
    data = onsets.rolling(days_a_report).sum()[days_a_report - 1 :: days_a_report].round()
    params = truth | {"beta": be.RandomWalk(pm.LogNormal.dist(-1.4, 0.3), 7, scale=0.05)}
    observe = {flow: be.Incidence(flow, overdispersion=0.01)}
    density = Density(Problem(model.structure, data, params, observe))
    point = np.r_[np.log(0.25), np.random.default_rng(0).normal(0, 0.5, density.size - 1)]
    assert np.isfinite(density.with_gradient(point)[0])
    return 1e6 * best_times({"": native_call(density.gradient_program, point)})[""]


JOBS = {
    "40 years with unit='year', CPU s": lambda: hiv_fit("year"),
    "40 years with rates a day, CPU s": lambda: hiv_fit("day"),
    "SIR's gradient on weekly counts, µs": lambda: gradient("sir", 7),
    "SIR's gradient on daily counts, µs": lambda: gradient("sir", 1),
    "SEIR's gradient on weekly counts, µs": lambda: gradient("seir", 7),
    "SEIR's gradient on daily counts, µs": lambda: gradient("seir", 1),
}


def in_checkout(checkout: Path, job: str) -> float:
    command = [sys.executable, HERE, "--job", job, "--beside", checkout]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--job", choices=JOBS, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.job:
        warnings.simplefilter("ignore")
        sys.path.insert(0, str(given.beside))
        print(JOBS[given.job]())
        return
    for job in JOBS:
        checkouts = [HERE.parents[1], *[given.beside] * (bool(given.beside) and "unit=" not in job)]
        rounds = [[in_checkout(each, job) for each in checkouts] for _ in range(ROUNDS)]
        here, *other = np.min(rounds, axis=0)
        beside = "".join(f"; beside it {x:.3g}, or {x / here:.2f} times" for x in other)
        print(f"{job}: {here:.3g}{beside}", flush=True)


if __name__ == "__main__":
    main()
