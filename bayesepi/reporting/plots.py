"""Plots of draws over `chain` and `draw`. Draws that failed (NaN) are left out of the intervals.

Each function takes `ax=` and returns the Axes it drew on, or a flat array of them if it drew
several panels. Pass that back as `ax=` to overlay.
"""

import textwrap
from collections.abc import Mapping

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesepi._errors import InputError, listed, require_count
from bayesepi._palette import PALETTE
from bayesepi._types import SAMPLE, AxesArgument, Panels
from bayesepi.reporting import bands, style
from bayesepi.timeline.moments import Moment, format_date, time_dim

RUNNING_TOTAL = "Running total"
_MIN_NOWCAST_DATES, _RUNS_SHOWN = 21, 20
_ROUND_DAYS = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7, 10, 14, 21, 30, 60, 120, 365)


def plot_band(
    draws: xr.DataArray,
    *,
    observed: xr.DataArray | pd.Series | None = None,
    ax: AxesArgument = None,
    label: str | None = None,
    ylabel: str | None = None,
    title: str | None = None,
    log: bool = False,
    lines: int | None = None,
) -> Panels:
    """Plot any draws over time: the median, with its 50% and 90% bands. Returns the Axes.

    Draws that are not finite are left out.

    Args:
        draws: Numbers over `chain` and `draw`, or `run`; and `date` or `time`. Each stratum of any other
            dim gets a panel.
        observed: Points to show too: a Series by date, or a DataArray over `date` and the strata.
        ax: Where to draw, with one Axes for each panel. Pass what an earlier plot returned to
            overlay a band in the next colour.
        label: The band's name in the legend.
        ylabel: The y axis's label; by default the one it has, or else the name of `draws`.
        title: The title of each panel, before its stratum.
        log: Whether the y axis is logarithmic.
        lines: How many single draws to show too. By default 20 of runs, whose band can hide that some
            die out, and else none.

    >>> import bayesepi as be
    >>> run = fit.trajectories(draws=200)
    >>> be.plot_band(100 * run["I"] / 763, ylabel="In bed (%)").get_ylabel()
    'In bed (%)'
    """
    if not isinstance(draws, xr.DataArray):
        raise InputError(
            f"draws must be one DataArray, such as fit.trajectories()['I']; got {type(draws).__name__}."
        )
    if draws.dtype.kind not in "biuf":
        raise InputError(f"draws must hold numbers; got {draws.dtype}.")
    if isinstance(observed, pd.Series) and isinstance(observed.index, pd.DatetimeIndex):
        observed = xr.DataArray(observed.rename_axis("date"))
    elif isinstance(observed, pd.Series) and observed.index.name == "time":
        observed = xr.DataArray(observed)
    if observed is not None and not isinstance(observed, xr.DataArray):
        raise InputError(
            "observed must be a DataArray, or one column with dates as its index, such as "
            f"data['cases']; got {type(observed).__name__}."
        )
    are_runs = "run" in draws.dims and not set(SAMPLE) & set(draws.dims)
    lines = _RUNS_SHOWN * are_runs if lines is None else require_count("lines", lines, 0)
    draws = draws.rename(run="draw").expand_dims("chain") if are_runs else draws
    strata = bands.strata(draws)
    axes = style.panels(len(strata), ax)
    for panel, stratum in zip(axes, strata, strict=True):
        values = [bands.draw_band(panel, draws.sel(stratum), label=label)]
        if lines:
            values.append(bands.draw_lines(panel, draws.sel(stratum), lines))
        if observed is not None:
            values.append(bands.draw_observed(panel, observed, stratum))
        bands.finish(panel, draws, values, log=log)
        default = panel.get_ylabel() or ("" if draws.name is None else str(draws.name))
        style.label_axes(
            panel,
            title=bands.title_for(title, stratum) if title or not panel.get_title() else None,
            ylabel=default if ylabel is None else ylabel,
        )
    bands.add_legend(axes[0])
    return style.drawn_on(axes)


