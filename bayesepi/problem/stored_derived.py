"""`be.Derived` from a file, where its function is a table."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

from bayesepi._errors import InputError, listed
from bayesepi.compiler.ir import Expression
from bayesepi.compiler.stored import distinct_names, entry, typed
from bayesepi.compiler.table_checks import require_sound
from bayesepi.parameters.spec import Assumed, Derived, derived_from_table

_MAX_SOURCES = 100_000


def checked_derived(stored: dict[str, Any], own: Any) -> Derived:
    """With the checks that `Derived` makes of a Python function."""
    arguments = distinct_names(entry(stored, "arguments", "be.Derived"), "be.Derived's arguments")
    if unused := [name for name in typed(own, dict, "be.Derived's 'own'") if name not in arguments]:
        raise InputError(f"The function of be.Derived has no argument {listed(unused)}.")
    table = Expression.from_json(entry(stored, "function", "be.Derived"))
    require_sound(table, [()] * len(arguments))
    if not arguments or len(table.results) != 1 or any(node.shape for node in table.nodes):
        raise InputError("The function of be.Derived must turn single numbers into one number.")
    return derived_from_table(arguments, table, own)


def require_few_sources(params: Mapping[str, Any]) -> None:
    """Refuse a chain of `Derived` whose work doubles at each link: a term recomputes its arguments."""
    owners = {n: owner for owner, x in params.items() if isinstance(x, Derived) for n in x.own}
    open_names: set[str] = set()

    @cache
    def sources(name: str) -> int:
        if name in open_names or name not in params:  # `ParameterSet` names these faults.
            return 1
        open_names.add(name)
        used = _names_used(params[name])
        return 1 + sum(sources(each if each in params else owners.get(each, each)) for each in used)

    for name in params:
        if sources(name) > _MAX_SOURCES:
            raise InputError(
                f"{name!r} is made from other parameters in more than {_MAX_SOURCES:,} ways. Write "
                "it as one be.Derived."
            )


def _names_used(given: Any) -> Iterator[str]:
    """The other parameters that a value reads, once for each time."""
    parts: list[Any] = []
    if isinstance(given, Derived):
        yield from (name for name in given.arguments if name not in given.own)
        parts = [given.own]
    elif isinstance(given, Assumed):
        parts = [given.value]
    elif isinstance(given, Mapping):
        parts = list(given.values())
    elif is_dataclass(given):
        parts = [getattr(given, each.name) for each in fields(given)]
    for part in parts:
        yield from _names_used(part)
