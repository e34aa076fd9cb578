"""What a user gave, as text for a page."""

import dataclasses
import datetime
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.analysis.findings import in_words
from bayesepi.parameters.priors import Prior, is_prior
from bayesepi.parameters.spec import Assumed, Derived
from bayesepi.timeline.moments import format_date


def as_typed(value: Any) -> str:
    """A value of `params` or `observe`, much as it was written."""
    if isinstance(value, Assumed):
        return f"Assumed({as_typed(value.value)})"
    if is_prior(value):
        return str(Prior.of(value, "a prior"))
    if isinstance(value, datetime.date):
        return f"{format_date(value)}"
    if isinstance(value, np.generic):
        return as_typed(value.item())
    if isinstance(value, Real) and not isinstance(value, int):
        return f"{float(value):.12g}"
    if isinstance(value, Derived):
        own = "".join(f", {name}={as_typed(each)}" for name, each in value.own.items())
        return f"Derived(a function of {in_words(value.arguments)}{own})"
    if dataclasses.is_dataclass(value):
        fields = ((each, getattr(value, each.name)) for each in dataclasses.fields(value))
        given = [f"{f.name}={as_typed(x)}" for f, x in fields if as_typed(x) != as_typed(f.default)]
        return f"{type(value).__name__}({', '.join(given)})"
    if isinstance(value, xr.DataArray | pd.DataFrame):
        return as_typed(value.to_series() if isinstance(value, xr.DataArray) else value.T.to_dict())
    if isinstance(value, Mapping | pd.Series):
        return "{" + ", ".join(f"{as_typed(k)}: {as_typed(x)}" for k, x in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(as_typed, value))}]" if np.iterable(value) else as_typed(value[()])
    return repr(value)
