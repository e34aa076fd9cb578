"""Reading a CSV file as text, so that a code such as 06 keeps its zero."""

from pathlib import Path

import pandas as pd

from bayesepi._errors import InputError


def read_as_text(path: Path, separators: str = ",") -> pd.DataFrame:
    """Every cell as written; an empty one is "". It is split at the header's commonest separator."""
    if not path.expanduser().is_file():
        raise InputError(f"There is no file {str(path)!r}. Check its name.")
    with path.expanduser().open("rb") as file:
        header = file.readline()
    separator = max(separators, key=lambda each: header.count(each.encode()))
    try:
        table = pd.read_csv(path.expanduser(), sep=separator, dtype=str, keep_default_na=False)
    except ValueError as error:
        raise InputError(
            f"Cannot read {str(path)!r}: {str(error).strip()}. Save it as CSV, in UTF-8."
        ) from None
    if not isinstance(table.index, pd.RangeIndex):  # pandas takes spare cells for an index.
        raise InputError(f"The rows of {str(path)!r} have more cells than its header. Mend it.")
    return table.fillna("")
