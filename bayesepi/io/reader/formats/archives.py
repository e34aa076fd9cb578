"""The table inside a compressed file."""

import importlib
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from bayesepi._errors import InputError, listed
from bayesepi.io.reader.formats.limits import require_room
from bayesepi.io.reader.words import find_name

ARCHIVES = ("zip", "gzip", "bz2", "lzma")
_TABLES = {".csv", ".tsv", ".tab", ".dat", ".xlsx", ".xls", ".ods", ".parquet", ".json", ".jsonl"}
_BLOCK = 1 << 20


@contextmanager
def unpacked(path: Path, kind: str, sheet: str | int | None) -> Iterator[tuple[Path, bool]]:
    """A temporary copy of the table, and whether `sheet` was used up to choose it."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            with ExitStack() as stack:
                name, chosen = path.stem, False
                if kind == "zip":
                    archive = stack.enter_context(zipfile.ZipFile(path))
                    name, chosen = _member(archive, path, sheet)
                    packed = stack.enter_context(archive.open(name))
                else:  # These kinds are named after their modules.
                    packed = stack.enter_context(importlib.import_module(kind).open(path))
                # Messages show this name. It must not lead out of the folder.
                plain = re.sub(r"[^\w .-]", "_", PurePosixPath(name).name)[-60:].strip(". ")
                copy = Path(folder, plain or "table")
                _copy(packed, copy, path)
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError) as error:
            raise InputError(
                f"{path.name} is damaged, cut short or protected by a password. "
                "Download it again, or unpack it first."
            ) from error
        yield copy, chosen


def _copy(packed: IO[bytes], copy: Path, path: Path) -> None:
    # Counted as it comes, since the size that an archive declares may be wrong.
    with copy.open("wb") as file:
        while block := packed.read(_BLOCK):
            require_room(path, file.tell() + len(block), "Unpack it first.", or_more=True)
            file.write(block)


def _member(archive: zipfile.ZipFile, path: Path, sheet: str | int | None) -> tuple[str, bool]:
    files = [
        name for name in archive.namelist() if not re.search(r"/$|(^|/)(__MACOSX/|\.[^./])", name)
    ]
    tables = [
        name
        for name in files
        if PurePosixPath(name).suffix.lower() in _TABLES
        or not re.search(r"readme|licen[cs]e|\.(pdf|md|html?|docx?|png|xml)$", name.lower())
    ]
    if sheet in files:
        return str(sheet), True
    if len(tables) == 1:
        return tables[0], False
    if not tables:
        raise InputError(f"{path.name} holds no table. Give a CSV file or a workbook.")
    if sheet is None:
        raise InputError(
            f"{path.name} holds several files: {listed(tables)}. Choose one, as in "
            f"sheet={tables[0]!r}."
        )
    if isinstance(sheet, int) and 0 <= sheet < len(tables):
        return tables[sheet], True
    return find_name("file", sheet, tables), True
