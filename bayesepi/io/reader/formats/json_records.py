"""The rows of a JSON file that holds records: in a list, within a wrapper, or one to a line."""

import datetime as dt
import json
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

from bayesepi._errors import InputError, listed, warn
from bayesepi.io.reader.cells import Row
from bayesepi.io.reader.clock import stamp_text
from bayesepi.io.reader.formats.encoding import encoding_of
from bayesepi.io.reader.formats.limits import require_room
from bayesepi.io.reader.words import find_name, hints_at_date, hints_at_period

_MILLISECONDS_A_DAY = 86_400_000


def json_rows(path: Path, encoding: str | None, sheet: object) -> Generator[Row, None, None]:
    """The keys as line 0, then each record under its number. `sheet` chooses among lists."""
    try:
        records = [dict(_flat(each)) for each in _records(_document(path, encoding), path, sheet)]
    except RecursionError:
        raise InputError(
            f"{path.name} is nested too deeply to be a table. Save it as CSV."
        ) from None
    names = list(dict.fromkeys(name for record in records for name in record))
    require_room(path, len(names) * len(records), "Give every record the same keys.")
    for name in names:
        if hints_at_date(name) or hints_at_period(name):
            _convert_milliseconds(records, name)
    yield 0, names
    for number, record in enumerate(records, start=1):
        yield number, [stamp_text(record.get(name)) for name in names]


def _document(path: Path, encoding: str | None) -> Any:
    encoding = encoding or encoding_of(path)
    try:
        text = path.read_text(encoding=encoding).lstrip("\ufeff")
    except UnicodeError as error:
        raise InputError(
            f"{path.name} is not {encoding} text throughout. Name its encoding with encoding=."
        ) from error
    number = 0
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        records = []
        for line in text.split("\n"):
            if line.strip():
                records.append(json.loads(line))
            number += 1
        return records
    except ValueError as error:
        raise InputError(
            f"{path.name} is not valid JSON at line {number + getattr(error, 'lineno', 1)}. "
            "Correct it, or download it again."
        ) from error


def _lists(value: Any, name: str = "") -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Each list of records, under the keys that lead to it."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        yield name, value
    elif isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _lists(each, f"{name}.{key}".removeprefix("."))


def _records(document: Any, path: Path, sheet: object) -> list[dict[str, Any]]:
    found = dict(_lists(document))
    if not found:
        raise InputError(
            f"{path.name} holds no list of records, such as "
            '[{"date": "2020-03-14", "cases": 12}]. Save it in that form, or as CSV.'
        )
    if sheet is not None:
        return found[find_name("list of records", sheet, found)]
    if len(found) > 1:
        longest = max(found, key=lambda name: len(found[name]))
        raise InputError(
            f"{path.name} holds several lists of records: {listed(found)}. Choose one, as in "
            f"sheet={longest!r}."
        )
    return next(iter(found.values()))


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _convert_milliseconds(records: list[dict[str, Any]], name: str) -> None:
    """pandas and ArcGIS write a date as the milliseconds since 1970."""
    values = [record[name] for record in records if record.get(name) is not None]
    if not values or not all(type(each) is int and abs(each) < 7e12 for each in values):
        return
    if max(map(abs, values)) < 1e11:
        return
    if any(each % _MILLISECONDS_A_DAY for each in values):
        warn(
            f"The milliseconds in {name!r} were read as times in UTC. If the local day differs, "
            "write the dates out in the file.",
            UserWarning,
        )
    for record in records:
        if record.get(name) is not None:
            record[name] = dt.datetime(1970, 1, 1) + dt.timedelta(milliseconds=record[name])
