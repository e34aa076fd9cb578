"""Plots of the plans that a search tried, and of the one that it chose."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bayesepi._palette import PALETTE
from bayesepi._types import AxesArgument, Panels
from bayesepi.reporting import style


def cost_against_risk(
    tried: pd.DataFrame, chosen: tuple[float, float, str], allowed: float, ax: AxesArgument
) -> Panels:
    """`chosen` is a risk, a cost and a label."""
    (panel,) = style.panels(1, ax)
    tried = tried[np.isfinite(tried["cost"])].sort_values(["risk", "cost"])
    best = tried[tried["cost"] == tried["cost"].cummin()]
    dots, star = _points(panel, tried["risk"], tried["cost"], chosen[:2])
    (line,) = panel.step(best["risk"], best["cost"], where="post", color=PALETTE[0])
    limit = panel.axvline(allowed, color=style.INK, linestyle="--", linewidth=1)
    style.value_axis(panel, best["cost"].to_numpy(), log=False)
    low, high = min(best["cost"].min(), chosen[1]), max(best["cost"].max(), chosen[1])
    if high > low:  # Plans that cost more and gain nothing would squash the rest.
        panel.set_ylim(low - 0.05 * (high - low), high + 0.4 * (high - low))
    panel.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.label_axes(panel, xlabel="Risk that the requirement is not met", ylabel="Cost")
    entries = [
        (star, chosen[2]),
        (line, "Cheapest found"),
        (dots, "Tried"),
        (limit, "Risk allowed"),
    ]
    style.legend(panel, entries)
    return style.drawn_on([panel])


def cost_by_lever(
    tried: pd.DataFrame, values: Mapping[str, float], cost: float, ax: AxesArgument
) -> Panels:
    axes, tried = style.panels(len(values), ax), tried[np.isfinite(tried["cost"])]
    for panel, (name, value) in zip(axes, values.items(), strict=True):
        dots, star = _points(panel, tried[name], tried["cost"], (value, cost))
        style.value_axis(panel, tried["cost"].to_numpy(), log=False)
        style.label_axes(panel, xlabel=name, ylabel="Mean cost")
        style.legend(panel, [(star, f"{name} = {value:.4g}"), (dots, "Tried")])
    return style.drawn_on(axes)


def _points(
    ax: Axes, x: pd.Series, y: pd.Series, chosen: tuple[float, float]
) -> tuple[Artist, Artist]:
    (dots,) = ax.plot(x, y, ".", color=style.GREY, alpha=0.5, markersize=5)
    (star,) = ax.plot(*chosen, "*", color=PALETTE[1], markersize=15, zorder=5, clip_on=False)
    return dots, star
