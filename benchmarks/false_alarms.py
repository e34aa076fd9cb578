"""How often the checks of the data alarm on clean series, and how often they find a planted fault.

python -m benchmarks.false_alarms [--series 200] [--first-seed 3000]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

import bayesepi as be

CHECKS = ("input", "outliers", "start", "prior_conflict")
# What the last reports are multiplied by.
FAULTS = {
    "none": [1.0],
    "a tenfold backlog on the last report but one": [10, 1.0],
    "three last reports at 30%": [0.3] * 3,
    "the last report at 50%": [0.5],
    "five reports at 50%, and a sixth that catches up": [0.5] * 5 + [3.5, 1.0],
}


def clean_series(rng: np.random.Generator) -> tuple[pd.Series, bool, float]:
    """Onsets of an SEIR whose transmission wanders, whether they have a weekly pattern, and N."""
    form = rng.choice(["daily", "weekdays", "weekly", "outbreak"])
    days = int(rng.integers(15, 45) if form == "outbreak" else rng.integers(40, 160))
    days = days * 2 // 7 * 7 if form == "weekly" else days
    dates = pd.date_range("2024-01-01", periods=days + 15)
    # An outbreak rises and falls within weeks, as it runs out of susceptibles.
    first, people = (
        (rng.uniform(0.8, 1.2), 2e4) if form == "outbreak" else (rng.uniform(0.2, 0.32), 1e7)
    )
    infectious = 10 ** rng.uniform(0.7, 1.5 if form == "outbreak" else 3.7)
    weekly_beta = np.cumsum([np.log(first), *rng.normal(0, 0.08, len(dates) // 7)])
    beta = np.exp(np.interp(np.arange(len(dates)) / 7, range(len(weekly_beta)), weekly_beta))
    truth = {"beta": pd.Series(beta, dates), "sigma": 1 / 3, "gamma": 0.2, "N": people}
    run = be.simulate(be.models.seir(), truth | {"I0": infectious}, days + 14, dates[0])
    mean = run["onsets"].to_series()[15:]
    if form == "weekdays":
        mean *= rng.lognormal(0, 0.3, 7)[pd.DatetimeIndex(mean.index).dayofweek]
    elif form == "weekly":
        mean = mean.rolling(7).sum()[6::7]
    size = 10 ** rng.uniform(0.5, 2.7)
    counts = rng.negative_binomial(size, size / (size + mean))
    return pd.Series(counts, mean.index, name="cases"), form == "weekdays", people


def alarms(seed: int, factors: list[float]) -> set[str]:
    cases, weekday, people = clean_series(np.random.default_rng(seed))
    cases.iloc[-len(factors) :] = (cases.iloc[-len(factors) :] * factors).round().astype(int)
    walk = be.RandomWalk(pm.LogNormal.dist(-1, 0.7), smooth=True)
    params = {
        "beta": walk,
        "sigma": 1 / 3,
        "gamma": 0.2,
        "N": people,
        "I0": pm.LogNormal.dist(5, 2.5),
    }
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
        return {f"{x.check}, {x.level}" for x in fit.check() if x.check in CHECKS} | (
            {"other modes"} if fit.attrs["other_modes"] else set()
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=3000)
    given = parser.parse_args()
    for fault, factors in FAULTS.items():
        series = given.series if fault == "none" else given.series // 4
        seeds = range(given.first_seed, given.first_seed + series)
        jobs = {seed: partial(alarms, seed, factors) for seed in seeds}
        outcomes = list(be.run_jobs(jobs, progress=False))
        print(f"Fault: {fault}; {series} series")
        for alarm in sorted({each for x in outcomes for each in x.value or ()}):
            raised = sorted(x.key for x in outcomes if alarm in (x.value or ()))
            print(f"  {alarm}: {len(raised)} {raised}", flush=True)
        for outcome in outcomes:
            if not outcome.ok:
                print(f"  seed {outcome.key} failed: {outcome.error}", flush=True)


if __name__ == "__main__":
    main()
