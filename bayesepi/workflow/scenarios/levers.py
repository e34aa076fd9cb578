"""A user's functions of the numbers that can be chosen, which they take by name."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from bayesepi._errors import IdleChange, InputError, unknown_name


def names_taken(function: Any, what: str, levers: Collection[str], *others: str) -> list[str]:
    """Those of the `levers` and `others` that a function names. With `**`, it takes every lever."""
    if not callable(function):
        raise InputError(
            f"{what} must be a function, as in lambda {', '.join(others or levers)}: ...; got "
            f"{type(function).__name__}."
        )
    known, taken = [*levers, *others], list[str]()
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.VAR_KEYWORD:
            taken += levers
        elif name in known and argument.kind is not argument.POSITIONAL_ONLY:
            taken.append(name)
        elif argument.default is argument.empty:
            raise unknown_name(f"value to pass to {what} as", name, known)
    return list(dict.fromkeys(taken))


def called(function: Callable[..., Any], names: list[str], values: Mapping[str, Any]) -> Any:
    return function(**{name: values[name] for name in names})


def in_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in values.items())


def at_these_values(values: Mapping[str, float], error: InputError) -> InputError:
    """The error that a scenario gave, with the place."""
    is_idle = isinstance(error, IdleChange)
    advice = " Or have the function return {} where it changes nothing." * is_idle
    return InputError(f"At {in_words(values)}: {error}{advice}")
