"""Simulation-based calibration of the built-in models, for the table in docs/checking.md.

python benchmarks/calibration.py [case ...] [--simulations N] [--workers N] [--plots FOLDER]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayesepi as be


def calendar(days: int, *columns: str) -> pd.DataFrame:
    """Only the dates matter: every value is replaced by a simulated one."""
    return pd.DataFrame(1, pd.date_range("2024-01-02", periods=days), list(columns))


def around(median: float, spread: float) -> object:
    return pm.LogNormal.dist(np.log(median), spread)


def sir() -> dict:
    """The boarding school, with the priors of Grinsztajn et al."""
    return {
        "model": be.models.sir(),
        "data": calendar(14, "in_bed"),
        "params": {
            "beta": pm.TruncatedNormal.dist(2, 1, lower=0),
            "gamma": pm.TruncatedNormal.dist(0.4, 0.5, lower=0),
            "N": 763,
            "I0": 1,
        },
        "observe": {"in_bed": be.Prevalence("I", overdispersion=pm.Exponential.dist(5))},
        "simulations": 200,
    }


def sir_gibbs() -> dict:
    return sir() | {"sampler": "gibbs", "draws": 2000}


def isir() -> dict:
    """The discrete model, seen through its isolated cases and its deaths."""
    return {
        "model": be.models.isir(),
        "data": calendar(40, "active", "deaths"),
        "params": {
            "beta": around(0.4, 0.3),
            "d_iq": pm.Uniform.dist(0.05, 0.4),
            "gamma": pm.Uniform.dist(0.02, 0.1),
            "alpha": pm.Uniform.dist(0.001, 0.01),
            "E0": around(1000, 0.5),
            **{"epsilon": 0.26, "d_ep": 0.3, "d_pq": 0.14},
            **{"I0": 500, "P0": 500, "Q0": 500, "R0": 0, "D0": 0},
        },
        "observe": {
            "active": be.Prevalence("Q", overdispersion=around(0.02, 0.5)),
            "deaths": be.Incidence("deaths", noise="poisson"),
        },
    }


def seir_walk() -> dict:
    """Eight weeks of daily cases, with a step in transmission each week."""
    return {
        "model": be.models.seir(),
        "data": calendar(56, "cases"),
        "params": {
            "beta": be.RandomWalk(around(0.3, 0.3), every=7),
            "I0": around(100, 0.5),
            **{"sigma": 1 / 3, "gamma": 1 / 5, "N": 1e6},
        },
        "observe": {"cases": be.Incidence("onsets", overdispersion=around(0.05, 0.5))},
        "draws": 800,
    }


def surveillance() -> dict:
    """An SIR seen through a survey, test positivity, censored wastewater and delayed deaths."""
    model = be.models.sir()
    model.output("immune", model["R"] / model["N"])
    model.output("infectious", model["I"] / model["N"])
    data = calendar(60, "positive", "load", "deaths").assign(percent=1.5, load=1000.0)
    data.loc[data.index.day % 10 != 0, ["positive", "percent"]] = np.nan
    data.loc[data.index.day % 3 != 0, "load"] = np.nan
    delay = be.Delay("gamma", mean=around(10, 0.2), sd=around(4, 0.2))
    return {
        "model": model,
        "data": data,
        "params": {"beta": around(0.45, 0.15), "gamma": around(0.2, 0.15), "N": 1e5, "I0": 20},
        "observe": {
            "positive": be.Proportion(
                "immune", of=300, specificity=pm.Beta.dist(49, 3), overdispersion=around(0.01, 0.5)
            ),
            "percent": be.Proportion("infectious", percent=True, overdispersion=around(1e-4, 0.5)),
            "load": be.Prevalence("I", noise="gamma", scale=around(0.4, 0.3), below=500),
            "deaths": be.Incidence("infections", noise="poisson", reporting=0.01, delay=delay),
        },
    }


def triangle() -> dict:
    """An SIR's infections by date of report, with a delay that drifts and depends on the weekday."""
    dates = calendar(35, "cases").index
    data = pd.concat(
        pd.DataFrame({"report": dates + pd.Timedelta(days=lag), "cases": 60 // (lag + 1)}, dates)
        for lag in range(10)
    )
    cases = be.Incidence(
        "infections", reported="report", as_of=dates[-1], overdispersion=around(0.03, 0.5)
    )
    return {
        "model": be.models.sir(),
        "data": data,
        "params": {"beta": around(0.3, 0.1), "gamma": 0.2, "N": 1e6, "I0": around(100, 0.3)},
        "observe": {"cases": cases},
    }


def variants() -> dict:
    """Weekly sequences of three variants, with overdispersion."""
    model = be.Model("variants", dims={"variant": ["a", "b", "c"]})
    infected = model.compartments("I")
    growth, first = model.parameters("growth I0", dims="variant")
    model.flow(None, infected, growth * infected, name="onsets")
    model.initial(I=first)
    weekly = calendar(70, "sequences").iloc[6::7].assign(sequences=40)
    growths = {"a": 0.02, "b": around(0.06, 0.3), "c": around(0.04, 0.3)}
    shares = be.Shares("onsets", along="variant", overdispersion=around(0.02, 0.7))
    return {
        "model": model,
        "data": pd.concat(weekly.assign(variant=label) for label in "abc"),
        "params": {"growth": growths, "I0": {"a": 1000, "b": around(50, 0.5), "c": 100}},
        "observe": {"sequences": shares},
    }


def stochastic_sir() -> dict:
    """A small outbreak, which often dies out, seen through half of its infections."""
    return {
        "model": be.models.sir().stochastic(dt=0.5),
        "data": calendar(25, "cases"),
        "params": {"beta": around(0.5, 0.3), "gamma": around(0.25, 0.3), "N": 200, "I0": 3},
        "observe": {
            "cases": be.Incidence("infections", noise="poisson", reporting=pm.Beta.dist(8, 8))
        },
        "tune": 400,
    }


CASES = {
    case.__name__: case
    for case in (sir, isir, seir_walk, sir_gibbs, surveillance, triangle, variants, stochastic_sir)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; by default all")
    parser.add_argument(
        "--simulations", type=int, help="by default 200 for SIR and 100 for the rest"
    )
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--plots", type=Path, help="a folder for the rank plots")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()!r}")
    for name in options.cases or CASES:
        count = {"simulations": options.simulations} if options.simulations else {}
        began = time.process_time()
        result = be.calibration(
            **CASES[name]() | count,
            start="2024-01-01",
            seed=1,
            workers=options.workers,
            progress=False,
        )
        spent = time.process_time() - began
        diverged = (result.fits["divergences"] > 0).sum()
        print(
            f"\n{name}: {spent:.0f} CPU seconds in this process; {diverged} fits with a divergence"
        )
        print(result, flush=True)
        if options.plots:
            options.plots.mkdir(parents=True, exist_ok=True)
            result.plot()[0].figure.savefig(options.plots / f"calibration_{name}.png", dpi=80)


if __name__ == "__main__":
    main()
