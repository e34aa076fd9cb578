"""How a backtest went: skill by horizon, and the calibration of its intervals."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesepi._palette import PALETTE
from bayesepi._types import AxesArgument, Panels
from bayesepi.reporting import style

_HORIZONS_SHOWN = 4


def plot_backtest(
    skill: pd.Series, calibration: pd.DataFrame, ax: AxesArgument = None, unit: str = "day"
) -> Panels:
    """`skill` is by horizon in `unit`; `calibration` has a row an interval and a column a horizon.

    >>> covered = pd.DataFrame({7: [0.4, 0.9], 14: [0.5, 0.8]}, [0.5, 0.9])
    >>> [ax.get_title() for ax in plot_backtest(pd.Series({7: 0.8, 14: 0.7}), covered)]
    ['Skill (lower is better)', 'Calibration']
    """
    axes = style.panels(2, ax)
    _draw_skill(axes[0], skill, unit)
    _draw_calibration(axes[1], calibration, unit)
    return style.drawn_on(axes)


def _draw_skill(ax: Axes, skill: pd.Series, unit: str) -> None:
    baseline = ax.axhline(1, color=style.GREY, linestyle="--", linewidth=1)
    (line,) = ax.plot(skill.index, skill.to_numpy(), "o-", color=PALETTE[0], markersize=4)
    ax.set_ylim(0, 1.1 * np.nanmax([1.0, *skill]))
    if len(skill) <= 10:
        ax.set_xticks(skill.index)
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    style.label_axes(
        ax,
        title="Skill (lower is better)",
        xlabel=f"{unit.capitalize()}s ahead",
        ylabel="WIS over the baseline's",
    )
    style.legend(
        ax, [(line, "forecast"), (baseline, "persistence" if skill.index.min() > 0 else "baseline")]
    )


def _draw_calibration(ax: Axes, calibration: pd.DataFrame, unit: str) -> None:
    (ideal,) = ax.plot([0, 1], [0, 1], color=style.GREY, linestyle="--", linewidth=1)
    places = np.unique(np.linspace(0, calibration.shape[1] - 1, _HORIZONS_SHOWN).round()).astype(
        int
    )
    entries = []
    for place, color, marker in zip(places, PALETTE, "os^D", strict=False):
        days, covered = calibration.columns[place], calibration.iloc[:, place]
        (line,) = ax.plot(
            covered.index, covered.to_numpy(), color=color, marker=marker, markersize=3
        )
        span = f"{abs(days):g} {unit}{'s' * int(abs(days) != 1)}"
        entries.append((line, f"{span} {'back' if days < 0 else 'ahead'}"))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    style.label_axes(
        ax, title="Calibration", xlabel="Central interval", ylabel="Actual values inside"
    )
    style.legend(ax, [*entries, (ideal, "calibrated")])
