"""`be.Derived` from a file, where its function is a table."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from bayesepi._errors import InputError, listed
from bayesepi.compiler.ir import Expression
from bayesepi.compiler.stored import distinct_names, entry, typed
from bayesepi.compiler.table_checks import require_sound
from bayesepi.observations.spec import Observation
from bayesepi.parameters.references import arguments_of, names_declared, names_read
from bayesepi.parameters.spec import Derived, derived_from_table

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


def require_few_sources(
    params: Mapping[str, Any], observe: Mapping[str, Any] | None = None
) -> None:
    """Refuse a chain of `Derived` whose work doubles at each link: a term recomputes its arguments."""
    given = dict(params)
    for column, each in (observe or {}).items():
        if isinstance(each, Observation):  # `Problem` names any other.
            given = arguments_of(column, each) | given
    owners = {n: owner for owner, x in given.items() for n in names_declared(x, owner)}
    open_names: set[str] = set()

    @cache
    def sources(name: str) -> int:
        if name in open_names or name not in given:  # `ParameterSet` names these faults.
            return 1
        open_names.add(name)
        used = names_read(given[name], name)
        return 1 + sum(sources(each if each in params else owners.get(each, each)) for each in used)

    for name in given:
        if sources(name) > _MAX_SOURCES:
            raise InputError(
                f"{name!r} is made from other parameters in more than {_MAX_SOURCES:,} ways. Write "
                "it as one be.Derived."
            )
