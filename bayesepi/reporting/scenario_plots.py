"""A scenario's forecast over the one with no change."""

import textwrap
from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesepi.reporting import bands, style
from bayesepi.timeline.moments import Moment


def plot_scenario(
    forecasts: Mapping[str, xr.DataArray],
    observed: xr.DataArray,
    ax: Axes,
    *,
    origin: Moment,
    title: str,
    ylabel: str,
    scale: np.ndarray,
) -> None:
    """The y axis spans all of `scale`, so that figures which are given the same can be compared."""
    style.panels(1, ax)
    for name, draws in forecasts.items():
        bands.draw_band(ax, draws, label=textwrap.fill(name, 28, max_lines=2, placeholder="…"))
    bands.draw_observed(ax, observed, {})
    ax.axvline(origin, color=style.INK, linewidth=0.8, linestyle=":", gid="origin")
    scale = scale[np.isfinite(scale)]
    ax.update_datalim([(0, y) for y in scale], updatex=False)
    bands.finish(ax, draws, [scale], log=False)
    style.label_axes(
        ax, title=textwrap.fill(title, 50, max_lines=2, placeholder="…"), ylabel=ylabel
    )
    bands.add_legend(ax)