def plot_series(
    draws: xr.Dataset,
    observed: xr.Dataset | None,
    *,
    units: Mapping[str, str],
    history: xr.Dataset | None = None,
    origin: Moment | None = None,
    ax: AxesArgument = None,
    log: bool = False,
    label: str | None = None,
) -> Panels:
    """A band for each column and stratum, with `units[column]` on its y axis.

    `history` holds in-sample draws, shown in grey up to the line at `origin`. It is left out
    where a running total would seem to fall at that line. `label` names the bands in the legend,
    which tells overlaid scenarios apart.
    """
    places = [(name, stratum) for name in draws.data_vars for stratum in bands.strata(draws[name])]
    axes = style.panels(len(places), ax)
    for panel, (name, stratum) in zip(axes, places, strict=True):
        values = []
        has_history = any(line.get_gid() == "background" for line in panel.lines)
        if history is not None and name in history and not has_history:
            past = _on_its_own_dates(history[name].sel(stratum))
            is_total = units.get(str(name)) == RUNNING_TOTAL
            if not (is_total and _falls(past, draws[name].sel(stratum))):
                values.append(bands.draw_band(panel, past, label="Fit", background=True))
        shown = label or ("Forecast" if history is not None else None)
        values.append(
            bands.draw_band(panel, _on_its_own_dates(draws[name].sel(stratum)), label=shown)
        )
        if observed is not None and name in observed:
            values.append(bands.draw_observed(panel, observed[name], stratum))
        if origin is not None:
            panel.axvline(origin, color=style.INK, linewidth=0.8, linestyle=":", gid="origin")
        bands.finish(panel, draws[name], values, log=log)
        title = bands.title_for(str(name), stratum)
        style.label_axes(panel, title=title, ylabel=units.get(str(name), str(name)))
    bands.add_legend(axes[0])
    return style.drawn_on(axes)


def _on_its_own_dates(draws: xr.DataArray) -> xr.DataArray:
    """Beside a daily column, a weekly one is NaN between its reports, which would leave no band."""
    reported = draws.dropna(time_dim(draws), how="all")
    return reported if reported.size else draws


