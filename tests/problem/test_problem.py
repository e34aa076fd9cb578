"""What is refused when a model, its parameters and the data are bound together."""

import pymc as pm
import pytest

import bayesepi as be


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"I0": pm.Normal.dist(10, 5)}, "initial value of I is negative. Restrict 'I0'"),
        ({"I0": pm.Uniform.dist(500, 2000)}, "initial value of S is negative"),
        ({"beta": pm.Poisson.dist(2)}, "discrete"),
        ({"beta": 2 * pm.LogNormal.dist()}, "be.Derived"),
        ({"beta": pm.LogNormal}, r"pm.LogNormal.dist\("),
        ({"beta": pm.LogNormal.dist([0, 1])}, "has a shape"),
        ({"beta": pm.LogNormal.dist(0, -1)}, "not valid"),
        ({"beta": pm.LogNormal.dist(pm.Normal.dist(), 1)}, "random argument"),
        ({"beta": be.Derived(lambda gama: gama)}, "Did you mean 'gamma'"),
        (
            {"beta": be.Derived(lambda gamma: gamma), "gamma": be.Derived(lambda beta: beta)},
            "circle",
        ),
        ({"beta": be.RandomWalk(pm.Normal.dist())}, "Give scale="),
        ({"beta": be.RandomWalk(0.0)}, "strictly between"),
        ({"beta": be.Pooled(pm.LogNormal.dist())}, "needs strata"),
    ],
)
def test_bad_priors_are_refused_before_compiling(school_arguments, params, message):
    arguments = {
        **school_arguments,
        "model": be.models.sir(),
        "params": {**school_arguments["params"], **params},
    }
    with pytest.raises(be.InputError, match=message):
        be.fit(**arguments)
    assert not arguments["model"].structure.system_for(["I"])[0].is_compiled
