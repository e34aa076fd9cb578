"""What an HDF5 file would make a reader do, found before any of its arrays is read."""

from pathlib import Path

import h5py

from bayesepi._errors import InputError

# We write arrays in full. This leaves room for a file that another tool has compressed since.
_MAX_EXPANSION = 100


def require_self_contained(path: Path) -> None:
    """Refuse links, data kept in other files, and arrays that are declared but not stored."""
    declared = 0
    with h5py.File(path, "r") as file:
        groups, seen = [file.id], set()
        while groups:
            group = groups.pop()
            # The low-level calls, as they are quicker than making an object for each.
            for name in group:
                is_hard = group.links.get_info(name).type == h5py.h5l.TYPE_HARD
                if not is_hard or (member := h5py.h5o.open(group, name)) in seen:
                    raise InputError(f"{name.decode(errors='replace')!r} is a link.")
                seen.add(member)
                if isinstance(member, h5py.h5g.GroupID):
                    groups.append(member)
                elif isinstance(member, h5py.h5d.DatasetID):
                    declared += _declared_bytes(member)
    if declared > _MAX_EXPANSION * path.stat().st_size:
        raise InputError(f"Its arrays claim {declared:,} bytes, far larger than the file.")


def _declared_bytes(dataset: h5py.h5d.DatasetID) -> int:
    creation = dataset.get_create_plist()
    if creation.get_external_count() or creation.get_layout() == h5py.h5d.VIRTUAL:
        raise InputError("An array is a link to another file.")
    size = dataset.get_type().get_size()
    for length in dataset.shape or ():
        size *= max(length, 1)
    return size
