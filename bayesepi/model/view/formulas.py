"""An expression table as MathML, which browsers set with no script."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from bayesepi.compiler.ir import Expression, Node, UnsupportedGraph

Index = tuple[str | int, ...]
"""For each axis, a letter that runs over it or one position on it."""

_RELATION, _SUM, _PRODUCT, _FRACTION, _ATOM = range(5)
_LETTERS = "ijklmnpqrsuvw"
# A table shares its parts and a formula repeats them, so it can be vastly longer.
_MAX_PARTS = 400
_MAX_NUMBERS = 12
_RELATIONS = {
    "lt": "<",
    "le": "≤",
    "gt": ">",
    "ge": "≥",
    "eq": "=",
    "neq": "≠",
    "and_": "∧",
    "or_": "∨",
}
_GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_SPACE = Markup('<mspace width="0.17em"></mspace>')


class Formula(NamedTuple):
    """MathML, and how tightly it binds."""

    text: Markup
    binding: int = _ATOM

    def within(self, binding: int) -> Markup:
        """Itself, in brackets if it binds less tightly than its place needs."""
        return self.text if self.binding >= binding else _bracketed(self.text)

    def subtracted(self) -> Markup:
        return self.within(_PRODUCT)


class Symbol(NamedTuple):
    """An input of a table: its MathML, and the labels along each of its axes."""

    text: Markup
    labels: Sequence[Sequence[Any]] = ()

    def at(self, index: Index) -> Markup:
        marks = [
            element("mi", place) if isinstance(place, str) else element("mtext", str(labels[place]))
            for place, labels in zip(index, self.labels, strict=True)
        ]
        return element("msub", self.text, _listed(marks)) if marks else self.text


def element(tag: str, *children: str) -> Markup:
    """An element in which anything that is not Markup stays text."""
    return Markup("<{0}>{1}</{0}>").format(tag, Markup().join(children))


def letters(count: int) -> Index:
    return tuple(_LETTERS[:count])


def typeset(names: Sequence[str]) -> dict[str, Markup]:
    """`theta1` as θ₁ and `I_S` as I with a subscript; names that would look alike stay as typed."""
    symbols = {}
    for name in names:
        parts = re.fullmatch(r"([A-Za-z]+)(?:_(\w+)|(\d+))?", name)
        stem, mark = (parts[1], parts[2] or parts[3]) if parts else (name, None)
        symbols[name] = element("mi", name)
        if stem in _GREEK or len(stem) == 1:
            letter = element("mi", _GREEK.get(stem, stem))
            symbols[name] = element("msub", letter, element("mtext", mark)) if mark else letter
    every = list(symbols.values())
    return {
        name: text if every.count(text) == 1 else element("mi", name)
        for name, text in symbols.items()
    }


def call(name: str, arguments: Sequence[Markup]) -> Formula:
    return Formula(element("mrow", element("mi", name), _bracketed(_listed(arguments))))


def formula(expression: Expression, symbols: Sequence[Symbol]) -> Formula:
    """A table's first result. Raises UnsupportedGraph if no readable formula says what it does."""
    result = expression.results[0]
    return _Writer(expression, symbols).write(result, letters(len(expression.nodes[result].shape)))


def _bracketed(text: Markup) -> Markup:
    return element("mrow", element("mo", "("), text, element("mo", ")"))


def _listed(items: Sequence[Markup]) -> Markup:
    return element("mrow", element("mo", ",").join(items))


def _joined(sign: str, items: Sequence[Markup], binding: int) -> Formula:
    return Formula(element("mrow", element("mo", sign).join(items)), binding)


def _number(value: float) -> Formula:
    text = element("mn", f"{abs(value):.6g}")
    return Formula(element("mrow", element("mo", "−"), text), _SUM) if value < 0 else Formula(text)


