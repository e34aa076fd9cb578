"""Help where plain Python meets a model's symbol, which has no value yet.

`m.t == 5` asks whether two objects are the same one, so it is False, and the term that it guards
vanishes without a trace in the graph. Only the comparison itself can tell. PyTensor makes every
expression's class itself, so the guards go on that class. They change nothing for other variables,
or for the comparisons that PyTensor and PyMC make.
"""

import datetime
import sys
from collections.abc import Iterable
from functools import cache
from numbers import Number
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from bayesepi._errors import InputError, warn
from bayesepi.compiler.ir import Variable

_TAG = "bayesepi_warnings"
LIBRARIES = ("pytensor", "pymc", "bayesepi")
# These would fail on a symbol with a message that says nothing of the cause.
_DECIDING = (np.where, np.select, np.piecewise, np.interp, np.isin)
_HOW = (
    "With `import pytensor.tensor as pt`, write pt.eq(a, b) for a == b (for a whole day, "
    "pt.eq(m.t // 1, 5)), (a <= x) & (x < b) for a range, pt.switch(condition, a, b) for `if` and "
    "np.where, and pt.maximum, pt.minimum and pt.clip."
)


class SymbolError(InputError, TypeError):
    """PyTensor raises a TypeError here, which other code may be waiting to catch."""


def guarded(symbol: Variable) -> Variable:
    """Mark a model's time, compartment or parameter."""
    _install()
    vars(symbol.tag).setdefault(_TAG, [])
    return symbol


def warnings_about(symbols: Iterable[Variable]) -> list[str]:
    """What was said while expressions of these symbols were written."""
    return list(dict.fromkeys(text for x in symbols for text in getattr(x.tag, _TAG, ())))


def _symbols_in(expression: Variable) -> list[Variable]:
    """The marked ones, unless a library is asking."""
    caller = sys._getframe(2).f_globals.get("__name__", "")
    if caller.partition(".")[0] in LIBRARIES:
        return []
    return [x for x in ancestors([expression]) if hasattr(x.tag, _TAG)]


def _named(symbols: list[Variable]) -> str:
    return ", ".join(sorted("m.t" if x.name == "t" else x.name for x in symbols))


def say_once(symbols: list[Variable], what: str) -> None:
    """Warn of `what` befell an expression of these symbols, and keep that with them for a fit."""
    message = (
        f"An expression of {_named(symbols)} {what}, so the model does not depend on that "
        f"condition. {_HOW}"
    )
    if message not in (said := getattr(symbols[0].tag, _TAG)):
        said.append(message)
        warn(message)


def _refuse_to_decide(symbols: list[Variable]) -> None:
    if symbols:
        raise SymbolError(
            f"An expression of {_named(symbols)} has no value until the model is solved, so `if`, "
            f"`and`, `max`, `a < x < b` and NumPy's functions cannot decide on it. {_HOW}"
        )


@cache
def _install() -> None:
    as_boolean = TensorVariable.__bool__

    def equals(self: Variable, other: Any) -> Any:
        if self is other:
            return True
        # The first test is quick, and settles nearly all of PyTensor's own comparisons.
        is_number = not isinstance(other, TensorVariable) and isinstance(other, Number | np.ndarray)
        if is_number and (symbols := _symbols_in(self)):
            say_once(
                symbols,
                "was compared with a number by `==`, `!=` or `in`. "
                "Python finds them unequal once and for all",
            )
        return NotImplemented

    def array_function(self: Variable, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in _DECIDING:
            _refuse_to_decide(_symbols_in(self))
        return function._implementation(*args, **kwargs)

    def boolean(self: Variable) -> bool:
        _refuse_to_decide(_symbols_in(self))
        return as_boolean(self)

    def refusing_dates(operator: Any) -> Any:
        def checked(self: Variable, other: Any) -> Any:
            if isinstance(other, str | datetime.date | np.datetime64) and _symbols_in(self):
                raise SymbolError(
                    f"A model knows no dates, such as {other!r}: m.t is the time since the start. For "
                    "a change on a date, give a parameter be.Step or a dated Series."
                )
            return operator(self, other)

        return checked

    for name in ("__lt__", "__le__", "__gt__", "__ge__"):
        setattr(TensorVariable, name, refusing_dates(getattr(TensorVariable, name)))
    # The hash stays the object's own: a class loses it only if it is defined with an `__eq__`.
    TensorVariable.__eq__, TensorVariable.__bool__ = equals, boolean
    # PyTensor's own would hide who is asking.
    TensorVariable.__ne__ = object.__ne__
    TensorVariable.__array_function__ = array_function
