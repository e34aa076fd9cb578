"""A scenario's forecast over the one with no change."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesepi.reporting import bands, style
from bayesepi.timeline.moments import Moment

# A band that reaches this many times as high as every median would flatten them all.
_LONG_TAIL = 5


@dataclass(frozen=True)
class SharedScale:
    """The `values` that every figure's y axis spans, so that the figures can be compared."""

    values: np.ndarray
    is_log: bool


def shared_scale(forecasts: Sequence[xr.DataArray], observed: xr.DataArray) -> SharedScale:
    medians = [each.median(("chain", "draw")).to_numpy() for each in forecasts]
    usual = np.concatenate([observed.to_numpy(), *medians])
    values = np.concatenate([usual, *(bands.quantiles(each).ravel() for each in forecasts)])
    usual, values = usual[np.isfinite(usual)], values[np.isfinite(values)]
    is_long = values.max(initial=0) > _LONG_TAIL * usual.max(initial=0) > 0
    return SharedScale(values, bool(is_long and values.min() >= 0))


def plot_scenario(
    forecasts: Mapping[str, xr.DataArray],
    observed: xr.DataArray,
    ax: Axes,
    *,
    origin: Moment,
    title: str,
    ylabel: str,
    scale: SharedScale,
) -> None:
    style.panels(1, ax)
    for name, draws in forecasts.items():
        bands.draw_band(ax, draws, label=textwrap.fill(name, 28, max_lines=2, placeholder="…"))
    bands.draw_observed(ax, observed, {})
    ax.axvline(origin, color=style.INK, linewidth=0.8, linestyle=":", gid="origin")
    ax.update_datalim([(0, y) for y in scale.values], updatex=False)
    bands.finish(ax, draws, [scale.values], log=scale.is_log)
    ylabel += " (log scale)" * scale.is_log
    style.label_axes(
        ax, title=textwrap.fill(title, 50, max_lines=2, placeholder="…"), ylabel=ylabel
    )
    bands.add_legend(ax)
