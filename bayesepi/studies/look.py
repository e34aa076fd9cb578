"""The look of the studies' own figures, in plain matplotlib, chosen to sit beside `be.plot_band`."""

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, GREY = "#222222", "#777777"
# Okabe and Ito's colours, which stay distinct in the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")


def new_figure(
    rows: int, columns: int, panel: tuple[float, float] = (4.6, 3.2)
) -> tuple[Figure, np.ndarray]:
    """A figure that needs no screen, and its Axes over (row, column)."""
    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), dpi=130, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def tidy(ax: Axes) -> None:
    """For Axes that no plot of the package has drawn on."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=9)


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize=11)


def legend(ax: Axes) -> None:
    ax.legend(fontsize=8, framealpha=0.8, edgecolor="none")


def one_legend(axes: np.ndarray) -> None:
    """Keep the first panel's legend, where all say the same."""
    for ax in axes.flat[1:]:
        if box := ax.get_legend():
            box.remove()


def dates_along_x(ax: Axes) -> None:
    """Short dates, with the year in place of January."""
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    ax.xaxis.get_offset_text().set_fontsize(9)
    ax.set_xlabel("Date")
