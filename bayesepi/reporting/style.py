"""The look of every plot. It is set on each Axes and Text, so the user's rcParams stay theirs."""

import contextlib
import functools
import math
import warnings
from collections.abc import Sequence

import matplotlib.dates as mdates
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from bayesepi._errors import InputError
from bayesepi._types import AxesArgument, Panels

INK = "#222222"
GREY = "#777777"


_CHINESE_FONTS = ("CJK SC", "Sans SC", "PingFang SC", "YaHei", "SimHei", "WenQuanYi", "CJK")


def panels(count: int, ax: AxesArgument = None, *, small: bool = False) -> list[Axes]:
    """`count` styled Axes: those given, or a new figure's, wrapped into a grid."""
    if count == 0:
        raise InputError("There is nothing to plot; give at least one variable.")
    if ax is None:
        import matplotlib.pyplot as plt  # slow to import, and most runs never plot

        columns = min(count, 3) if small else 1 if count == 1 else 2 if count <= 6 else 3
        rows = math.ceil(count / columns)
        width, height = (7.5, 4.0) if count == 1 else (3.3, 2.4) if small else (5.0, 3.1)
        figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    else:
        axes = list(np.asarray(ax, dtype=object).flat)
        if not all(isinstance(each, Axes) for each in axes):
            raise InputError(f"ax must be matplotlib Axes; got {type(ax).__name__}.")
        if len(axes) < count:
            raise InputError(
                f"This plot has {count} panels, so ax must hold {count} Axes; got {len(axes)}. "
                "Leave ax out to have them made."
            )
    for each in axes[:count]:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
        each.set_axisbelow(True)
        each.tick_params(labelsize=9)
    return axes[:count]


def drawn_on(axes: list[Axes]) -> Panels:
    """What a plot returns: its one Axes, or a flat array of them."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def label_axes(
    ax: Axes, *, title: str | None = None, xlabel: str | None = None, ylabel: str | None = None
) -> None:
    """Set the labels that are given, as plain text."""
    if title is not None:
        plain(ax.set_title(title, fontsize=11))
    if xlabel is not None:
        plain(ax.set_xlabel(xlabel, fontsize=10))
    if ylabel is not None:
        plain(ax.set_ylabel(ylabel, fontsize=10))


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """A legend whose labels are plain text, even those that start with an underscore."""
    handles = [handle for handle, _ in entries]
    box = ax.legend(handles, ["-"] * len(entries), fontsize=8, framealpha=0.8, edgecolor="none")
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)
        plain(text)


def date_axis(ax: Axes, has_clock: bool = False) -> None:
    """Short date labels along x, finer than a day only if there are times of day."""
    first, last = ax.dataLim.intervalx
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
    if 0 <= last - first < 5 and not has_clock:
        locator = mdates.DayLocator()  # type: ignore[assignment]
        ax.update_datalim([(first - 1, 0), (last + 1, 0)], updatey=False)
        ax.set_xlim(first - 1, last + 1, auto=True)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        mdates.ConciseDateFormatter(
            locator,
            formats=["%Y", "%b", "%d %b", *["%H:%M" if has_clock else "%d %b"] * 3],
            zero_formats=["", "%Y", "%d %b", "%d %b", "%d %b", "%d %b"],
            offset_formats=["", "%Y", "%Y", "%Y", "%Y", "%Y"],
        )
    )
    ax.xaxis.get_offset_text().set_fontsize(9)


def value_axis(ax: Axes, values: np.ndarray, *, log: bool) -> None:
    """Scale y for `values`. A log axis turns linear near zero if it has to show a zero."""
    positive = values[np.isfinite(values) & (values > 0)]
    if log and (values <= 0).any():
        linear_below = max(positive.min(), positive.max() * 1e-6) if positive.size else 1
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(linear_below)), linscale=0.4)
    elif log and ax.get_yscale() == "linear":
        ax.set_yscale("log")
    ax.autoscale_view()
    if positive.size and 1e3 <= positive.max() < 1e10:
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))


def plain(text: Text) -> Text:
    """Show a Text as it was typed, with no maths, in an installed font that has its characters."""
    text.set_parse_math(False)
    text.set_usetex(False)
    if text.get_text().isascii():
        return text
    missing = frozenset(ord(each) for each in text.get_text() if each.isprintable())
    missing -= _held_by(font_manager.findfont(text.get_fontproperties()), missing)
    families = list(text.get_fontfamily())
    if missing:
        _learn_of_new_fonts()
    for font in sorted(font_manager.fontManager.ttflist, key=_preference):
        if not missing:
            break
        if covered := _held_by(font.fname, missing):
            if font.name.startswith("Last Resort"):  # matplotlib's boxes, which fit any character
                _warn_of_missing_font()
            families.append(font.name)
            missing -= covered
    if missing:
        _warn_of_missing_font()
        # With no such boxes, matplotlib would warn of each character at each drawing.
        for code in missing:
            warnings.filterwarnings("ignore", f"Glyph {code} .* missing from")
    text.set_fontfamily(families)
    return text


@functools.cache
def _learn_of_new_fonts() -> None:
    """matplotlib lists the fonts once and keeps that list, so it misses any installed since."""
    known = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # such as a bitmap font
            font_manager.fontManager.addfont(path)


def _preference(font: font_manager.FontEntry) -> tuple[bool, list[bool], bool, str]:
    chinese_first = [name not in font.name for name in _CHINESE_FONTS]
    return font.name.startswith("Last Resort"), chinese_first, font.weight != 400, font.name


@functools.lru_cache(maxsize=4096)
def _held_by(path: str, characters: frozenset[int]) -> frozenset[int]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # matplotlib's list can outlive a font
        return frozenset()
    return frozenset(code for code in characters if font.get_char_index(code))


@functools.cache
def _warn_of_missing_font() -> None:
    warnings.warn(
        "No installed font has every character of the labels, so some show as boxes. Install one "
        "(Noto Sans CJK, for Chinese) and start Python again.",
        stacklevel=3,
    )
