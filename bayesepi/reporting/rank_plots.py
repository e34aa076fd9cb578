"""Rank histograms of simulation-based calibration."""

import textwrap

import numpy as np
import pandas as pd
from scipy import stats

from bayesepi._palette import PALETTE
from bayesepi._types import AxesArgument, Panels
from bayesepi.reporting import style


def plot_ranks(ranks: pd.DataFrame, highest: int, ax: AxesArgument = None) -> Panels:
    """A panel for each column of ranks from 0 to `highest`, over the range that chance allows."""
    bins = 20 if len(ranks) >= 400 else 10 if len(ranks) >= 50 else 5
    edges = np.linspace(0, highest + 1, bins + 1).round()
    lower, upper = stats.binom.interval(0.99, len(ranks), np.diff(edges) / (highest + 1))
    axes = style.panels(ranks.shape[1], ax, small=True)
    for panel, (name, own) in zip(axes, ranks.items(), strict=True):
        band = panel.stairs(upper, edges, baseline=lower, fill=True, color=style.GREY, alpha=0.2)
        panel.stairs(np.histogram(own, edges)[0], edges, color=PALETTE[0], linewidth=1.8)
        panel.margins(y=0.25)
        title = textwrap.fill(str(name), 30)
        style.label_axes(panel, title=title, xlabel="Rank of the true value", ylabel="Simulations")
    style.legend(axes[0], [(band, "99% range of a bar, if calibrated")])
    return style.drawn_on(axes)
