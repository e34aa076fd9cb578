"""Which kind of file this is. Its content tells, since names mislead."""

import re
import zipfile
from pathlib import Path

from bayesepi._errors import InputError
from bayesepi.io.reader.formats.limits import MAX_FILE

_MARKS = {
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"\x1f\x8b": "gzip",
    rb"BZh\d1AY": "bz2",
    rb"\xfd7zXZ": "lzma",
}
_WEB_PAGE = "a web page. Download the raw file instead"
_REFUSED = {
    b"%PDF": "a PDF. Save its table as CSV or xlsx",
    b"<!DOCTYPE": _WEB_PAGE,
    b"<!doctype": _WEB_PAGE,
    b"<html": _WEB_PAGE,
}
_JSON = re.compile(rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(\[\s*[\[\]{]|\{\s*("[^"]*"\s*:|\}))')


def kind_of_file(file: Path) -> str:
    """One of text, json, parquet, xlsx, xls, ods, zip, gzip, bz2 and lzma."""
    if not file.is_file():
        kind = "is not an ordinary file" if file.exists() else "does not exist"
        raise InputError(f"{file} {kind}. Give the path of a file on this computer.")
    size = file.stat().st_size
    if size > MAX_FILE:
        raise InputError(
            f"{file.name} is {size / 1e6:,.0f} MB, over the limit of {MAX_FILE / 1e6:,.0f} MB. "
            "Save the rows and columns that you need to a smaller file."
        )
    with file.open("rb") as opened:
        start = opened.read(1024)
    for mark, what in _REFUSED.items():
        if start.lstrip().startswith(mark):
            raise InputError(f"{file.name} is {what}.")
    if start[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(f"{file.name} is a tar archive. Unpack it first.")
    if start.startswith(b"PK\x03\x04"):
        return _kind_of_zip(file)
    marked = (kind for mark, kind in _MARKS.items() if re.match(mark, start))
    # Without its NUL bytes, UTF-16 begins as UTF-8 does.
    return next(marked, "json" if _JSON.match(start.replace(b"\0", b"")) else "text")


def _kind_of_zip(file: Path) -> str:
    try:
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"{file.name} is damaged. Download or save it again.") from error
    if "[Content_Types].xml" in names:
        return "xlsx"
    return "ods" if {"content.xml", "META-INF/manifest.xml"} <= set(names) else "zip"
