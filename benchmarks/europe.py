"""A large pooled model: deaths in eleven countries to 2020-05-04, after Flaxman et al. 2020.

    python -m benchmarks.europe ../shared/data/analyses [--seeds 1 2 3]

It is an SEIR analogue of their renewal model (doi:10.1038/s41586-020-2405-7), fitted with the defaults.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import signal, stats

import bayesepi as be

MEASURES = [
    "schools_universities",
    "self_isolating_if_ill",
    "public_events",
    "lockdown",
    "social_distancing_encouraged",
    "first_measure",
]
STAGE_DAYS = 3.25  # Two stages make a generation time of 6.5 days.


def model(countries: list[str]) -> be.Model:
    m = be.Model("eleven countries", dims={"country": countries})
    S, E, I, R = m.compartments("S E I R")
    R0, N, seed, seeding = m.parameters("R0 N seed seeding", dims="country")
    effect = sum(
        m.parameters(f"{name}_effect") * m.parameters(name, dims="country") for name in MEASURES
    )
    contagion = R0 * pt.exp(-effect) * I / STAGE_DAYS
    m.flow(S, E, S / N * (contagion + seed * seeding), name="infections", infection=True)
    m.flow(E, I, E / STAGE_DAYS)
    m.flow(I, R, I / STAGE_DAYS)
    m.initial(S=N)
    return m


def days_to_death() -> np.ndarray:
    edges = np.arange(91) - 0.5
    stages = [
        np.diff(stats.gamma.cdf(edges, cv**-2, scale=mean * cv**2))
        for mean, cv in ((5.1, 0.86), (17.8, 0.45))
    ]
    shares = signal.convolve(*stages, method="direct")[:90]
    return shares / shares.sum()


def arguments(folder: Path) -> dict:
    countries = pd.read_csv(folder / "europe_countries.csv", index_col="country")
    deaths = pd.read_csv(folder / "europe_deaths.csv", parse_dates=["date"])
    dates = countries[MEASURES[:-1]].apply(pd.to_datetime)
    dates["first_measure"] = dates.min(axis=1)
    totals = deaths.pivot(index="date", columns="country", values="deaths").cumsum()
    tenth = (totals >= 10).idxmax()[countries.index]
    seeded = tenth - pd.Timedelta(days=30)
    days = pd.date_range(seeded.min(), deaths["date"].max(), name="date")

    def since(first: pd.Series) -> pd.DataFrame:
        return pd.DataFrame(
            {country: 1.0 * (days >= date) for country, date in first.items()}, days
        )

    params = {
        "N": countries["population"],
        "R0": be.Pooled(3.28),
        "seed": be.Pooled(pm.LogNormal.dist(np.log(30), 1.5), scale=pm.HalfNormal.dist(1)),
        "seeding": since(seeded) - since(seeded + pd.Timedelta(days=6)),
        **{name: since(dates[name]) for name in MEASURES},
        **{f"{name}_effect": pm.Gamma.dist(1 / 6, 1) for name in MEASURES},
    }
    reports = be.Incidence(
        "infections", delay=days_to_death(), reporting=countries["ifr"], negative="mask"
    )
    return {
        "model": model(list(countries.index)),
        "data": deaths[deaths["date"] >= deaths["country"].map(tenth)],
        "params": params,
        "observe": {"deaths": reports},
        "start": days[0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    for seed in options.seeds:
        began = time.perf_counter()
        fit = be.fit(**arguments(options.folder), seed=seed, progress=False)
        seconds = time.perf_counter() - began
        infected = fit.trajectories(draws=400)["infections"].sum(("date", "country")).median()
        cut = 1 - np.exp(-fit.posterior["lockdown_effect"].median())
        print(
            f"Seed {seed}: {seconds:.0f} s. {fit.verdict} {infected / 1e6:.1f} million infected; "
            f"lockdown cut transmission by {cut:.0%}.",
            flush=True,
        )


if __name__ == "__main__":
    main()
