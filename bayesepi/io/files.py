"""Writing files so that a crash leaves no half of one, and a spreadsheet runs nothing in one."""

import csv
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayesepi._errors import InputError
from bayesepi.io.hub import is_hub_table

# Spreadsheets in East Asian locales take the full-width signs too.
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, which replaces `path` only if the block succeeds.

    The temporary name ends in `.tmp`, so that a file left by a killed process is never taken for
    a result. A file that is replaced keeps its permissions, and a link keeps pointing at it.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with atomic_path(Path(folder, "note.txt")) as temporary:
    ...         _ = temporary.write_text("whole")
    ...     Path(folder, "note.txt").read_text()
    'whole'
    """
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise InputError(f"Cannot write {str(path)!r}: it is {kind}. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(
            f"Cannot write {str(path)!r}: there is no folder {str(target.parent)!r}. Create it."
        )
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose another folder."
        ) from error
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table atomically as UTF-8, with an apostrophe before text that looks like a formula.

    Excel reads UTF-8 only after a byte-order mark, so a file beyond ASCII gets one, unless it is for
    a hub.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_csv(pd.DataFrame({"=name": [-1.5]}), Path(folder, "table.csv"))
    ...     Path(folder, "table.csv").read_text().split()
    ["'=name", '-1.5']
    """
    safe = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            cells = [_as_text(cell) for cell in frame.iloc[:, position]]
            safe.isetitem(position, pd.array(cells, dtype=object))
    if is_hub_table(frame) and (frame["output_type"] == "pmf").any():
        # Beside probabilities, counts are floats; a hub that takes integers must not read 12.0.
        cells = [int(x) if isinstance(x, float) and x.is_integer() else x for x in safe["value"]]
        safe["value"] = pd.Series(cells, safe.index, dtype=object)
    safe.columns = frame.columns.map(_as_text)
    text = safe.to_csv(index=False, lineterminator="\n")
    if "\r" in text:  # Some Pythons leave it unquoted, and it would start a row of its own.
        text = safe.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    encoding = "utf-8" if text.isascii() or is_hub_table(frame) else "utf-8-sig"
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding=encoding, newline="")


def _as_text(value: object) -> object:
    text = str(value)
    if pd.api.types.is_number(value) or _SIGNED_NUMBER.fullmatch(text):
        return value
    return f"'{text}" if _FORMULA_START.match(text) else value
