"""The page of `bayesepi forecast`, for looking a submission over before it is sent."""

from dataclasses import replace

import pandas as pd
import xarray as xr

import bayesepi as be

_WEEKS_SHOWN = 20


def page(
    title: str,
    opening: str,
    cautions: list[str],
    forecast: "be.Forecast",
    table: pd.DataFrame,
    names: pd.Series,
) -> "be.Report":
    """The tables are read off the submission, so they show what is sent. `names` are by code."""
    is_weekly, kind = table["horizon"].notna(), table["output_type"]
    sections = [be.Report("Warnings", *cautions)] if cautions else []
    sections.append(be.Report("Plots", _recent(forecast, names)))

    def section(heading: str, text: str, cells: pd.DataFrame) -> None:
        cells = cells.loc[names.index.intersection(cells.index, sort=False)]
        cells = cells.rename(index=names).rename_axis(index="Location", columns=None)
        sections.append(be.Report(heading, text, cells))

    by_week = ["location", "target_end_date"]
    weeks = _intervals(table[is_weekly & (kind == "quantile")], by_week).unstack()
    last = forecast.observed["value"].isel(date=-1).to_series()
    weeks.insert(0, "Last reported", last.map(lambda x: "unknown" if pd.isna(x) else f"{x:,.0f}"))
    section("Admissions", "Medians and 90% intervals, by the week's last day.", weeks)
    if len(changes := table[is_weekly & (kind == "pmf")]):
        section(
            "Rate changes",
            "The likeliest category of change since the week before the reference date.",
            _likeliest(changes, by_week).unstack(),
        )
    if len(peaks := table[~is_weekly]):
        columns = {
            "Size": _intervals(peaks[peaks["output_type"] == "quantile"], ["location"]),
            "Week": _likeliest(peaks[peaks["output_type"] == "pmf"], ["location"]),
        }
        text = "The median size with its 90% interval, and the likeliest week. Not backtested."
        section("Peak", text, pd.DataFrame(columns))
    return be.Report(title, opening, *sections)


def _recent(forecast: "be.Forecast", names: pd.Series) -> "be.Forecast":
    """Years of data would leave the forecast a sliver of each plot."""

    def named(values: xr.Dataset) -> xr.Dataset:
        values = values[["value"]].sel(location=names.index.tolist())
        return values.assign_coords(location=names.tolist()).rename(value="Admissions")

    return replace(
        forecast,
        draws=named(forecast.draws),
        observed=named(forecast.observed.isel(date=slice(-_WEEKS_SHOWN, None))),
        columns={"Admissions": forecast.columns["value"]},
        history=None,
    )


def _intervals(rows: pd.DataFrame, by: list[str]) -> pd.Series:
    levels = rows.pivot(index=by, columns="output_type_id", values="value")
    return levels.apply(
        lambda x: f"{x[0.5]:,.0f} ({x[0.05]:,.0f}\N{EN DASH}{x[0.95]:,.0f})", axis=1
    )


def _likeliest(rows: pd.DataFrame, by: list[str]) -> pd.Series:
    top = rows.loc[rows.groupby(by)["value"].idxmax()].set_index(by)
    return top["output_type_id"].str.replace("_", " ") + top["value"].map(" ({:.0%})".format)
