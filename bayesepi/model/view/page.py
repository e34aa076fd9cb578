"""A model's flow diagram and equations, as HTML that needs no script."""

from markupsafe import Markup
from pytensor.graph.traversal import ancestors

from bayesepi._templates import render
from bayesepi.compiler.from_pytensor import tabulate
from bayesepi.compiler.ir import Expression, UnsupportedGraph, Variable
from bayesepi.model.structure import Quantity, Structure
from bayesepi.model.view import diagram, formulas
from bayesepi.model.view.formulas import Formula, Symbol, element

Equation = tuple[Markup, list[Markup]]
"""A left side, and the terms of the right side, between which a line may break."""


def model_html(structure: Structure) -> Markup:
    """What a notebook shows of a `Model`, and the report too.

    >>> import bayesepi as be
    >>> html = model_html(be.models.sir().structure)
    >>> "<svg" in html and "<mi>β</mi>" in html
    True
    """
    equations = _Equations(structure)
    start = (
        "It starts at the steady state that these lead to"
        if structure.equilibrium
        else "At the start"
    )
    groups = {
        "Equations": equations.changes(),
        f"Named flows, {'an' if structure.unit == 'hour' else 'a'} {structure.unit}": equations.totals(),
        "Outputs": equations.outputs(),
        f"{start}; the rest are 0": equations.initial(),
    }
    return render(
        "model.html",
        structure=structure,
        diagram=diagram.lay_out(structure),
        box_height=diagram.BOX_HEIGHT,
        groups=groups,
        abridged=equations.abridged,
    )


def function_html(expression: Expression, arguments: list[str]) -> Markup:
    """The formula of a `be.Derived` parameter."""
    names = formulas.typeset(arguments)
    try:
        written = formulas.formula(expression, [Symbol(names[name]) for name in arguments])
    except (UnsupportedGraph, RecursionError):
        written = formulas.call("f", list(names.values()))
    return element("math", written.text)


class _Equations:
    def __init__(self, structure: Structure) -> None:
        self._structure, self.abridged = structure, False
        self._quantities = {**structure.compartments, **structure.parameters}
        self._names = formulas.typeset(["t", *self._quantities])
        self._symbols = [Symbol(self._names["t"]), *map(self._symbol, self._quantities.values())]

    def _symbol(self, quantity: Quantity) -> Symbol:
        text = self._names.get(quantity.name, element("mtext", quantity.name))
        return Symbol(text, [self._structure.coords[dim] for dim in quantity.dims])

    def _left(self, quantity: Quantity) -> Markup:
        return self._symbol(quantity).at(formulas.letters(len(quantity.dims)))

    def _written(self, graph: Variable) -> Formula:
        inputs = self._structure.symbols
        try:
            return formulas.formula(tabulate(inputs, [graph]), self._symbols)
        except (UnsupportedGraph, RecursionError):
            self.abridged, used = True, set(ancestors([graph]))
            pairs = zip(inputs, self._symbols, strict=True)
            return formulas.call("f", [symbol.text for each, symbol in pairs if each in used])

    def changes(self) -> list[Equation]:
        s, equations = self._structure, []
        for name, compartment in s.compartments.items():
            symbol, t = self._left(compartment), self._names["t"]
            terms = [("+", self._written(f.arriving).text) for f in s.flows if f.target == name]
            if name in s.derivatives:
                terms.append(("+", self._written(s.derivatives[name]).text))
            terms += [
                ("−", self._written(f.leaving).subtracted()) for f in s.flows if f.source == name
            ]
            if s.discrete:
                left = symbol + Markup("<mo>(</mo>{}<mo>+</mo><mn>1</mn><mo>)</mo>").format(t)
                terms.insert(0, ("+", symbol))
            else:
                d = Markup('<mi mathvariant="normal">d</mi>')
                left = element("mfrac", element("mrow", d, symbol), element("mrow", d, t))
            equations.append((left, _signed(terms or [("+", element("mn", "0"))])))
        return equations

    def totals(self) -> list[Equation]:
        s, equations = self._structure, []
        for name, total in s.totals.items():
            rates = [f.arriving if f.target else f.leaving for f in s.flows if f.name == name]
            terms = [("+", self._written(rate).text) for rate in rates]
            equations.append((self._left(total), _signed(terms)))
        return equations

    def outputs(self) -> list[Equation]:
        outputs = self._structure.outputs.values()
        return [(self._left(each), [self._written(each.graph).text]) for each in outputs]

    def initial(self) -> list[Equation]:
        s, zero = self._structure, Markup("<mrow><mo>(</mo><mn>0</mn><mo>)</mo></mrow>")
        return [
            (self._left(s.compartments[name]) + zero, [self._written(graph).text])
            for name, graph in s.initial.items()
        ]


def _signed(terms: list[tuple[str, Markup]]) -> list[Markup]:
    """Each term after its sign, which a first term needs only if it is a minus."""
    (first_sign, first), *rest = terms
    between = Markup('<mo form="infix">{}</mo>')
    return [
        first if first_sign == "+" else element("mo", first_sign) + first,
        *(between.format(sign) + text for sign, text in rest),
    ]
