"""`Model.r0`: R0 at values that a user gives, of which some may be left out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.basic import Variable as GraphVariable

from bayesepi._errors import InputError, listed, warn
from bayesepi.model import values
from bayesepi.model.doubts import about_infection
from bayesepi.model.periodic_r0 import (
    over_a_period,
    require_period,
    warn_if_dated,
    warn_if_seasonal,
)
from bayesepi.model.reproduction import next_generation, warn_if_partly_immune
from bayesepi.model.signs import negative_rates
from bayesepi.model.structure import Structure
from bayesepi.timeline.moments import are_dates


def r0_at(structure: Structure, params: Mapping[str, Any], period: float | None = None) -> float:
    """R0 at fixed values. A parameter that R0 does not depend on may be left out."""
    require_period(period)
    given = {**structure.with_defaults(params)}
    for name, value in given.items():
        if (isinstance(value, GraphVariable) or hasattr(value, "arguments")) and name in params:
            raise InputError(
                f"m.r0 takes numbers, but {name!r} is random or derived. Use fit.r0() for a posterior."
            )
    given = {name: value for name, value in given.items() if not isinstance(value, GraphVariable)}
    missing = [name for name in structure.parameters if name not in given]
    # Row k + 1 differs from row 0 only in the k-th missing parameter.
    rows = np.full((len(missing) + 1, structure.parameter_count), 0.31)
    for name, value in given.items():
        rows[:, structure.slots[name]] = values.first_value(value, values.Slot.of(structure, name))
    for k, name in enumerate(missing):
        rows[:, structure.slots[name]] += k / 97
        rows[k + 1, structure.slots[name]] *= np.linspace(1.7, 1.9, structure.parameters[name].size)
    by_name = {name: rows[:1, None, slot] for name, slot in structure.slots.items()}
    for message in [*negative_rates(structure, by_name), *about_infection(structure)]:
        warn(message)
    matrix = next_generation(structure)
    first, *varied = over_a_period(matrix, rows, period) if period else matrix.r0(rows)
    if needed := [
        n
        for n, r0 in zip(missing, varied, strict=True)
        if not np.isclose(r0, first, rtol=1e-6 if period else 1e-12, atol=0)
    ]:
        raise InputError(f"R0 depends on {listed(needed)}. Add a value for each to params.")
    if np.isnan(first):
        raise InputError(
            "R0 is undefined at these values: a rate divides by zero, or infection is not "
            "proportional to the infectious when they are few. For the latter, use fit.rt()."
        )
    if period:
        dated = [name for name, value in given.items() if _has_dates(value)]
        warn_if_dated(structure, dated)
    if period is None:
        warn_if_seasonal(matrix, rows[:1], first)
        warn_if_partly_immune(matrix, rows)
    return float(first)


def _has_dates(value: Any) -> bool:
    index = getattr(value, "index", None)
    return isinstance(index, pd.Index) and (are_dates(index) or index.name == "time")
