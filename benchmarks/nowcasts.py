"""Nowcasts of German hospital admissions in 2021, against their final totals and the chain ladder.

python -m benchmarks.nowcasts PATH/germany_triangle.csv
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayesepi as be

# Every sixth day, so that each weekday has its turn, up to the last whose counts are final.
ORIGINS = pd.date_range("2021-05-31", "2021-10-22", freq="6D")
DAYS = 7
PARAMS = {
    "beta": be.RandomWalk(pm.LogNormal.dist(np.log(0.2), 0.5)),
    "sigma": be.Assumed(1 / 3),
    "gamma": be.Assumed(1 / 5),
    "N": 83e6,
    "I0": pm.LogNormal.dist(np.log(5000), 1),
}


def chain_ladder(table: pd.DataFrame, origin: pd.Timestamp, dates: int | None) -> pd.Series:
    """Each lag's factor is from the last so many `dates` that have reached it, or from all."""
    known = table[table["report_date"] <= origin]
    lags = (known["report_date"] - known["date"]).dt.days
    so_far = known.pivot_table("admissions", "date", lags).cumsum(axis=1)
    for lag in so_far.columns[1:]:
        pairs = so_far[[lag - 1, lag]][so_far.index <= origin - pd.Timedelta(days=lag)]
        before, after = pairs.tail(dates or len(pairs)).sum()
        so_far[lag] = so_far[lag].fillna(so_far[lag - 1] * after / before)
    return so_far.iloc[-DAYS:, -1]


def at(table: pd.DataFrame, origin: pd.Timestamp, weekday: bool, cores: int) -> dict:
    given = be.Incidence("onsets", reported="report_date", as_of=origin, weekday=weekday)
    began = time.perf_counter()
    arguments = be.models.seir(), table, PARAMS, {"admissions": given}, "2021-03-22"
    fit = be.fit(*arguments, seed=1, progress=False, cores=cores)
    draws = fit.nowcast().draws["admissions"].isel(date=slice(-DAYS, None))
    seconds = time.perf_counter() - began
    final = table.groupby("date")["admissions"].sum().loc[draws.indexes["date"]].to_numpy()
    low, median, high = draws.quantile([0.05, 0.5, 0.95], ("chain", "draw")).to_numpy()
    week = draws.sum("date").quantile([0.05, 0.5, 0.95]).to_numpy()
    row = {"week": week[1] / final.sum() - 1, "days": np.abs(median / final - 1).mean()}
    for name, dates in (("ladder", None), ("recent ladder", 28)):
        ladder = chain_ladder(table, origin, dates).to_numpy()
        row[f"{name}, week"] = ladder.sum() / final.sum() - 1
        row[f"{name}, days"] = np.abs(ladder / final - 1).mean()
    return row | {
        "week held": week[0] <= final.sum() <= week[2],
        "days held": ((low <= final) & (final <= high)).mean(),
        "converged": fit.convergence.converged,
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--no-weekday", action="store_true", help="leave out weekday=True")
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    table = pd.read_csv(options.file, parse_dates=["date", "report_date"])
    warnings.simplefilter("ignore", be.FitWarning)  # Of holidays, mostly.
    rows = {}
    for origin in ORIGINS:
        rows[origin] = at(table, origin, not options.no_weekday, options.cores)
        print(
            f"{origin:%Y-%m-%d}",
            {k: round(float(x), 3) for k, x in rows[origin].items()},
            flush=True,
        )
    results = pd.DataFrame(rows).T.astype(float)
    print(f"\nOver {len(results)} dates, the mean absolute value:\n{results.abs().mean().round(3)}")
    print(f"The longest took {results['seconds'].max():.0f} s.")


if __name__ == "__main__":
    main()
