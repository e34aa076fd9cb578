"""Reading JSON data of which nothing is known yet."""

import reprlib
from typing import Any

from bayesepi._errors import InputError

# Far deeper than any use of the parameter classes, and well within Python's own stack.
MAX_DEPTH = 200

_WORDS = {dict: "an object", list: "a list", str: "text", bool: "true or false"}


def typed(value: Any, kind: type, what: str) -> Any:
    """`value`, if it is of that kind."""
    if not isinstance(value, kind):
        raise InputError(f"{what} must be {_WORDS[kind]}; got {reprlib.repr(value)}.")
    return value


def entry(holder: Any, key: str, what: str, kind: type = object) -> Any:
    """What an object must have under `key`."""
    if key not in typed(holder, dict, what):
        raise InputError(f"{what} lacks {key!r}.")
    return typed(holder[key], kind, f"{what}'s {key!r}")


def rows(value: Any, length: int, what: str) -> list[list[Any]]:
    """A list of lists of one length."""
    if not all(isinstance(row, list) and len(row) == length for row in typed(value, list, what)):
        raise InputError(f"{what} must each be a list of {length} items.")
    return value


def distinct_names(value: Any, what: str) -> list[str]:
    """A list of texts, none of them repeated."""
    names = [typed(each, str, what) for each in typed(value, list, what)]
    if len(set(names)) < len(names):
        raise InputError(f"{what} have a name twice.")
    return names


def require_shallow(value: Any) -> None:
    """Refuse nesting that would exhaust the stack of whatever reads it. This uses none itself."""
    level: list[Any] = [[value]]
    for _ in range(MAX_DEPTH):
        inside = (each.values() if isinstance(each, dict) else each for each in level)
        level = [x for items in inside for x in items if isinstance(x, dict | list)]
        if not level:
            return
    raise InputError(f"Values are nested more than {MAX_DEPTH} deep. Give them more simply.")
