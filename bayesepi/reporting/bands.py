"""Drawing draws over time, as a median with its intervals, on one Axes."""

import itertools
from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayesepi._errors import InputError, listed
from bayesepi._palette import PALETTE
from bayesepi._types import SAMPLE
from bayesepi.reporting import style
from bayesepi.timeline.moments import moments_of, time_dim

_LINE_STYLES = ("-", "--", "-.", ":")  # overlays differ in more than colour

Stratum = dict[Hashable, object]


def strata(draws: xr.DataArray) -> list[Stratum]:
    """The labels of each panel that the draws need."""
    if not {*SAMPLE, time_dim(draws)} <= set(draws.dims) or not draws.size:
        raise InputError(
            f"This plot needs draws over 'chain', 'draw' and 'date'; got {dict(draws.sizes)}."
        )
    dims = [dim for dim in draws.dims if dim not in (*SAMPLE, time_dim(draws))]
    labels = itertools.product(*(draws[dim].values for dim in dims))
    return [dict(zip(dims, each, strict=True)) for each in labels]


def title_for(title: str | None, stratum: Stratum) -> str | None:
    parts = [title] if title else []
    return ", ".join(parts + [f"{dim} {label}" for dim, label in stratum.items()]) or None


def quantiles(draws: xr.DataArray) -> np.ndarray:
    """The 5, 25, 50, 75 and 95% points of the finite draws, for each entry of the other dim."""
    values = draws.transpose(*SAMPLE, ...).to_numpy().astype(float)
    values = values.reshape(values.shape[0] * values.shape[1], -1)
    finite = np.isfinite(values)
    some = finite.any(axis=0)
    result = np.full((5, some.size), np.nan)
    if some.any():
        kept = np.where(finite, values, np.nan)[:, some]
        result[:, some] = np.nanquantile(kept, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    return result


def draw_band(
    ax: Axes,
    draws: xr.DataArray,
    *,
    label: str | None = None,
    background: bool = False,
    along: str | None = None,
) -> np.ndarray:
    """Draw a band in the Axes' next colour, or in grey as `background`. Returns its values."""
    along = along or time_dim(draws)
    draws = draws.sortby(along)
    dates, points = draws[along].to_numpy(), quantiles(draws)
    earlier = 0 if background else sum(line.get_gid() == "median" for line in ax.lines)
    color = style.GREY if background else PALETTE[earlier % len(PALETTE)]
    for lower, upper, alpha in ((points[0], points[4], 0.18), (points[1], points[3], 0.3)):
        if dates.size > 1:
            ax.fill_between(dates, lower, upper, color=color, alpha=alpha, linewidth=0)
        else:
            ax.vlines(dates, lower, upper, color=color, alpha=alpha, linewidth=12)
    ax.plot(
        dates,
        points[2],
        color=color,
        linewidth=1.6,
        linestyle=_LINE_STYLES[earlier % len(_LINE_STYLES)],
        marker="_" if dates.size == 1 else "",
        markersize=12,
        gid="background" if background else "median",
        label=f" {label}" if label else None,  # the space keeps a leading underscore visible
    )
    return points.ravel()


def draw_lines(ax: Axes, draws: xr.DataArray, count: int) -> np.ndarray:
    """Draw some single draws, in the colour of the last band. Returns their values."""
    along = time_dim(draws)
    rows = draws.transpose(*SAMPLE, along).to_numpy().reshape(-1, draws.sizes[along])
    rows = rows[:: max(len(rows) // count, 1)][:count]
    color = [line for line in ax.lines if line.get_gid() == "median"][-1].get_color()
    ax.plot(draws[along], rows.T, color=color, linewidth=0.5, alpha=0.5, gid="single")
    return rows.ravel()


def draw_observed(ax: Axes, observed: xr.DataArray, stratum: Stratum) -> np.ndarray:
    """Draw the observed points of one stratum. Returns their values."""
    dim = "date" if "time" in stratum else time_dim(observed)
    if set(observed.dims) != {dim, *stratum}:
        raise InputError(
            f"observed must run over {listed([dim, *stratum])}; got {listed(observed.dims)}."
        )
    known = observed.reindex({name: [label] for name, label in stratum.items()})
    known = known.squeeze(list(stratum)).dropna(dim)
    if known.size:
        size = 3.5 if known.size < 100 else 2
        ax.plot(known[dim], known, "o", color=style.INK, markersize=size, gid="observed")
    return known.to_numpy()


def finish(ax: Axes, draws: xr.DataArray, values: list[np.ndarray], *, log: bool) -> None:
    """Set up both axes once everything is drawn."""
    times = draws[time_dim(draws)]
    if times.dtype.kind == "M":
        style.date_axis(ax, has_clock=not moments_of(draws).is_normalized)
        name = "Date"
    else:
        unit = times.attrs.get("unit")
        name = f"Time ({unit}s)" if unit else "Day" if times.name == "date" else "Time"
    style.label_axes(ax, xlabel=name)
    style.value_axis(ax, np.concatenate(values), log=log)


def add_legend(ax: Axes, observed: str = "Observed") -> None:
    """Name every labelled line on the Axes, then the intervals and the points."""
    medians = [line for line in ax.lines if line.get_gid() == "median"]
    entries: list[tuple[Artist, str]] = [
        (handle, label.removeprefix(" "))
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    ]
    color = medians[0].get_color() if len(medians) == 1 else style.GREY
    if not any(handle in medians for handle, _ in entries):
        entries.append((Line2D([], [], color=color), "Median"))
    entries.append((Patch(facecolor=color, alpha=0.43), "50% interval"))
    entries.append((Patch(facecolor=color, alpha=0.18), "90% interval"))
    entries += [(line, observed) for line in ax.lines if line.get_gid() == "observed"][:1]
    style.legend(ax, entries)
