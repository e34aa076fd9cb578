"""Saved fits: NetCDF in ArviZ's schema, with a description of the fit as JSON. See docs/netcdf.md."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesepi._errors import InputError
from bayesepi.compiler.stored import typed
from bayesepi.io.files import atomic_path
from bayesepi.io.hdf_layout import require_self_contained

NEWEST_FORMAT = 3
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
        require_self_contained(file)
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
    except PermissionError:
        raise InputError(f"{str(path)!r} cannot be read. Check its permissions.") from None
    except InputError as error:
        raise damaged(path, str(error)) from None
    except Exception as error:  # HDF5 and xarray's decoders raise errors of many kinds.
        raise damaged(path) from error
    if _FORMAT not in tree.attrs:
        raise InputError(
            f"{str(path)!r} was not written by fit.save. Open it with arviz.from_netcdf."
        )
    version = tree.attrs.pop(_FORMAT)
    if not isinstance(version, int | np.integer) or version < 1:
        raise damaged(path, "Its format is not a whole number of at least 1.")
    if version > NEWEST_FORMAT:
        raise InputError(
            f"{str(path)!r} has format {version}, which is newer than this bayesepi's format "
            f"{NEWEST_FORMAT}. Upgrade bayesepi, or read the draws with arviz.from_netcdf."
        )
    text, checksum = (tree.attrs.pop(name, None) for name in (_DESCRIPTION, _CHECKSUM))
    with checking(path):
        if not (
            isinstance(text, str) and isinstance(checksum, str) and _checksum(text) == checksum
        ):
            raise InputError("Its description does not match its checksum.")
        return tree, typed(json.loads(text), dict, "The description")


def damaged(path: str | os.PathLike[str], reason: str | None = None) -> InputError:
    fault = f" or was edited. {reason}" if reason else ", incomplete or not a NetCDF file."
    return InputError(
        f"{str(path)!r} is damaged{fault} Copy it again from its source, or save the fit anew."
    )


@contextmanager
def checking(path: str | os.PathLike[str]) -> Iterator[None]:
    """Whatever goes wrong while making sense of a file's contents is told as a fault of the file."""
    try:
        yield
    except InputError as error:
        raise damaged(path, str(error)) from error
    except Warning:  # The user has made it an error, and it says nothing against the file.
        raise
    except Exception as error:  # pandas, xarray or PyTensor refused a value in their own way.
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        raise damaged(path, f"It holds something that cannot be used ({cause}).") from error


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
