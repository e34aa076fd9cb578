"""What a new stepper may rely on: the interface, each transition's routes, and going on."""

from dataclasses import dataclass, replace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.native import jit_internal, shift
from bayesepi.solver import pytensor_ops
from bayesepi.solver.batch import solve_many
from bayesepi.solver.buffers import SOLVED
from bayesepi.solver.steppers.base import Stepper
from bayesepi.solver.vm.assembler import Program

NO_COLUMNS = np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Midpoint(Stepper):
    """The explicit midpoint rule with one step a day. It keeps the midpoint on the tape."""

    def scratch(self, sizes):
        return 2 * sizes.width

    def tape_row(self, sizes):
        return sizes.states

    def advance(self, sizes, rates, equations):
        n, width, workspace_at = sizes.states, sizes.width, sizes.workspace_at

        def advance(
            day, until, changed, step, tolerance, floor, y, p, own, tape, tape_rows, report
        ):
            # A first tape has four rows a day, so it cannot fill.
            middle = shift(tape, int(day) * n) if tape_rows else shift(own, width)
            rates(float(day), y, p, own, shift(y, workspace_at))
            for i in range(n):
                middle[i] = y[i] + own[i] / 2
            rates(day + 0.5, middle, p, own, shift(y, workspace_at))
            for i in range(width):
                y[i] = own[i] + (y[i] if i < n else 0.0)
            return SOLVED, step

        return jit_internal(advance, inline=True)

    def step_backward(self, sizes, pullback):
        n, width, workspace_at = sizes.states, sizes.width, sizes.workspace_at

        def step_backward(day, steps, row, tape, p, adjoint, p_bar, wanted, own):
            work, slope_bar = shift(adjoint, workspace_at), shift(own, width)
            pullback(day + 0.5, shift(tape, int(day) * n), p, adjoint, own, p_bar, wanted, work)
            for i in range(width):
                slope_bar[i] = own[i] / 2 if i < n else 0.0
            for i in range(n):
                adjoint[i] += own[i]
            pullback(float(day), row, p, slope_bar, own, p_bar, wanted, work)
            for i in range(n):
                adjoint[i] += own[i]
            return steps

        return jit_internal(step_backward, inline=True)


def test_a_new_stepper_solves_and_differentiates_with_no_other_change():
    m = be.Model()
    x = m.compartments("x")
    m.flow(x, None, m.parameters("rate") * x)
    m.initial(x=1)
    system, rate = replace(m.structure.system, stepper=Midpoint()), pt.tensor(shape=(1,))
    solution, _ = pytensor_ops.solve(
        system, rate, np.zeros((6, 0)), NO_COLUMNS, [1], 1e-6, np.arange(6)
    )
    last = solution[-1, 0]
    value, slope = Program([rate], [last, pytensor.grad(last, rate)])(np.array([0.3]))
    factor = 1 - 0.3 + 0.3**2 / 2
    assert (value, slope) == pytest.approx((factor**5, 5 * factor**4 * (0.3 - 1)))


def solved(system, parameters, days):
    schedule = np.zeros((1, days + 1, 0))
    return solve_many(system, np.array([parameters]), schedule, NO_COLUMNS, 1e-10).values[0]


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_solve_goes_on_from_a_given_state_and_time(time):
    m = be.Model(time=time)
    S, I = m.compartments("S I")
    forcing = 1 + 0.5 * pt.sin(m.t / 5)
    m.flow(S, I, m.parameters("beta") * forcing * S * I / 1000, name="infections")
    m.derivative(I, -0.2 * forcing * I)
    m.output("forced", forcing * I)
    m.initial(S=999, I=1)
    whole = solved(m.structure.system, [0.4], 40)
    rest = solved(m.structure.system.continued(), [0.4, 17, *whole[17, :2]], 23)
    np.testing.assert_allclose(rest[1:], whole[18:], rtol=1e-8)


def test_routes_say_who_goes_where_and_add_up_to_each_transition():
    m = be.Model(dims={"age": range(3), "region": range(2)})
    S, I = m.compartments("S I")
    dead = m.compartments("dead", dims="region")
    m.move(S, m.parameters("travel", dims=("region", "region")), along="region")
    m.flow(S[:-1], S[1:], 0.1 * S[:-1])
    m.flow(S, I, S * I)
    m.flow(I, dead, 0.3 * I)
    m.flow(None, S, 5)
    m.flow(I, None, I)
    rng = np.random.default_rng(0)
    values = {x: rng.random(x.type.shape) for x in m.structure.symbols}
    for each in m.structure.system.transitions:
        routes = each.routes
        rates, *sums = evaluate([routes.rates, each.leaving, each.arriving], values)
        ends = zip((each.source, each.target), (routes.sources, routes.targets), sums, strict=True)
        for state, cells, total in ends:
            assert (cells is None) == (state is None)
            if state is not None:
                cells = np.broadcast_to(cells, rates.shape).ravel()
                np.testing.assert_allclose(
                    np.bincount(cells, rates.ravel(), total.size), total.ravel()
                )
    travel = m.structure.system.transitions[0].routes
    from_north = (travel.sources == 4) & (travel.targets == 5)  # The oldest, from 0 to 1.
    expected = values[S][2, 0] * values[m["travel"]][0, 1]
    assert evaluate([travel.rates], values)[0][from_north] == pytest.approx([expected])
