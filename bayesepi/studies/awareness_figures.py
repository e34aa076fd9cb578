"""Figures 2 to 7 of Arino et al. (2022), carrying the posterior's uncertainty."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import bayesepi as be
from bayesepi.studies import look
from bayesepi.studies.look import new_figure, one_legend
from bayesepi.studies.national import PLOTTED_DRAWS
from bayesepi.studies.national_figures import published_line

_PANEL = (5.5, 3.6)
_UNDETECTED = "Undetected (% of current infections)"


def reported(data: pd.DataFrame, fit: be.Fit, table_iv: be.Estimate) -> Figure:
    def columns(run: xr.Dataset) -> xr.Dataset:
        return run.assign(confirmed=1 + run["detected"].cumsum("date")).sel(date=data.index)

    figure, axes = new_figure(1, 2, _PANEL)
    run = columns(fit.trajectories(draws=PLOTTED_DRAWS))
    titles = {"confirmed": "Figure 2a: cumulative cases", "active": "Figure 2b: active cases"}
    for ax, (column, title) in zip(axes.flat, titles.items(), strict=True):
        published_line(ax, columns(table_iv.trajectories())[column], "Table IV")
        be.plot_band(run[column], observed=data[column], ax=ax, title=title, ylabel="People")
    one_legend(axes[:, ::-1])
    return figure


def undetected(fit: be.Fit, table_iv: be.Estimate) -> Figure:
    figure, axes = new_figure(1, 1, (7.5, 4))
    published_line(axes[0, 0], 100 * table_iv.trajectories()["undetected_share"], "Table IV")
    share = 100 * fit.trajectories(draws=PLOTTED_DRAWS)["undetected_share"]
    be.plot_band(share, ax=axes[0, 0], title="Figure 3", ylabel=_UNDETECTED)
    return figure


def screening(scenarios: Mapping[str, xr.Dataset]) -> Figure:
    figure, axes = new_figure(1, 2, _PANEL)
    left, right = axes.flat
    for label, run in scenarios.items():
        run = run.sel(date=slice("2020-01-10", "2020-04-30"))
        title = "Figure 4a: by the date that screening turns intense"
        be.plot_band(run["active"], ax=left, label=label, title=title, ylabel="Active cases")
        be.plot_band(100 * run["undetected_share"], ax=right, title="Figure 4b", ylabel=_UNDETECTED)
    one_legend(axes)
    return figure


def curves(by_epsilon: xr.DataArray, by_alpha: xr.DataArray) -> Figure:
    figure, axes = new_figure(1, 2, _PANEL)
    panels = {"Figure 5a: protection": by_epsilon, "Figure 5b: detection": by_alpha}
    for ax, (title, swept) in zip(axes.flat, panels.items(), strict=True):
        be.plot_sweep(swept.sel(date=slice("2020-01-10", None)), ax, label="Active cases")
        look.title(ax, title)
    return figure


def maps(
    plane: xr.DataArray, zoom: xr.DataArray, table_iv: Mapping[str, float], *, log: bool
) -> Figure:
    """The median peak, and below it how many times its 95% point is its 5% point."""
    figure, axes = new_figure(2, 2, _PANEL)
    number = 7 if log else 6
    panels = {f"Figure {number}a": plane, f"Figure {number}b: near the fit": zoom}
    for (above, below), (title, peaks) in zip(axes.T, panels.items(), strict=True):
        be.plot_sweep(peaks, above, log=log, label="Peak of active cases")
        point = (table_iv["epsilon"], table_iv["alpha_r"])
        above.plot(*point, "*", color=look.COLOURS[1], markersize=10, label="Table IV")
        look.title(above, title)
        look.legend(above)
        low, high = peaks.quantile([0.05, 0.95], ["chain", "draw"])
        spread = (high / low).expand_dims(["chain", "draw"])
        be.plot_sweep(spread, below, log=True, label="95% point / 5% point")
        figure.axes[-1].set_ylabel("95% point / 5% point")
        look.title(below, "Its posterior uncertainty")
    return figure


def cheapest_mix(plans: Mapping[float, be.Plan], limit: float) -> Figure:
    """The plans by relative cost, and cost against risk for the middle one."""
    figure, axes = new_figure(1, 2, _PANEL)
    left, right = axes.flat
    names = {"detection": "Detection (a day)", "protection": "Protection (share of risk avoided)"}
    for (name, label), colour in zip(names.items(), look.COLOURS, strict=False):
        values = [plan.values[name] for plan in plans.values()]
        left.semilogx(list(plans), values, "o-", color=colour, label=label)
    left.set_xticks(list(plans), [f"{cost:g}" for cost in plans])
    left.minorticks_off()
    left.set(xlabel="Relative cost of detection (ours, not the paper's)", ylim=(0, 1))
    look.tidy(left)
    look.title(left, f"Cheapest mix for under {limit:,} infected, with probability 90%")
    look.legend(left)
    middle = list(plans)[(len(plans) - 1) // 2]
    plans[middle].plot(right)
    look.title(right, f"At a relative cost of {middle:g}")
    return figure
