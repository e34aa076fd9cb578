"""Backtest `be.recipes.respiratory` on the FluSight hub's vintages, beside the hub's own forecasts.

    python benchmarks/flusight.py ../shared/data/flusight --folder flusight-forecasts

The data folder holds vintages/, truth.csv, locations.csv and hub_forecasts.csv. A forecast from the
vintage of one Saturday has the next as its reference date, so 7 to 28 days ahead are horizons 0 to 3.
"""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayesepi as be

# The recipe's settings were chosen on these. The other locations played no part.
TUNED_ON = ["06", "36", "50"]
TARGET = ["location", "origin", "date"]


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"location": str}, usecols=["date", "location", "value"])


def hub_scores(data: Path, targets: pd.DataFrame) -> pd.DataFrame:
    """The hub's baseline and ensemble, scored on the same targets."""
    dates = ["reference_date", "target_end_date"]
    hub = pd.read_csv(data / "hub_forecasts.csv", dtype={"location": str}, parse_dates=dates)
    hub["origin"], hub["date"] = hub["reference_date"] - pd.Timedelta(weeks=1), hub[dates[1]]
    scores = {}
    for model, rows in hub.groupby("model"):
        quantiles = rows.pivot(index=TARGET, columns="quantile", values="value").loc[targets.index]
        scores[f"hub_{model}"] = be.scores.wis(
            quantiles.to_numpy().T, targets["actual"].to_numpy(), levels=quantiles.columns
        )
    return pd.DataFrame(scores, targets.index)


def compared(rows: pd.DataFrame) -> dict[str, float]:
    """Geometric means over locations of the mean WIS over the hub baseline's, and our coverage."""
    means = rows.groupby("location")[["wis", "hub_ensemble", "baseline_wis", "hub_baseline"]].mean()
    ratios = np.exp(np.log(means.div(means["hub_baseline"], axis=0)).mean())
    return {
        "recipe": ratios["wis"],
        "ensemble": ratios["hub_ensemble"],
        "persistence": ratios["baseline_wis"],
        **rows[["coverage_50", "coverage_90"]].mean(),
        "targets": len(rows),
    }


def earlier_season(forecast: Callable[..., be.Forecast], data: Path, workers: int | None) -> None:
    """2022-23, which peaked early and has no past season, on final values and against persistence."""
    origins = pd.date_range("2022-10-08", periods=10, freq="21D")
    table = read(data / "truth.csv")
    result = be.backtest(forecast, table, by="location", origins=origins, seed=1, workers=workers)
    print(result.summary("location")[["skill", "coverage_90"]].round(3), result, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--folder", type=Path, help="keep the forecasts here, and resume from it")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--plot", type=Path, help="save skill and calibration as this image")
    parser.add_argument("--earlier-season", action="store_true", help="test on 2022-23 instead")
    options = parser.parse_args()
    locations = pd.read_csv(options.data / "locations.csv", dtype={"location": str})
    population = locations.set_index("location")["population"]

    def forecast(data: pd.DataFrame, group: str, seed: int) -> be.Forecast:
        return be.recipes.respiratory(data["value"], population[group], weeks=4, seed=seed)

    if options.earlier_season:
        earlier_season(forecast, options.data, options.workers)
        return
    began = time.monotonic()
    result = be.backtest(
        forecast,
        options.data / "vintages",
        actual=options.data / "truth.csv",
        read=read,
        by="location",
        days=28,
        seed=1,
        folder=options.folder,
        workers=options.workers,
    )
    seconds = time.monotonic() - began
    scores = result.score().set_index(TARGET)
    scores = scores.join(hub_scores(options.data, scores)).reset_index()
    tuned = scores["location"].isin(TUNED_ON)
    parts = {"all": scores, "tuned on": scores[tuned], "held out": scores[~tuned]}
    parts |= {f"location {code}": rows for code, rows in scores.groupby("location")}
    parts |= {f"horizon {days // 7 - 1}": rows for days, rows in scores.groupby("horizon")}
    table = pd.DataFrame({name: compared(rows) for name, rows in parts.items()}).T
    print(table.astype({"targets": int}).round(3).to_string())
    print(
        f"{len(result.forecasts)} forecasts ({len(result.reused)} reused, {len(result.failures)} "
        f"failed) in {seconds:.0f} s with {options.workers or os.cpu_count()} workers."
    )
    if options.plot:
        result.plot()[0].figure.savefig(options.plot)


if __name__ == "__main__":
    main()
