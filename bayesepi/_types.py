"""The types that public signatures share. Nothing heavy is imported to name them."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DateLike: TypeAlias = str | datetime.date | np.datetime64
"""A date, or text that starts with the year, such as "2020-03-01"."""

PathLike: TypeAlias = str | os.PathLike[str]

Data: TypeAlias = pd.DataFrame | pd.Series
"""Reports, with their dates as the index or in a column."""

Params: TypeAlias = Mapping[str, Any]
"""For each parameter a number, a labelled or dated table, a prior, or a kind such as `be.Step`."""

Panels: TypeAlias = Union["Axes", np.ndarray]
"""What a plot returns: its Axes, or an array of them if it has several panels."""

AxesArgument: TypeAlias = Union["Axes", Sequence["Axes"], np.ndarray, None]
"""Where to draw: Axes, one for each panel, or None for a new figure."""
