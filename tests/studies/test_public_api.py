"""The studies use the public API alone. import-linter checks their imports, and this the rest."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest

import bayesepi as be
from bayesepi.analysis.convergence import Convergence
from bayesepi.studies import seir_caq_tables

SOURCES = sorted(Path(seir_caq_tables.__file__).parent.glob("*.py"))


def private_doors(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            # `_asdict` is a named tuple's public method.
            hidden = node.attr.startswith("_") and owner != "self" and node.attr != "_asdict"
            unlisted = owner == "be" and node.attr not in be.__all__
            if hidden or unlisted or node.attr in ("problem", "structure"):
                yield ast.unparse(node)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_a_study_reaches_nothing_private_through_an_attribute(path):
    assert list(private_doors(path.read_text("utf-8"))) == []


@pytest.mark.parametrize("door", ["fit.problem", "model.structure", "fit._posterior", "be.jobs"])
def test_each_kind_of_private_door_is_seen(door):
    assert list(private_doors(f"be.fit({door}, self._rows)")) == [door]


def test_the_verdict_quotes_the_limits_by_which_a_fit_is_judged():
    r_hat, ess = seir_caq_tables._MAX_R_HAT, seir_caq_tables._MIN_ESS
    state = Convergence(r_hat, "beta", ess, "beta", divergences=0, draws=1000)
    assert state.converged
    assert not replace(state, r_hat=r_hat + 1e-6).converged
    assert not replace(state, ess=ess - 1e-6).converged
