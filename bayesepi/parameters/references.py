"""Which names a user's values declare and read, worked out before any of them is resolved."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from bayesepi._errors import InputError, listed
from bayesepi.parameters.covariates import Covariates, as_derived
from bayesepi.parameters.spec import Assumed, Derived, Shared
from bayesepi.parameters.term import safe_name


def written_out(given: Any, name: str) -> Any:
    """The value of `name`, with each `be.Covariates` in it as the `be.Derived` that it stands for."""
    if isinstance(given, Covariates):
        given = as_derived(given, name)
    if isinstance(given, Shared):
        return Shared(written_out(given.prior, name))
    if isinstance(given, Derived):
        given = copy.copy(given)
        given.own = {own: written_out(each, own) for own, each in given.own.items()}
    return given


def arguments_of(column: str, observation: Any) -> dict[str, Any]:
    """What an observation was given, each under the name that it has as a parameter."""
    return {
        f"{safe_name(column)}_{each.name}": getattr(observation, each.name)
        for each in fields(observation)
    }


def observation_written_out(column: str, observation: Any) -> Any:
    """A copy, with `written_out` applied to each argument."""
    other, arguments = copy.copy(observation), arguments_of(column, observation)
    for each, (name, given) in zip(fields(observation), arguments.items(), strict=True):
        setattr(other, each.name, written_out(given, name))
    return other


def derived_within(given: Any, name: str) -> Iterator[Derived]:
    """Each `be.Derived` in the value of `name`, at any depth."""
    return _derived_within(written_out(given, name))


def _derived_within(given: Any) -> Iterator[Derived]:
    parts: list[Any] = []
    if isinstance(given, Derived):
        yield given
        parts = [given.own]
    elif isinstance(given, Assumed):
        parts = [given.value]
    elif isinstance(given, Mapping):
        parts = list(given.values())
    elif is_dataclass(given):
        parts = [getattr(given, each.name) for each in fields(given)]
    for part in parts:
        yield from _derived_within(part)


def names_declared(given: Any, name: str) -> list[str]:
    return [own for each in derived_within(given, name) for own in each.own]


def names_read(given: Any, name: str) -> list[str]:
    """The names from elsewhere that a value reads, once for each time."""
    every = derived_within(given, name)
    return [argument for each in every for argument in each.arguments if argument not in each.own]


def columns_in_order(params: Mapping[str, Any], observe: Mapping[str, Any]) -> list[str]:
    """The observed columns, each after those whose parameters it reads and otherwise as given."""
    owners: dict[str, str | None] = {}
    for name, given in params.items():
        owners |= dict.fromkeys([name, *names_declared(given, name)])
    reads: dict[str, list[str]] = {column: [] for column in observe}
    for column, observation in observe.items():
        for name, given in arguments_of(column, observation).items():
            reads[column] += names_read(given, name)
            for each in (name, *names_declared(given, name)):
                owners.setdefault(each, column)
    ordered: list[str] = []

    def place(column: str, waiting: list[str]) -> None:
        if column in waiting:
            raise InputError(
                f"The observations of {listed(waiting[waiting.index(column) :])} are derived from "
                "one another. Let one of them declare what they share, and the others read it."
            )
        if column not in ordered:
            for owner in map(owners.get, reads[column]):
                if owner is not None and owner != column:
                    place(owner, [*waiting, column])
            ordered.append(column)

    for column in observe:
        place(column, [])
    return ordered
