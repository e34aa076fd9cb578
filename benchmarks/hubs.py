"""Backtest the many-location recipe on three seasons, beside the hubs' ensembles.

    python benchmarks/hubs.py ../shared/data/hubs

Each forecast has only the table as it stood on its date, and the earlier versions of that table. It is
scored on the targets that the hub scored, at FluSight's 23 quantiles.
"""

import argparse
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesepi as be

SEASONS = {
    "Flu 2023-24": ("flu", "2023-08-01", "2024-07-31"),
    "Flu 2024-25": ("flu", "2024-08-01", "2025-08-31"),
    "COVID-19 2024-25": ("covid", "2024-08-01", "2025-08-31"),
}
LEVELS = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"location": str}, parse_dates=["as_of", "date"])


@cache
def vintages(path: Path) -> dict[pd.Timestamp, pd.DataFrame]:
    rows = read(path).sort_values("as_of", kind="stable")
    return {
        date: rows[rows["as_of"] <= date]
        .drop_duplicates(["date", "location"], keep="last")
        .pivot(index="date", columns="location", values="value")
        for date in rows["as_of"].unique()
    }


def scored(job: tuple[argparse.Namespace, str, pd.DataFrame]) -> tuple[pd.DataFrame, list[str]]:
    """One date's targets, with our score and coverage and the seconds taken; and any warnings."""
    options, virus, targets = job
    as_of, every = targets["as_of"].iloc[0], vintages(options.data / f"{virus}_revisions.csv")
    people = pd.read_csv(
        options.data / "locations.csv", dtype={"location": str}, index_col="location"
    )
    table = every[as_of][options.locations or list(every[as_of])]
    given = {"vintages": {date: each for date, each in every.items() if date < as_of}}
    given |= dict.fromkeys(options.without)
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecast = be.recipes.respiratory(
            table, people["population"], seed=as_of.toordinal(), **given
        )
    seconds = time.perf_counter() - began
    quantiles = forecast.quantiles(LEVELS).set_index("location", append=True)[LEVELS].round()
    ours = quantiles.loc[pd.MultiIndex.from_frame(targets[["date", "location"]])].to_numpy().T
    actual = targets["actual"].to_numpy()
    return targets.assign(
        recipe=be.scores.wis(ours, actual, levels=LEVELS),
        coverage_50=(ours[6] <= actual) & (actual <= ours[16]),
        coverage_90=(ours[2] <= actual) & (actual <= ours[20]),
        seconds=seconds,
    ), [str(each.message) for each in caught]


def compared(rows: pd.DataFrame) -> dict[str, float]:
    """Geometric means over locations of the WIS over the baseline's, on the targets that each has."""
    result = {}
    for model in rows.columns.intersection(["recipe", "ensemble", "flusion"]):
        sums = (
            rows.dropna(subset=[model, "baseline"]).groupby("location")[[model, "baseline"]].sum()
        )
        result[model] = np.exp(np.log(sums[model] / sums["baseline"]).mean())
    return result | dict(rows[["coverage_50", "coverage_90", "seconds"]].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--locations", nargs="+", help="forecast from a table of these alone")
    parser.add_argument(
        "--without", nargs="+", default=[], choices=["vintages", "holiday", "season_peak"]
    )
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--scores", type=Path, help="save every target's score as this CSV")
    options = parser.parse_args()
    seasons, said = {}, Counter[str]()
    with ProcessPoolExecutor(options.workers) as pool:
        for season, (virus, first, last) in SEASONS.items():
            targets = read(options.data / f"{virus}_scores.csv")
            targets = targets[targets["as_of"].between(first, last) & (targets["location"] != "US")]
            targets = targets[targets["location"].isin(options.locations or targets["location"])]
            jobs = [(options, virus, each) for _, each in targets.groupby("as_of")]
            parts, messages = zip(*pool.map(scored, jobs), strict=True)
            seasons[season] = pd.concat(parts)
            said.update(message for each in messages for message in each)
    print(
        pd.DataFrame({name: compared(rows) for name, rows in seasons.items()}).round(3).to_string()
    )
    print(f"{said.total()} warnings.")
    if options.scores:
        pd.concat(seasons, names=["season"]).to_csv(options.scores)
        options.scores.with_suffix(".txt").write_text("\n".join(said))


if __name__ == "__main__":
    main()
