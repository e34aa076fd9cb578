"""Saved fits: NetCDF in ArviZ's schema, with a description of the fit as JSON. See docs/netcdf.md."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesepi._errors import InputError
from bayesepi.io.files import atomic_path

NEWEST_FORMAT = 2
_FORMAT, _DESCRIPTION, _CHECKSUM = "bayesepi_format", "bayesepi_fit", "bayesepi_fit_sha256"


def write(
    tree: xr.DataTree, description: dict[str, Any], path: str | os.PathLike[str], version: int = 1
) -> None:
    """Write whole or not at all, with a checksum on the description and on every array."""
    text = json.dumps(description)
    groups = {node.path: _storable(node.to_dataset(inherit=False)) for node in tree.subtree}
    groups["/"].attrs |= {_FORMAT: version, _DESCRIPTION: text, _CHECKSUM: _checksum(text)}
    encoding = {
        group: {
            name: {"fletcher32": True}
            for name, variable in dataset.variables.items()
            if variable.dtype.kind in "biufM" and variable.ndim and variable.size
        }
        for group, dataset in groups.items()
    }
    with atomic_path(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def read(path: str | os.PathLike[str]) -> tuple[xr.DataTree, dict[str, Any]]:
    """The groups, in memory, and the description."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(path)!r}. Check the name and the working folder.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
    except PermissionError:
        raise InputError(f"{str(path)!r} cannot be read. Check its permissions.") from None
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError) as error:
        raise damaged(path) from error
    if _FORMAT not in tree.attrs:
        raise InputError(
            f"{str(path)!r} was not written by fit.save. Open it with arviz.from_netcdf."
        )
    version = tree.attrs.pop(_FORMAT)
    if not isinstance(version, int | np.integer):
        raise damaged(path)
    if version > NEWEST_FORMAT:
        raise InputError(
            f"{str(path)!r} has format {version}, which is newer than this bayesepi's format "
            f"{NEWEST_FORMAT}. Upgrade bayesepi, or read the draws with arviz.from_netcdf."
        )
    text = tree.attrs.pop(_DESCRIPTION, None)
    if not isinstance(text, str) or _checksum(text) != tree.attrs.pop(_CHECKSUM, None):
        raise damaged(path)
    return tree, json.loads(text)


def damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"{str(path)!r} is damaged, incomplete or not a NetCDF file. Copy it again from its "
        "source, or save the fit anew."
    )


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.copy().drop_encoding()
    holders: list[Any] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.attrs = {name: _attribute(value) for name, value in holder.attrs.items()}
    texts = {
        name: index.to_numpy(dtype=object)
        for name, index in dataset.indexes.items()
        if index.inferred_type == "string"
    }
    return dataset.assign_coords(texts)


def _attribute(value: Any) -> Any:
    """NetCDF has no None, booleans or nesting: those are written as JSON text."""
    plain = isinstance(value, str | int | float | np.number) and not isinstance(value, bool)
    if plain or (isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iuf"):
        return value
    return json.dumps(value.item() if isinstance(value, np.generic) else value, default=str)
