"""Figures 3 and 4 of Wei et al. 2020, with bands: a column for each region, a row for each method."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

import bayesepi as be
from bayesepi.studies.look import new_figure

_DRAWS = 1000


def draw(
    rows: Mapping[str, Mapping[str, be.Fit]], titles: Mapping[str, str], end: str, path: Path
) -> None:
    """The posterior predictive of cumulative cases by each method, then the first's daily cases."""
    figure, axes = new_figure(len(rows) + 1, len(titles))
    for column, (region, title) in enumerate(titles.items()):
        reported = be.datasets.china_regions(region)["cumulative"]
        fits = {method: by_region[region] for method, by_region in rows.items()}
        method, first = next(iter(fits.items()))
        last = first.data.index[-1]
        days = (pd.Timestamp(end) - last).days
        be.plot_band(
            first.trajectories(days, draws=_DRAWS)["confirmed"][..., 1:],
            observed=reported.diff(),
            ax=axes[-1, column],
            title=f"{title} ({method})",
            ylabel="Confirmed per day, without noise",
        )
        for ax, (method, fit) in zip(axes[:, column], fits.items(), strict=False):
            be.plot_band(
                _predicted_totals(fit, days),
                observed=reported,
                ax=ax,
                title=f"{title} ({method})",
                ylabel="Cumulative confirmed",
            )
        for ax in axes[:, column]:
            ax.axvspan(last + pd.Timedelta(hours=12), pd.Timestamp(end), color="0.92", zorder=0)
    figure.suptitle(f"SEIR+CAQ fitted to {last:%Y-%m-%d}; the grey days are forecast")
    be.write(figure, path)


def _predicted_totals(fit: be.Fit, days: int) -> xr.DataArray:
    """One unbroken curve a draw, over the fitted dates and `days` more."""
    past, ahead = (
        each.draws["cumulative"]
        for each in (fit.predict(draws=_DRAWS), fit.forecast(days, draws=_DRAWS))
    )
    if fit.observe["cumulative"].fit == "increments":
        # Such a forecast goes on from the last report, which may be below the fitted total.
        ahead = ahead - fit.data["cumulative"].iloc[-1] + past.isel(date=-1, drop=True)
    return xr.concat([past, ahead], "date")
