"""Parameters by name, packed as the solver takes them. It serves graphs and NumPy draws alike.

Each value lies over (..., date, cell). Its date or cell axis has length 1 where it does not vary.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi.model.structure import Structure


class Packed(NamedTuple):
    """`constants` over (..., cell), and a `schedule` over (..., date, k) that overrides `columns` of it."""

    constants: Array
    schedule: Array
    columns: np.ndarray


def packed(structure: Structure, parameter_values: Mapping[str, Array], rows: int) -> Packed:
    varying = [
        name for name in structure.parameters if arrays.shape(parameter_values[name])[-2] > 1
    ]
    # The schedule overrides these, so a placeholder saves the gradient a second path.
    steady = {**parameter_values, **dict.fromkeys(varying, np.zeros((1, 1)))}
    return Packed(
        end_to_end(structure, steady, 1)[..., 0, :],
        end_to_end(structure, parameter_values, rows, varying),
        structure.slot_indices(varying),
    )


def end_to_end(
    structure: Structure,
    parameter_values: Mapping[str, Array],
    rows: int,
    names: Iterable[str] | None = None,
) -> Array:
    """All parameters, or those `names`, on the first `rows` dates: over (..., date, cell)."""
    parts = {n: parameter_values[n] for n in (structure.parameters if names is None else names)}
    leading = np.broadcast_shapes(*(arrays.shape(value)[:-2] for value in parts.values()))
    columns = []
    for name, value in parts.items():
        value = value[..., :rows, :] if arrays.shape(value)[-2] > rows else value
        columns.append(arrays.spread(value, (*leading, rows, structure.parameters[name].size)))
    return arrays.joined(columns) if columns else np.zeros((rows, 0))
