"""Letting `help()` show the arguments that a class inherits, which the source describes once."""

import inspect
import re
from typing import TypeVar

C = TypeVar("C", bound=type)

_SECTION = re.compile(r"^Args:\n((?: {4}.*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}(\w+): .*(?:\n {8}.*)*", re.MULTILINE)


def inherits_args(cls: C) -> C:
    """Complete a class's `Args:` from those of its parents. An entry of its own replaces theirs.

    Put it above `@dataclass`, which makes the constructor that it reads.
    """
    entries: dict[str, str] = {}
    for owner in reversed(cls.__mro__):
        if section := _SECTION.search(inspect.cleandoc(owner.__doc__ or "")):
            entries |= {entry[1]: entry[0] for entry in _ENTRY.finditer(section[1])}
    # Under `python -OO` there are no docstrings, and so no entries.
    if lines := [entries[name] for name in inspect.signature(cls).parameters if name in entries]:
        text = _SECTION.sub("", inspect.cleandoc(cls.__doc__ or ""))
        prose, prompt, example = text.partition(">>>")
        parts = [prose.rstrip(), "\n".join(["Args:", *lines]), prompt + example]
        cls.__doc__ = "\n\n".join(filter(None, parts))
    return cls
