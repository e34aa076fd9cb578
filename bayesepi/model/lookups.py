"""Notice a symbol that is looked up in a set or a dict, as in `m.t // 1 % 7 in {5, 6}`.

Python finds no such key and compares nothing, so only the symbol's hash can tell. PyTensor hashes
variables all the time, and a hash written in Python slows its rewrites by a tenth. So the hook is on
only while a model is being written: it takes itself off after a fixed number of calls.
"""

import sys
from contextlib import suppress
from dis import Instruction, get_instructions
from types import FrameType

from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from bayesepi.compiler.ir import Variable
from bayesepi.model.symbols import LIBRARIES, say_once

# Enough for hundreds of flows, and about 0.05 s in all.
_CALLS = 50_000
_calls_left = 0


def watched(symbol: Variable) -> Variable:
    """Mark a symbol that stands for a day or a value. Others, such as compartments, make fair keys."""
    global _calls_left
    symbol.tag.is_watched, _calls_left = True, _CALLS
    TensorVariable.__hash__ = _hash
    return symbol


def _hash(self: Variable) -> int:
    global _calls_left
    _calls_left -= 1
    if _calls_left < 0:
        with suppress(AttributeError):  # Another thread was first.
            del TensorVariable.__hash__
    elif (frame := sys._getframe().f_back) and _is_the_users(frame):
        _judge(self, frame)
    return super(TensorVariable, self).__hash__()  # As without the hook, so no table goes stale.


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


def _is_the_users(frame: FrameType) -> bool:
    if (package := _package(frame)) in LIBRARIES or package in sys.stdlib_module_names:
        return False
    # PyTensor also hashes through other packages.
    while frame.f_back:
        frame = frame.f_back
        if _package(frame) in ("pytensor", "pymc"):
            return False
    return True


def _is_looking_up(frame: FrameType) -> bool:
    """Whether it is at `key in table`, `table[key]` or `table.get(key)`."""
    *earlier, step = (x for x in get_instructions(frame.f_code) if x.offset <= frame.f_lasti)
    if "CALL" in step.opname:
        return any(
            x.opname in ("LOAD_METHOD", "LOAD_ATTR")
            and x.argval == "get"
            and _begins(x) == _begins(step)
            for x in earlier
        )
    return step.opname in ("CONTAINS_OP", "BINARY_SUBSCR", "BINARY_OP")


def _begins(step: Instruction) -> object:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _judge(expression: Variable, frame: FrameType) -> None:
    if not _is_looking_up(frame):
        expression.tag.is_a_key = True  # As in `rate.eval({m.t: 3})`. Such a key can be found.
    elif not hasattr(expression.tag, "is_a_key") and (
        symbols := [x for x in ancestors([expression]) if hasattr(x.tag, "is_watched")]
    ):
        say_once(symbols, "was looked up in a set or a dict. Python never finds it there")
