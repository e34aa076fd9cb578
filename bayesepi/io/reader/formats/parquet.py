"""The rows of a Parquet file."""

from collections.abc import Generator
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi._errors import InputError
from bayesepi.io.reader.cells import Row
from bayesepi.io.reader.clock import stamp_text
from bayesepi.io.reader.formats.limits import MAX_FILE, require_room

_BATCH = 500_000


def parquet_rows(path: Path) -> Generator[Row, None, None]:
    """The names as line 0, then each row under its number."""
    frame = _frame(path)
    yield 0, [str(name) for name in frame.columns]
    size = _BATCH // max(frame.shape[1], 1) + 1
    for start in range(0, len(frame), size):
        columns = [_texts(cells) for _, cells in frame.iloc[start : start + size].items()]
        yield from enumerate(np.column_stack(columns).tolist(), start=start + 1)


def _frame(path: Path) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        layout = pq.read_metadata(path)
        groups = [layout.row_group(at) for at in range(layout.num_row_groups)]
        chunks = [group.column(at) for group in groups for at in range(layout.num_columns)]
        cells = sum(chunk.num_values for chunk in chunks)
        # A run of equal values takes no room in the file, but eight bytes each in memory.
        room = 8 * cells if 8 * cells > MAX_FILE else 2 * cells
        room = max(room, sum(chunk.total_uncompressed_size for chunk in chunks))
        require_room(path, room, "Load it with pd.read_parquet and pass the DataFrame.")
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        frame = pd.read_parquet(path, engine="pyarrow", read_dictionary=sorted(texts))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path.name} is a damaged Parquet file. Download or save it again."
        ) from error
    if frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index):
        return frame
    return frame.reset_index(allow_duplicates=True)


def _texts(cells: pd.Series) -> np.ndarray:
    try:
        positions, distinct = pd.factorize(cells)
    except TypeError:  # lists and the like cannot be hashed
        positions, distinct = pd.factorize(cells.map(str, na_action="ignore"))
    texts = [
        each.decode(errors="replace") if isinstance(each, bytes) else stamp_text(each)
        for each in distinct
    ]
    # A missing cell has position -1, which is the blank at the end.
    return np.array([*texts, ""], dtype=object)[positions]
