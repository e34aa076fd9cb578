"""docs/equations.md gives the equations that the built-in models solve.

After a change to a model, `python tests/test_equations.py` prints the blocks to put in the page.
"""

import re
import unicodedata
from pathlib import Path
from xml.etree import ElementTree

import pytest

import bayesepi as be
from bayesepi.model.view.page import _Equations

PAGE = Path(__file__).parents[1] / "docs" / "equations.md"
SIGNS = {"−": "-", "⋅": r"\cdot", "∑": r"\sum"}
LAYOUTS = {"mfrac": r"\frac{%s}{%s}", "msub": "%s_{%s}", "munder": "%s_{%s}", "msup": "%s^{%s}"}
# The characters of LaTeX after which a right side goes on in a new line.
LINE = 80
# The view writes a repeated part out each time. The page names it once.
NAMED = {
    "seir_caq": {"c": r"\beta (\epsilon E + I_{1} + I_{2} + I_{3} + A) S"},
    "awareness": {
        r"\lambda": r"\frac{\beta (I_{S} + (1 - \epsilon) I_{E})}{S_{0} + I_{\mathrm{S0}} + J_{\mathrm{D0}}}",
        "A": r"(J_{D} + (1 + p \gamma_{2}) J_{T})",
        "e": r"\frac{e_{0} A^{2}}{A_{\mathrm{star}}^{2} + A^{2}}",
        r"\alpha": r"(\alpha_{r} + \mathrm{intense} \cdot (\alpha_{m} - \alpha_{r}))",
    },
}
# The same thing, said more plainly.
PLAINER = {
    r"\beta (1 + \beta_{\mathrm{ratio}} \cdot 0)": r"\beta",
    r"(0 + \beta_{\mathrm{ratio}} \cdot 1)": r"\beta_{\mathrm{ratio}}",
    "(1, 0)_{i}": "[i = a]",
    "(0, 1)_{i}": "[i = b]",
    r"S + \sum_{i} (E_{i} + I_{i}) + R": "N",
    r"S + \sum_{j} (E_{j} + I_{j}) + R": "N",
    r"S \cdot 10": "10 S",
    r"\mathrm{min}": r"\min",
}


def latex(node):
    """Of the MathML that a model shows in a notebook."""
    text, parts = node.text or "", [latex(child) for child in node]
    if node.tag in LAYOUTS:
        if node.tag == "msub" and node[0].tag == "msub":
            parts[0] = "{" + parts[0] + "}"
        return LAYOUTS[node.tag] % tuple(parts)
    if node.tag == "mspace":
        return "\0"
    if node.tag == "mo" and not text.isalpha():
        return SIGNS.get(text, text)
    if len(text) == 1 and not text.isascii():
        return "\\" + unicodedata.name(text).split()[-1].lower()
    if node.tag != "mn" and len(text) > 1:
        return rf"\mathrm{{{text}}}"
    return text or " ".join(parts)


def written(mathml, named):
    text = latex(ElementTree.fromstring(f"<math>{mathml}</math>"))
    # Letters that stand side by side are a product, but a word needs a dot.
    text = re.sub(r"(?<!\{)(\\mathrm\{\w+\}) \0", r"\1 \\cdot", text)
    text = text.replace("\0 \\mathrm", r"\cdot \mathrm").replace("\0 ", "")
    text = text.replace("( ", "(").replace(" )", ")").replace(" ,", ",")
    for long, short in (PLAINER | {part: name for name, part in named.items()}).items():
        text = text.replace(long, short)
    return re.sub(r"\(([^()]*\\frac[^()]*)\)", r"\\left(\1\\right)", text)


def aligned(rows):
    return "\n".join(["$$", r"\begin{aligned}", " \\\\\n".join(rows), r"\end{aligned}", "$$"])


def block(name):
    """A model's equations, and its initial state."""
    equations, named = _Equations(getattr(be.models, name)().structure), NAMED.get(name, {})
    rows = [f"{symbol} &= " + re.sub(r"^\((.*)\)$", r"\1", part) for symbol, part in named.items()]
    for left, terms in equations.changes():
        lines = [""]
        for term in (written(each, named) for each in terms):
            if lines[-1] and len(lines[-1] + term) > LINE:
                lines.append("")
            lines[-1] += f" {term}"
        rows += [f"{written(left, {})} &={lines[0]}", *(rf"&\quad{line}" for line in lines[1:])]
    start = [
        f"${written(left, {})} = {written(right, {})}$" for left, (right,) in equations.initial()
    ]
    assert not equations.abridged
    return f"{aligned(rows)}\n\nAt the start, {', '.join(start)}."


@pytest.mark.parametrize("name", be.models.__all__)
def test_the_page_has_each_models_equations_and_parameters(name):
    sections = re.split(r"^#+ ", PAGE.read_text(encoding="utf-8"), flags=re.M)
    (section,) = (each for each in sections if f"\n\n`be.models.{name}()`" in each)
    assert block(name) in section
    shared = next(each for each in sections if each.startswith("Models\n"))
    parameters = getattr(be.models, name)().structure.parameters
    assert not [each for each in parameters if f"`{each}`" not in section + shared]


if __name__ == "__main__":
    print(*(f"{name}\n\n{block(name)}" for name in be.models.__all__), sep="\n\n")
