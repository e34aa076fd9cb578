"""The types that public signatures share. Nothing heavy is imported to name them."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SAMPLE = ("chain", "draw")
"""The dimensions over which a posterior's draws lie."""

DateLike: TypeAlias = str | datetime.date | np.datetime64 | float
"""A date, or text that starts with the year, such as "2020-03-01"; with no calendar, a number."""

Dates: TypeAlias = DateLike | Iterable[DateLike]
"""One date or several."""

PathLike: TypeAlias = str | os.PathLike[str]

Data: TypeAlias = pd.DataFrame | pd.Series
"""Reports, with their dates as the index or in a column."""

ParameterLike: TypeAlias = Any
"""A number, a labelled or dated table, a prior, or a kind such as `be.Step`."""

Params: TypeAlias = Mapping[str, ParameterLike]
"""What each parameter is given as, by its name."""

FixedValue: TypeAlias = Any
"""A number, or numbers by label or by date in a dict, Series, DataFrame or DataArray."""

Label: TypeAlias = str | int
"""The name of one stratum."""

Where: TypeAlias = Mapping[str, Label | Iterable[Label]]
"""Some strata: for each dimension named, one label or several."""

Key: TypeAlias = Any
"""What tells a batch's results apart: a label of the data, an origin, or a tuple of those."""

GraphLike: TypeAlias = Any
"""A number, an array, or a PyTensor expression of a model's compartments, parameters and time."""

Panels: TypeAlias = Union["Axes", np.ndarray]
"""What a plot returns: its Axes, or an array of them if it has several panels."""

AxesArgument: TypeAlias = Union["Axes", Sequence["Axes"], np.ndarray, None]
"""Where to draw: Axes, one for each panel, or None for a new figure."""