def plot_nowcast(
    draws: xr.Dataset,
    so_far: xr.Dataset,
    units: Mapping[str, str],
    ax: AxesArgument = None,
    *,
    log: bool = False,
    label: str | None = None,
) -> Panels:
    """The dates that still await reports, and as many before them."""
    dim = time_dim(draws)
    is_open = (draws.max(SAMPLE) != so_far.reindex_like(draws)) & draws.notnull().any(SAMPLE)
    open_dates = max(int(x.any([d for d in x.dims if d != dim]).sum()) for x in is_open.values())
    recent = draws.isel({dim: slice(-max(3 * open_dates // 2, _MIN_NOWCAST_DATES), None)})
    shown = so_far.sel({dim: slice(recent[dim][0], None)})
    axes = plot_series(recent, shown, units=units, ax=ax, log=log, label=label or "Nowcast")
    bands.add_legend(np.asarray(axes, dtype=object).flat[0], observed="Reported so far")
    return axes


def _falls(fitted: xr.DataArray, forecast: xr.DataArray) -> bool:
    """A total's forecast goes on from the last report, which may be below the fitted total."""
    before, after = (x.median(SAMPLE).dropna(time_dim(x)).to_numpy() for x in (fitted, forecast))
    return bool(before.size and after.size and after[0] < before[-1])


def plot_rt(rt: xr.DataArray, ax: AxesArgument = None, label: str | None = None) -> Panels:
    """The reproduction number over time, with a line at 1, and hatched where the data cannot show it."""
    axes = _with_threshold(plot_band(rt, ax=ax, label=label, ylabel="Reproduction number, Rt"), 1)
    if "informed" in rt.coords and (ahead := ~rt["informed"].to_numpy()).sum() > 1:
        first, last = rt.indexes[time_dim(rt)][ahead][[0, -1]]
        for panel in np.asarray(axes, dtype=object).flat:
            if not any(patch.get_gid() == "uninformed" for patch in panel.patches):
                hatched = {"hatch": "//", "fill": False, "linewidth": 0, "edgecolor": "0.8"}
                panel.axvspan(first, last, **hatched, zorder=0, gid="uninformed")
                where = {"xycoords": ("data", "axes fraction"), "ha": "right", "va": "bottom"}
                panel.annotate("Not yet in the data", (last, 1), **where, size=8, color="0.3")
    return axes


def plot_growth(
    rate: xr.DataArray, ax: AxesArgument = None, label: str | None = None, unit: str = "day"
) -> Panels:
    """The exponential growth rate per `unit`, with a line at 0 and doubling times on the right."""
    axes = _with_threshold(
        plot_band(rate, ax=ax, label=label, ylabel=f"Growth rate (per {unit})"), 0
    )
    for panel in np.asarray(axes, dtype=object).flat:
        if not any(child.get_gid() == "doubling" for child in panel.child_axes):
            # The same scale with other labels, as the doubling time is infinite at a rate of 0.
            right = panel.secondary_yaxis("right", gid="doubling")
            right.yaxis.set_major_locator(_DoublingTimes())
            right.yaxis.set_major_formatter(lambda r, _: f"{np.log(2) / r:.3g}".replace("-", "−"))
            right.tick_params(labelsize=9)
            right.set_ylabel(f"{unit.capitalize()}s to double (−: to halve)", fontsize=10)
    return axes


class _DoublingTimes(ticker.Locator):
    """Growth rates whose doubling times are round numbers of days, far enough apart to read."""

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        ticks: list[float] = []
        for days in _ROUND_DAYS:
            for rate in (np.log(2) / days, -np.log(2) / days):
                gap = min(abs(rate - other) for other in [0.0, *ticks])
                if low <= rate <= high and gap > (high - low) / 12:
                    ticks.append(rate)
        return sorted(ticks)


def plot_distribution(draws: xr.DataArray, *, xlabel: str, ax: AxesArgument = None) -> Panels:
    """A histogram of a number or a date, with its median and 90% interval, by stratum."""
    if not set(SAMPLE) <= set(draws.dims) or "date" in draws.dims:
        raise InputError(
            f"This plot needs one value a draw, over 'chain' and 'draw'; got {listed(draws.dims)}."
        )
    strata = bands.strata(draws.drop_vars("date", errors="ignore").expand_dims("date"))
    axes = style.panels(len(strata), ax)
    for panel, stratum in zip(axes, strata, strict=True):
        _draw_distribution(panel, draws.sel(stratum))
        title = bands.title_for(None, stratum)
        style.label_axes(panel, title=title, xlabel=xlabel, ylabel="Share of draws")
    return style.drawn_on(axes)


def plot_prior_posterior(
    prior: xr.Dataset, posterior: xr.Dataset, ax: AxesArgument = None
) -> Panels:
    """A panel for each parameter in both: two histograms, or two sets of intervals for a vector.

    Each histogram is scaled to its own peak, so that a narrow posterior cannot flatten its prior.
    """
    names = [name for name in posterior.data_vars if name in prior.data_vars]
    if not names:
        raise InputError(
            f"The prior has none of the posterior's parameters, {listed(posterior.data_vars)}."
        )
    axes = style.panels(len(names), ax, small=True)
    for panel, name in zip(axes, names, strict=True):
        scalar = posterior[name].size == posterior.sizes["chain"] * posterior.sizes["draw"]
        (_compare_histograms if scalar else _compare_intervals)(panel, prior[name], posterior[name])
        style.label_axes(panel, title=textwrap.fill(str(name), 30))
    style.legend(axes[0], list(zip(*axes[0].get_legend_handles_labels(), strict=True)))
    return style.drawn_on(axes)


def _with_threshold(axes: Panels, level: float) -> Panels:
    for panel in np.asarray(axes, dtype=object).flat:
        panel.axhline(level, color=style.INK, linewidth=0.8, linestyle="--", gid="threshold")
    return axes


def _finite(draws: xr.DataArray) -> np.ndarray:
    values = draws.to_numpy().ravel()
    values = values[np.isfinite(values)]
    return mdates.date2num(values) if values.dtype.kind == "M" else values.astype(float)


def _edges(values: np.ndarray, bins: int = 40) -> np.ndarray:
    """Bin edges. Whole numbers get bins of a whole width, or the bars would look like a comb."""
    low, high = values.min(), values.max()
    if (values == np.round(values)).all() and high - low < 1e9 and abs(high) < 1e15:
        width = np.ceil((high - low + 1) / bins)
        return np.arange(low - 0.5, high + width, width)
    if np.isclose(low, high, rtol=1e-9, atol=0):
        return np.array([low - abs(low) / 100, high + abs(high) / 100])
    return np.linspace(low, high, bins + 1)


def _draw_distribution(ax: Axes, draws: xr.DataArray) -> None:
    values, dated = _finite(draws), draws.dtype.kind == "M"
    if not values.size:
        raise InputError("No draw has a finite value, so there is no distribution to plot.")
    earlier = sum(line.get_gid() == "median" for line in ax.lines)
    color = PALETTE[earlier % len(PALETTE)]
    has_clock = dated and bool((values % 1).any())
    edges = _edges((24 * values).round(6)) / 24 if has_clock else _edges(values)
    counts, edges = np.histogram(values, edges)
    ax.stairs(counts / draws.size, edges, fill=True, color=color, alpha=0.4)

    is_moment = dated or draws.name == "time"
    points = np.quantile(values, [0.05, 0.5, 0.95], method="nearest" if is_moment else "linear")
    lower, median, upper = (
        format_date(pd.Timestamp(mdates.num2date(x)).round("s") if dated else x)
        if is_moment
        else f"{x:,.0f}"
        if abs(x) >= 100
        else f"{x:.3g}"
        for x in points
    )
    lacking = draws.size - values.size
    note = f" ({lacking:,} of {draws.size:,} draws have no value)" if lacking else ""
    ax.axvline(points[1], ymax=0.82, color=color, gid="median", label=f"Median {median}{note}")
    ax.axvline(
        points[0], ymax=0.82, color=color, linestyle=":", label=f"90% interval {lower} to {upper}"
    )
    ax.axvline(points[2], ymax=0.82, color=color, linestyle=":")
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.margins(y=0.25)
    if dated:
        ax.xaxis_date()
        style.date_axis(ax, has_clock)
    style.legend(ax, list(zip(*ax.get_legend_handles_labels(), strict=True)))


def _compare_histograms(ax: Axes, prior: xr.DataArray, posterior: xr.DataArray) -> None:
    before, after = _finite(prior), _finite(posterior)
    if not before.size or not after.size:
        raise InputError(f"{posterior.name!r} has no finite draws; leave it out of the plot.")
    # A long right tail would squeeze everything else into one bar.
    log = min(before.min(), after.min()) > 0 and np.quantile(before, 0.99) > 10 * np.median(before)
    for values, label, color in (
        (before, "Prior", style.GREY),
        (after, "Posterior", PALETTE[0]),
    ):
        values = np.log(values) if log else values
        low, high = np.quantile(values, [0.005, 0.995], method="nearest")
        edges = _edges(values[(values >= low) & (values <= high)], bins=24)
        counts, _ = np.histogram(values, edges)
        ax.stairs(
            counts / counts.max(),
            np.exp(edges) if log else edges,
            fill=True,
            facecolor=(color, 0.2 if label == "Prior" else 0.6),
            edgecolor=color,
            linewidth=0.8,
            label=label,
        )
    if log:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.set_yticks([])
    ax.margins(y=0.3)
    style.label_axes(ax, ylabel="Relative density")


def _compare_intervals(ax: Axes, prior: xr.DataArray, posterior: xr.DataArray) -> None:
    dims = [dim for dim in posterior.dims if dim not in SAMPLE]
    index = posterior.isel(chain=0, draw=0).to_series().index
    dated = isinstance(index, pd.DatetimeIndex)
    x = index.to_numpy() if dated else np.arange(len(index))
    for draws, label, color, width in (
        (prior, "Prior", style.GREY, min(9, 120 / len(x))),
        (posterior, "Posterior", PALETTE[0], min(3, 60 / len(x))),
    ):
        points = bands.quantiles(draws.transpose(*SAMPLE, *dims))
        alpha = 0.35 if label == "Prior" else 1
        ax.vlines(x, points[0], points[4], color=color, alpha=alpha, linewidth=width, label=label)
        ax.plot(x, points[2], "_", color=color, markersize=2.5 * width if alpha == 1 else width)
    if dated:
        style.date_axis(ax)
        ax.xaxis.set_tick_params(labelrotation=30)
    else:
        step = -(-len(x) // 8)
        names = [", ".join(map(str, k)) if isinstance(k, tuple) else str(k) for k in index[::step]]
        ax.set_xticks(x[::step], names, rotation=30 if sum(map(len, names)) > 30 else 0)
        for text in ax.get_xticklabels():
            style.plain(text)
    style.label_axes(ax, xlabel=", ".join(map(str, dims)), ylabel="Median, 90% interval")
