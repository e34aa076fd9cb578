import itertools
import re
from xml.etree import ElementTree

import numpy as np
import pytensor.tensor as pt
import pytest

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.model.view import diagram, formulas

MODELS = [
    getattr(be.models, name) for name in ("seirs", "logistic", "seir_caq", "isir", "awareness")
]


def equations(model):
    """Each equation's MathML, as its left side and the pieces of its right."""
    rows = re.findall(r"<div[^>]*>\s*(<math.*?)</div>", model._repr_html_(), re.DOTALL)
    return [list(ElementTree.fromstring(f"<row>{row}</row>")) for row in rows]


def as_python(node, values):
    """Read MathML as a person would: by its signs and brackets, not by how it is nested."""
    if (text := ElementTree.tostring(node, "unicode").strip()) in values:
        return f"({values[text]})"
    parts = [as_python(child, values) for child in node]
    if node.tag in ("mfrac", "msup"):
        return f"(({parts[0]}){'/' if node.tag == 'mfrac' else '**'}({parts[1]}))"
    signs = {"−": "-", "⋅": "*"}
    return "*" if node.tag == "mspace" else "".join(parts) or signs.get(node.text, node.text)


def awkward():
    m = be.Model("awkward")
    x, y = m.compartments("x y")
    a, b = m.parameters("a b")
    m.flow(x, y, a - (b - x))
    m.flow(y, None, -(a + b) * -3 + (a * b) ** 1.5 / (x / y) - (-x) ** 2)
    m.derivative(x, -(a - y) * 2 * 3)
    return m


@pytest.mark.parametrize("make", [*MODELS, awkward])
def test_the_equations_on_the_page_compute_the_model(make):
    model = make()
    s = model.structure
    numbers = np.random.default_rng(0).uniform(0.2, 2, len(s.symbols))
    symbols = formulas.typeset(["t", *s.compartments, *s.parameters])
    values = dict(zip(symbols.values(), numbers, strict=True))
    graphs = [
        s.change(name) + int(s.discrete) * each.graph for name, each in s.compartments.items()
    ]
    graphs += [each.graph for each in (*s.totals.values(), *s.outputs.values())]
    expected = evaluate([*graphs, *s.initial.values()], dict(zip(s.symbols, numbers, strict=True)))
    read = [eval("".join(as_python(x, values) for x in row[1:])) for row in equations(model)]
    assert read == pytest.approx([float(each) for each in expected])


def texts(model):
    return ["".join(text for x in row for text in x.itertext()) for row in equations(model)]


def test_strata_are_indexed(age_seir):
    m = age_seir
    m.output("back", m["contact"].T @ m["I"])
    m.output("oldest", m["I"][-1])
    assert "infectionsi=βSi(∑jcontacti,jIjNj)" in texts(m)
    assert "backi=∑jcontactj,iIj" in texts(m)
    assert "oldest=Iold" in texts(m)


def test_what_has_no_short_formula_is_named_as_a_function(age_seir):
    m, long = age_seir, age_seir["beta"]
    for _ in range(40):
        long = long * (1 - long)
    m.output("long", long)
    m.output("sorted", pt.sort(m["I"])[0] * m["N"].sum())
    m.flow(m["S"][:-1], m["S"][1:], m["S"][:-1] / 7300, name="ageing")
    assert {"long=f(β)", "sorted=f(I,N)", "ageingi=f(S)"} <= set(texts(m))


def test_names_that_would_look_alike_stay_as_typed():
    assert len(set(formulas.typeset(["theta1", "theta_1", "beta", "β"]).values())) == 4


@pytest.mark.parametrize("make", MODELS)
def test_each_arrow_joins_its_flows_boxes_and_no_boxes_overlap(make):
    structure = make().structure
    layout = diagram.lay_out(structure)

    def box_at(point):
        x, y = map(float, point.lstrip("M").split(","))
        near = (b for b in layout.boxes if -10 < x - b.x < b.width + 10 and 0 < y - b.y < 34)
        return next((box.name for box in near), None)

    ends = {(box_at(a.path.split()[0]), box_at(a.path.split()[-1])) for a in layout.arrows}
    assert ends == {(flow.source, flow.target) for flow in structure.flows}
    for a, b in itertools.combinations(layout.boxes, 2):
        assert abs(a.y - b.y) > diagram.BOX_HEIGHT or abs(a.x - b.x) > min(a.width, b.width)


def test_an_empty_model_shows_its_name_as_text():
    assert "&lt;b&gt;" in be.Model("<b>")._repr_html_()
