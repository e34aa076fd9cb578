"""What a new observation may rely on: named parameters, further columns and estimated delays."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesepi as be
from bayesepi import _arrays as arrays
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.inference.log_density import Density
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.model.values import Slot
from bayesepi.observations.delays import EstimatedDelay
from bayesepi.observations.families import FAMILIES, Family
from bayesepi.parameters.term import Term, constant_part, resolve
from bayesepi.prediction.draws import Draws
from bayesepi.prediction.predictive import predictions
from bayesepi.problem.problem import Problem
from bayesepi.problem.serialization import format_for

DATES = pd.date_range("2024-01-02", periods=3)


@dataclass(eq=False)
class Surveyed(be.Incidence):
    _: KW_ONLY
    error: str = "error"
    bias: object = None


def surveyed_log_density(y, mean, bias, error):
    return -(((y - mean - bias) / error) ** 2) / 2 - np.log(error * np.sqrt(2 * np.pi))


SURVEY = Family(
    {"bias": lambda reports: pm.HalfFlat.dist()},
    whole=False,
    positive=False,
    distribution=lambda mean, bias, error: pm.Normal.dist(mean + bias, error),
    log_density=surveyed_log_density,
    draw=lambda mean, u, v, bias, error: mean + bias + error * stats.norm.ppf(u),
    first_format=2,
    columns=("error",),
)


def test_a_family_takes_its_own_parameter_and_a_further_column(tap, monkeypatch):
    monkeypatch.setitem(FAMILIES, "survey", SURVEY)
    data = pd.DataFrame({"y": [9, np.nan, 15], "sd": [0.5, np.nan, 4]}, DATES)
    observe = {"y": Surveyed("drip", noise="survey", error="sd")}
    problem = Problem(tap.structure, data, {"rate": 10}, observe)
    truth = stats.norm(10 + 2, [0.5, 4]).logpdf([9, 15]).sum() + np.log(2)  # with the Jacobian
    assert Density(problem).with_gradient(np.log([2.0]))[0] == pytest.approx(truth)
    assert format_for(problem) == 2
    model = pymc_model(problem)
    assert evaluate([model.logp()], {model.value_vars[0]: np.log(2.0)})[0] == pytest.approx(truth)
    draws = Draws(problem, {"y_bias": np.full((4000, 1), 2.0)}, {"chain": [0], "draw": range(4000)})
    spread = predictions(draws, 0, None, 0)[0]["y"].std("draw")[0]
    np.testing.assert_allclose(spread, [0.5, np.nan, 4], rtol=0.05)
    with pytest.raises(be.InputError, match="has a value on 2024-01-04, but 'sd' has none"):
        Problem(tap.structure, data.assign(sd=[1, 1, np.nan]), {"rate": 10}, observe)


@dataclass
class OneDayLate(EstimatedDelay):
    share: object
    typical = np.array([0.5, 0.5])


@resolve.register(OneDayLate)
class ResolvedOneDayLate(Term):
    cells = 2

    def __init__(self, given, slot, scope):
        super().__init__(slot, constant_part(given.share, Slot("late", {}), scope))

    def value(self, free_values, axis):
        late = self.parts[0].value(free_values, axis)
        return arrays.joined([1 - late, late])


@pytest.mark.parametrize(("as_of", "means"), [(None, [7, 17, 27]), (DATES[-1], [10, 20, 21])])
def test_a_delay_may_have_unknowns(tap, as_of, means):
    ramp = pd.Series([10.0, 20, 30], DATES - pd.Timedelta(days=1))
    delay = OneDayLate(pm.Flat.dist())
    observe = {"y": be.Incidence("drip", noise="poisson", delay=delay, as_of=as_of)}
    data = pd.DataFrame({"y": [5, 20, 25]}, DATES)
    problem = Problem(tap.structure, data, {"rate": ramp}, observe, "2024-01-01")
    density = Density(problem)
    logp, gradient = density.with_gradient(np.array([0.3]))
    assert logp == pytest.approx(stats.poisson(means).logpmf(data["y"]).sum())
    above, below = (density.with_gradient(np.array([0.3 + h]))[0] for h in (1e-6, -1e-6))
    assert gradient[0] == pytest.approx((above - below) / 2e-6, rel=1e-6)
    draws = Draws(problem, {"late": np.array([[0.3], [0.0]])}, {"chain": [0], "draw": [0, 1]})
    np.testing.assert_allclose(predictions(draws, 0, None, 0)[1]["y"][0], [means, [10, 20, 30]])


def test_a_scenario_is_a_term_and_so_runs_on_a_graph_too(tap):
    data, observe = pd.DataFrame({"y": 5}, DATES), {"y": be.Incidence("drip")}
    problem = Problem(tap.structure, data, {"rate": pm.HalfNormal.dist()}, observe)
    changes = {"rate": [be.Scale(0.5, start=DATES[0]), be.Set(7, start=DATES[2])]}
    term, rate = problem.parameters.under(changes, problem.axis)["rate"], pt.tensor(shape=(1,))
    (value,) = evaluate([term.value({"rate": rate}, problem.axis)], {rate: np.array([4.0])})
    assert value.ravel().tolist() == [4, 2, 2, 7]
