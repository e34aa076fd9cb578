"""Plots of a summary over the values of one or two swept parameters."""

import itertools

import matplotlib as mpl
import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from bayesepi._errors import InputError
from bayesepi._types import SAMPLE, AxesArgument, Panels
from bayesepi.reporting import bands, style
from bayesepi.timeline.moments import moments_of, time_dim

# Ordered by lightness, so it reads the same in every kind of colour blindness.
_ORDERED_COLOURS = "viridis"
_MAX_IN_LEGEND = 10


def plot_sweep(
    result: xr.DataArray, ax: AxesArgument = None, *, log: bool = False, label: str | None = None
) -> Panels:
    """A band, a family of curves or a map, for each stratum."""
    dims = list(map(str, result.dims)) if isinstance(result, xr.DataArray) else []
    swept = [dim for dim in dims if "swept" in result[dim].attrs]
    if not swept or not set(SAMPLE) <= set(dims):
        raise InputError("be.plot_sweep draws what be.sweep returns, with its chains and draws.")
    along = time_dim(result)
    is_over_time = along in dims and along not in swept
    if len(swept) == 2 and (is_over_time or min(result.sizes[dim] for dim in swept) < 2):
        raise InputError(
            "A map needs one number a draw at two or more values of each parameter. Pick one date "
            "or one value with .sel() first."
        )
    dated = result.dtype.kind == "M"
    if dated and log:
        raise InputError("Dates have no logarithm. Leave out log=True.")
    if dated:
        result = result.copy(data=mdates.date2num(result.to_numpy()))
    elif result.dtype.kind == "m":
        result = result / np.timedelta64(1, "D")
    label = label or ("Date" if dated else str(result.name or "Summary"))
    others = [dim for dim in dims if dim not in (*SAMPLE, along, *swept)]
    strata: list[bands.Stratum] = [
        dict(zip(others, labels, strict=True))
        for labels in itertools.product(*(result[dim].to_numpy() for dim in others))
    ]
    axes = style.panels(len(strata), ax)
    for panel, stratum in zip(axes, strata, strict=True):
        draws = result.sel(stratum).sortby(swept)
        if len(swept) == 2:
            _draw_map(panel, draws, swept, label, log=log, dated=dated)
        elif is_over_time:
            _draw_curves(panel, draws, swept[0], label, log=log)
        else:
            _draw_band(panel, draws, swept[0], label, log=log, dated=dated)
        style.label_axes(panel, title=bands.title_for(None, stratum))
    return style.drawn_on(axes)


def _as_dates(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    axis.set_major_formatter(mdates.DateFormatter("%d %b %Y"))


def _draw_band(
    ax: Axes, draws: xr.DataArray, name: str, label: str, *, log: bool, dated: bool
) -> None:
    values = bands.draw_band(ax, draws, along=name)
    if dated:
        _as_dates(ax.yaxis)
    else:
        style.value_axis(ax, values, log=log)
    style.label_axes(ax, xlabel=name, ylabel=label)
    bands.add_legend(ax)


def _draw_curves(ax: Axes, draws: xr.DataArray, name: str, label: str, *, log: bool) -> None:
    grid, dates = draws[name].to_numpy(), moments_of(draws).to_numpy()
    shades = mpl.colormaps[_ORDERED_COLOURS](np.linspace(0, 0.85, len(grid)))
    values, entries = [], []
    for value, shade in zip(grid, shades, strict=True):
        points = bands.quantiles(draws.sel({name: value}))
        ax.fill_between(dates, points[0], points[4], color=shade, alpha=0.15, linewidth=0)
        (line,) = ax.plot(dates, points[2], color=shade, linewidth=1.6)
        values.append(points.ravel())
        entries.append((line, f"{name} = {value:.4g}"))
    bands.finish(ax, draws, values, log=log)
    style.label_axes(ax, ylabel=label)
    shown = np.unique(np.linspace(0, len(grid) - 1, _MAX_IN_LEGEND).round().astype(int))
    style.legend(ax, [entries[i] for i in shown])


def _draw_map(
    ax: Axes, draws: xr.DataArray, swept: list[str], label: str, *, log: bool, dated: bool
) -> None:
    x, y = (draws[name].to_numpy() for name in swept)
    median = bands.quantiles(draws.transpose(*SAMPLE, *swept))[2].reshape(len(x), len(y)).T
    if log and np.nanmin(median) <= 0:
        raise InputError("The median is not above 0 everywhere on the map. Leave out log=True.")
    mesh = ax.pcolormesh(
        x, y, median, cmap=_ORDERED_COLOURS, norm=colors.LogNorm() if log else None
    )
    bar = ax.figure.colorbar(mesh, ax=ax)
    if np.nanmax(median) > np.nanmin(median):
        decades = log and np.nanmax(median) > 100 * np.nanmin(median)
        levels = ticker.LogLocator() if decades else ticker.MaxNLocator(6, integer=dated)
        lines = ax.contour(x, y, median, locator=levels, colors="white", linewidths=0.7)
        ax.clabel(lines, fmt=mdates.DateFormatter("%d %b") if dated else _short, fontsize=8)
    if dated:
        _as_dates(bar.ax.yaxis)
    elif not log:
        bar.ax.yaxis.set_major_formatter(lambda value, _: _short(value))
    bar.ax.tick_params(labelsize=9)
    style.label_axes(bar.ax, ylabel=f"{label}, median")
    style.label_axes(ax, xlabel=swept[0], ylabel=swept[1])
    ax.grid(False)


def _short(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e10 else f"{value:.4g}"
