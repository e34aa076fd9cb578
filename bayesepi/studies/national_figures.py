"""Figures that the ISIR and awareness studies share."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bayesepi as be
from bayesepi.studies import look, national
from bayesepi.studies.look import new_figure, one_legend

NAMES = {"objective": "Paper's objective", "counts": "Daily counts", "walk": "Counts, walking beta"}


def write(out: Path, figures: Mapping[str, Figure]) -> None:
    for name, figure in figures.items():
        be.write(figure, out / f"{name}.png")


def published_line(ax: Axes, curve: Any, label: str) -> None:
    ax.plot(curve["date"], curve, color=look.GREY, linewidth=1.2, label=label)


def marginals(
    fits: Mapping[str, be.Fit], names: Iterable[str], marks: Mapping[str, Mapping[str, Any]]
) -> Figure:
    """Each parameter's posteriors on a log axis, with point estimates as vertical lines."""
    names = list(names)
    figure, axes = new_figure(-(-len(names) // 3), 3, (3.6, 2.3))
    for ax, name in zip(axes.flat, names, strict=False):
        look.tidy(ax)
        for (label, fit), colour in zip(fits.items(), look.COLOURS, strict=False):
            if name not in fit.posterior:
                continue
            draws = fit.posterior[name].to_numpy().ravel()
            low, high = np.quantile(draws, [0.002, 0.998])
            edges = np.geomspace(low, high, 30)
            heights = np.histogram(draws, edges)[0]
            shape: dict[str, Any] = {
                "fill": True,
                "color": colour,
                "alpha": 0.45,
                "label": NAMES[label],
            }
            ax.stairs(heights / heights.max(), edges, **shape)
        ax.set_xscale("log")
        notes = []
        for (label, values), dashes in zip(marks.items(), ("-", "--"), strict=True):
            if values.get(name, 0) > 1e-6:
                ax.axvline(values[name], color=look.INK, linestyle=dashes, label=label)
            elif name in values:  # A log axis has no room for it.
                notes.append(f"{label.lower()}: {round(values[name], 6):g}")
        ax.set_yticks([])
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        if np.ptp(np.log10(ax.get_xlim())) < 2:
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:,g}")
        look.title(ax, f"{name} ({', '.join(notes)})" if notes else name)
    for ax in axes.flat[len(names) :]:
        ax.remove()
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    return figure


def forecasts(fits: Mapping[str, be.Fit], data: pd.DataFrame) -> Figure:
    """Each model's forecast of each column, against the days that were left out."""
    ahead = {label: fit.forecast(national.DAYS_AHEAD) for label, fit in fits.items()}
    first = next(iter(ahead.values()))
    span = pd.Timedelta(days=national.DAYS_AHEAD)
    shown = data.loc[first.origin - span / 2 : first.origin + span]
    figure, axes = new_figure(1, len(first.columns))
    for ax, column in zip(axes.flat, first.columns, strict=True):
        for label, forecast in ahead.items():
            if column in forecast.columns:
                observed = shown[column]
                titles: dict[str, Any] = {"title": column.capitalize(), "ylabel": "People"}
                be.plot_band(
                    forecast.draws[column], observed=observed, ax=ax, label=label, **titles
                )
        ax.axvline(first.origin, color=look.INK, linewidth=0.8, linestyle=":")
        ax.set_xticks(shown.index[::7])
    one_legend(axes)
    return figure
