"""This folder's HTML templates. Any value but Markup is escaped, so users' text stays text."""

import datetime
import functools
import numbers
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from bayesepi._palette import PALETTE


def render(template: str, **values: Any) -> Markup:
    return Markup(_environment().get_template(template).render(values))


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = cell
    environment.globals["palette"] = PALETTE
    return environment


def cell(value: Any) -> str:
    """A table's value for reading: a date with any time of day; a number to four figures, or whole."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    if isinstance(value, datetime.datetime) and value.time() != datetime.time():
        return f"{value:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, numbers.Real | np.number) and not isinstance(value, bool):
        number = float(value)
        return f"{number:,.0f}" if 1e3 <= abs(number) < 1e15 else f"{number:.4g}"
    return str(value)
