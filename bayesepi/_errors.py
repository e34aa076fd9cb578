"""The error and the warning that users see, and the wording they share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

# A cached property is called through functools.
_INSIDE = ("bayesepi", "functools")
_said: ContextVar[dict[str, str]] = ContextVar("said")
# The key in a table's `attrs` under which `be.read` leaves its warnings, for a fit to keep.
READ_WARNINGS = "bayesepi_warnings"
# Likewise for the heading of a column of plain times, with the usual gap between them.
TIME_COLUMN = "bayesepi_time_column"
# And for the columns in which it took ND for a missing value.
NOT_DETECTED = "bayesepi_not_detected"


class InputError(ValueError):
    """A mistake in a model, a table, an argument or a file. The message names the fix.

    >>> import bayesepi as be
    >>> be.Model("sir", time="weekly")
    Traceback (most recent call last):
    bayesepi._errors.InputError: time must be one of 'continuous', 'discrete'; got 'weekly'.
    """


class IdleChange(InputError):
    """A scenario's change that covers none of the dates."""


class FitWarning(UserWarning):
    """Something about a fit that limits how far it can be trusted.

    >>> import warnings
    >>> import bayesepi as be
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", be.FitWarning)  # a pipeline that stops at a doubtful fit
    """


@contextmanager
def keeping(said: dict[str, str]) -> Iterator[None]:
    """Add to `said` each message of `warn` and `note` meanwhile, with "warning" or "note"."""
    token = _said.set(said)
    try:
        yield
    finally:
        _said.reset(token)


def note(message: str) -> None:
    """Record what was decided for the user, where there is nothing to doubt."""
    _said.get({}).setdefault(message, "note")


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Give a warning that points at the user's own line, however deep in the package it arose."""
    _said.get({})[message] = "warning"
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names in quotes, cut short when there are many."""
    shown = [repr(str(name)) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    by_folded = {str(each).casefold(): str(each) for each in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    choices = f" Choose from {listed(by_folded.values())}." if by_folded else " There are none."
    return InputError(f"There is no {kind} {name!r}.{hint}{choices}")


def require_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an argument that is not one of a few fixed words."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument} must be one of {listed(choices)}; got {value!r}.")


def require_fraction(argument: str, value: object) -> None:
    """Refuse an argument that is not strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"{argument} must be a fraction between 0 and 1, such as 0.9; got {value!r}."
        )


def as_names(names: str | Iterable[str] | None) -> list[str]:
    """An argument that takes one name, several or none."""
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def require_count(argument: str, value: object, least: int = 1) -> int:
    """Refuse an argument that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{argument} must be a whole number of at least {least}; got {value!r}.")
    return int(value.__index__())
