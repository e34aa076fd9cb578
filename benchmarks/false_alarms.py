"""How often the checks of the data alarm on clean series, and how often they find a planted fault.

python -m benchmarks.false_alarms [--series 200]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

import bayesepi as be

CHECKS = ("input", "outliers")


def clean_series(rng: np.random.Generator) -> tuple[pd.Series, bool]:
    """Onsets of an SEIR whose transmission wanders, and whether they have a weekly pattern."""
    days, form = int(rng.integers(40, 160)), rng.choice(["daily", "weekdays", "weekly"])
    days = days * 2 // 7 * 7 if form == "weekly" else days
    dates = pd.date_range("2024-01-01", periods=days + 15)
    weekly_beta = np.cumsum([np.log(rng.uniform(0.2, 0.32)), *rng.normal(0, 0.08, len(dates) // 7)])
    beta = np.exp(np.interp(np.arange(len(dates)) / 7, range(len(weekly_beta)), weekly_beta))
    truth = {"beta": pd.Series(beta, dates), "sigma": 1 / 3, "gamma": 0.2, "N": 1e7}
    run = be.simulate(
        be.models.seir(), truth | {"I0": 10 ** rng.uniform(0.7, 3.7)}, days + 14, dates[0]
    )
    mean = run["onsets"].to_series()[15:]
    if form == "weekdays":
        mean *= rng.lognormal(0, 0.3, 7)[pd.DatetimeIndex(mean.index).dayofweek]
    elif form == "weekly":
        mean = mean.rolling(7).sum()[6::7]
    size = 10 ** rng.uniform(0.5, 2.7)
    counts = rng.negative_binomial(size, size / (size + mean))
    return pd.Series(counts, mean.index, name="cases"), form == "weekdays"


def alarms(seed: int, factors: list[float]) -> set[str]:
    cases, weekday = clean_series(np.random.default_rng(seed))
    cases.iloc[-len(factors) :] = (cases.iloc[-len(factors) :] * factors).round().astype(int)
    walk = be.RandomWalk(pm.LogNormal.dist(-1.2, 0.5), smooth=True)
    params = {"beta": walk, "sigma": 1 / 3, "gamma": 0.2, "N": 1e7, "I0": pm.LogNormal.dist(5, 2.5)}
    observe = {"cases": be.Incidence("onsets", weekday=weekday)}
    with warnings.catch_warnings(action="ignore"):
        fit = be.fit(
            be.models.seir(),
            cases,
            params,
            observe,
            "2024-01-01",
            sampler="laplace",
            draws=100,
            seed=seed,
            progress=False,
        )
        return {each.check for each in fit.check() if each.check in CHECKS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    count = parser.parse_args().series
    for factors, series in (([1.0], count), ([10, 1.0], count // 4), ([0.3] * 3, count // 4)):
        jobs = {seed: partial(alarms, seed, factors) for seed in range(series)}
        outcomes = list(be.run_jobs(jobs, progress=False))
        print(f"The last reports times {factors}, {series} series:")
        for check in CHECKS:
            seeds = sorted(x.key for x in outcomes if x.ok and check in (x.value or ()))
            print(f"  {check}: {len(seeds)} {seeds}")
        for outcome in outcomes:
            if not outcome.ok:
                print(f"  seed {outcome.key} failed: {outcome.error}", flush=True)


if __name__ == "__main__":
    main()