class _Writer:
    def __init__(self, expression: Expression, symbols: Sequence[Symbol]) -> None:
        self._nodes, self._symbols = expression.nodes, symbols
        self._parts, self._taken = 0, len(expression.nodes[expression.results[0]].shape)

    def write(self, position: int, index: Index) -> Formula:
        node = self._nodes[position]
        self._parts += 1
        if self._parts > _MAX_PARTS:
            raise UnsupportedGraph("a formula too long to read")
        index = index[len(index) - len(node.shape) :]
        if node.op == "input":
            return Formula(self._symbols[node.detail[0]].at(index))
        if node.op == "constant":
            return self._constant(node, index)
        if node.op == "shuffle":
            kept = dict(zip(node.detail, index, strict=True))
            axes = range(len(self._nodes[node.args[0]].shape))
            return self.write(node.args[0], tuple(kept.get(axis, 0) for axis in axes))
        if node.op in ("sum", "prod", "max", "min"):
            return self._reduction(node, index)
        if node.op == "gather":
            return self._picked(node, index)
        if node.op == "cumsum":
            raise UnsupportedGraph("a running sum over strata")
        return _elementwise(node.op, [self._spread(arg, node, index) for arg in node.args])

    def _spread(self, arg: int, node: Node, index: Index) -> Formula:
        """An argument that may be broadcast."""
        shape = self._nodes[arg].shape
        skipped = len(node.shape) - len(shape)
        axes = zip(shape, node.shape[skipped:], index[skipped:], strict=True)
        return self.write(arg, tuple(place if own == full else 0 for own, full, place in axes))

    def _constant(self, node: Node, index: Index) -> Formula:
        chosen = tuple(slice(None) if isinstance(place, str) else place for place in index)
        values = np.reshape(node.detail[0], node.shape)[chosen].astype(float)
        if np.ptp(values) == 0 or values.size == 1:
            return _number(values.flat[0])
        if values.size > _MAX_NUMBERS or values.ndim > 1:
            text = element("mtext", "constant")
        else:
            text = _bracketed(_listed([_number(value).text for value in values]))
        marks = [element("mi", place) for place in index if isinstance(place, str)]
        return Formula(element("msub", text, _listed(marks)))

    def _reduction(self, node: Node, index: Index) -> Formula:
        before, self._taken = self._taken, self._taken + len(node.detail)
        if self._taken > len(_LETTERS):
            raise UnsupportedGraph("too many sums within sums")
        new, inner = _LETTERS[before : self._taken], list(index)
        for axis, letter in zip(node.detail, new, strict=True):
            inner.insert(axis, letter)
        body = self.write(node.args[0], tuple(inner)).within(_PRODUCT)
        self._taken = before
        sign = element("mo", {"sum": "∑", "prod": "∏"}.get(node.op, node.op))
        sign = element("munder", sign, _listed([element("mi", letter) for letter in new]))
        return Formula(element("mrow", sign, body), _SUM)

    def _picked(self, node: Node, index: Index) -> Formula:
        if any(isinstance(place, str) for place in index):
            raise UnsupportedGraph("a rearrangement of strata")
        cell = np.arange(node.size).reshape(node.shape)[tuple(map(int, index))]
        parts = [
            self.write(arg, tuple(map(int, np.unravel_index(source, self._nodes[arg].shape))))
            for arg, (targets, sources) in zip(node.args, node.detail, strict=True)
            for target, source in zip(targets, sources, strict=True)
            if target == cell
        ]
        return parts[0] if len(parts) == 1 else _elementwise("add", parts or [_number(0)])


def _elementwise(op: str, args: list[Formula]) -> Formula:
    first, last = args[0], args[-1]
    if op == "second":
        return last
    if op == "add":
        return _joined("+", [arg.within(_SUM) for arg in args], _SUM)
    if op == "sub":
        return _joined("−", [first.within(_SUM), last.subtracted()], _SUM)
    if op == "neg":
        return _joined("−", [Markup(), first.subtracted()], _SUM)
    if op == "square" or (op == "mul" and args == [first, first]):
        op, last = "pow", _number(2)
    if op == "mul":
        text = first.within(_PRODUCT)
        for factor in (arg.within(_PRODUCT) for arg in args[1:]):
            follows_digit = re.match(r"(<mrow>|<msup>|<mfrac>)*<mn>", factor)
            text += (element("mo", "⋅") if follows_digit else _SPACE) + factor
        return Formula(element("mrow", text), _PRODUCT)
    if op == "true_div":
        return Formula(element("mfrac", first.text, last.text), _FRACTION)
    if op == "pow":
        return Formula(element("msup", first.within(_ATOM), last.text), _FRACTION)
    if op == "sqrt":
        return Formula(element("msqrt", first.text))
    if op in _RELATIONS:
        return _joined(_RELATIONS[op], [arg.within(_SUM) for arg in args], _RELATION)
    words: Mapping[str, str] = {"maximum": "max", "minimum": "min", "switch": "if", "invert": "not"}
    return call(words.get(op, op), [arg.text for arg in args])
