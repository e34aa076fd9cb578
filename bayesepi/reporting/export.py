"""Writing a user's own tables and figures as safely as the package writes its own."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from bayesepi._errors import InputError, listed
from bayesepi._types import PathLike
from bayesepi.io.files import atomic_path, write_csv

_IMAGES = (".png", ".svg", ".pdf")


def write(content: pd.DataFrame | Figure, path: PathLike) -> Path:
    """Write a table or a figure, whole or not at all, and return its path.

    A table is written as UTF-8. Unless it is plain ASCII or a hub table, it starts with the
    byte-order mark that Excel needs. Text that a spreadsheet would run as a formula gets an
    apostrophe before it.

    Args:
        content: A DataFrame, whose index is written unless it is only unnamed row numbers; or a
            matplotlib Figure, which is written at its own `dpi`.
        path: The file: `.csv` for a table, and `.png`, `.svg` or `.pdf` for a figure. One that is
            there is replaced.

    >>> import bayesepi as be
    >>> be.write(be.datasets.boarding_school(), "school.csv").read_text().split()[1]
    '1978-01-22,3'
    >>> be.write(fit.plot_rt().figure, "rt.png").name
    'rt.png'
    """
    if isinstance(content, pd.DataFrame):
        _suffix(path, "a table", (".csv",))
        write_csv(with_index_as_columns(content), path)
    elif isinstance(content, Figure):
        suffix = _suffix(path, "a figure", _IMAGES)
        with atomic_path(path) as temporary:
            content.savefig(temporary, format=suffix[1:], dpi="figure")
    else:
        raise InputError(
            f"content must be a DataFrame or a matplotlib Figure; got {type(content).__name__}. "
            "For a plot's Axes give ax.figure, and for a fit use fit.save()."
        )
    return Path(path).expanduser()


def with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A copy that starts with the index, unless that is only unnamed row numbers."""
    if table.columns.nlevels > 1:
        raise InputError(
            f"The table has {table.columns.nlevels} rows of column names. Join them into one, or "
            "move all but one into the index with table.stack()."
        )
    if table.index.name is None and table.index.dtype.kind in "iu":
        return table.copy()
    names = ["" if name is None else name for name in table.index.names]
    return table.reset_index(names=names, allow_duplicates=True)


def _suffix(path: PathLike, kind: str, choices: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in choices:
        raise InputError(
            f"Cannot write {kind} to {str(path)!r}: the name must end in "
            f"{'one of ' * (len(choices) > 1)}{listed(choices)}."
        )
    return suffix
