"""The compiler and the solver refuse a shape that does not hold, whatever made the graph."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate, tabulate


def test_a_specified_shape_is_checked():
    x = pt.tensor(shape=(None, None))
    graph = pt.specify_shape(x, (None, 3))
    assert tabulate([x], [graph], [(2, 3)]).results == [0]
    with pytest.raises(be.InputError, match=r"shape \(2, 5\), where \(None, 3\)"):
        tabulate([x], [graph], [(2, 5)])
    with pytest.raises(be.InputError, match="shape"):
        evaluate([graph], {x: np.ones((2, 5))})


def test_a_result_must_have_the_shape_of_its_type():
    x = pt.tensor(shape=(3,))
    with pytest.raises(be.InputError, match=r"shape \(5,\), where \(3,\)"):
        tabulate([x], [pt.exp(x)], [(5,)])


@pytest.mark.parametrize("function", [pt.exp, pt.sort], ids=["tabulated", "through PyTensor"])
def test_the_solver_refuses_an_initial_value_of_another_length(age_seir, function):
    longer = function(age_seir["beta"] * np.arange(50.0))
    with pytest.raises(be.InputError, match="shape"):
        _ = replace(age_seir.structure, initial={"S": longer}).system.forward
