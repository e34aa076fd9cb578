"""Figures 2 to 10 of Zhu and Shen (2021), with credible bands, and those that go beside them."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bayesepi as be
from bayesepi.studies import look
from bayesepi.studies.look import new_figure, one_legend
from bayesepi.studies.national import PLOTTED_DRAWS
from bayesepi.studies.national_figures import NAMES, published_line


def _lines(ax: Axes, curves: Mapping[str, pd.Series], title: str, ylabel: str) -> None:
    look.tidy(ax)
    looks = zip(look.COLOURS, ("-", "--", "-.", ":"), strict=False)
    for (label, curve), (colour, dashes) in zip(curves.items(), looks, strict=False):
        ax.plot(curve, color=colour, linestyle=dashes, label=label)
    look.dates_along_x(ax)
    ax.set_ylabel(ylabel)
    if pd.concat(curves).max() >= 1000:
        ax.yaxis.set_major_formatter("{x:,.0f}")
    look.title(ax, title)
    look.legend(ax)


def trend(data: pd.DataFrame) -> Figure:
    figure, axes = new_figure(1, 1, (7.5, 4))
    curves = {
        name.capitalize(): data[name] for name in ("confirmed", "recovered", "active", "deaths")
    }
    _lines(axes[0, 0], curves, "Figure 2: the reported series", "People")
    return figure


def transmission(
    rate: pd.Series, published: pd.Series, refitted: pd.Series, walk: be.Fit
) -> Figure:
    figure, axes = new_figure(1, 2, (5.5, 3.6))
    left, right = axes.flat
    left.plot(rate, "o", color=look.INK, markersize=2, label="Equation 14")
    curves = {"Equation 25": published, "Refitted": refitted}
    _lines(left, curves, "Figure 3: from cumulative cases", "beta (per day)")
    published_line(right, published.to_xarray(), "Equation 25")
    inferred = walk.trajectories(draws=PLOTTED_DRAWS)["beta"]
    be.plot_band(inferred, ax=right, label=NAMES["walk"], title="Inferred", ylabel="beta (per day)")
    return figure


def reported(data: pd.DataFrame, fits: Mapping[str, be.Fit], table_1: be.Estimate) -> Figure:
    figure, axes = new_figure(2, 2, (5.5, 3.6))
    panels = {"R": "recovered", "D": "deaths", "Q": "active", "P": "suspected"}
    runs = {label: fit.trajectories(draws=PLOTTED_DRAWS) for label, fit in fits.items()}
    for number, (ax, (name, column)) in enumerate(zip(axes.flat, panels.items(), strict=True), 4):
        published_line(ax, table_1.trajectories()[name], "Table 1")
        for label, run in runs.items():
            be.plot_band(
                run[name],
                observed=data.get(column),
                ax=ax,
                label=NAMES[label],
                title=f"Figure {number}: {column}" + (", not fitted" if name == "P" else ""),
                ylabel="People",
            )
    one_legend(axes)
    return figure


def hidden(fits: Mapping[str, be.Fit]) -> Figure:
    figure, axes = new_figure(1, 2, (5.5, 3.6))
    titles = {"E": "Figure 8: exposed and free", "I": "Figure 9: infectious and undiagnosed"}
    for label, fit in fits.items():
        run = fit.trajectories(draws=PLOTTED_DRAWS)
        for ax, (name, title) in zip(axes.flat, titles.items(), strict=True):
            be.plot_band(
                run[name], ax=ax, label=NAMES[label], title=title, ylabel="People", log=True
            )
            ax.set_ylim(bottom=1, top=2e5)
    one_legend(axes)
    return figure


def reproduction_number(fits: Mapping[str, be.Fit]) -> Figure:
    figure, axes = new_figure(1, 1, (7.5, 4))
    ax = axes[0, 0]
    ax.axhline(1, color=look.INK, linewidth=0.8, linestyle="--")
    ax.axhline(0.449, color=look.GREY, linewidth=1.2, label="Published, 0.449")
    for label, fit in fits.items():
        rt = fit.rt(draws=PLOTTED_DRAWS)
        be.plot_band(rt, ax=ax, label=NAMES[label], title="Figure 10", ylabel="Reproduction number")
    return figure


def profiles(grid: be.GridSearch) -> Figure:
    figure, axes = new_figure(3, 3, (3.4, 2.3))
    for ax, (name, profile) in zip(axes.flat, grid.profiles.items(), strict=True):
        look.tidy(ax)
        ax.plot(profile / grid.objective, "o-", color=look.COLOURS[0])
        ax.locator_params(axis="x", nbins=4)
        ax.set_xlabel(name)
    figure.supylabel("Least squared error, as a multiple of the best point's", fontsize=10)
    return figure


def baselines(data: pd.DataFrame, curves: Mapping[str, pd.Series]) -> Figure:
    figure, axes = new_figure(1, 1, (7.5, 4))
    axes[0, 0].plot(data["confirmed"], "o", color=look.INK, markersize=2, label="Observed")
    _lines(axes[0, 0], curves, "Confirmed cases by least squares", "People")
    return figure
