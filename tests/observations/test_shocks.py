"""Shocks to a smooth series are found in their own shape, and a peak is not one."""

import numpy as np
import pytest

from bayesepi.observations.shocks import PLAIN, shocks

DAYS = np.arange(60.0)
NOISE = 0.08


def found(y):
    y = y + np.random.default_rng(0).normal(0, NOISE, len(y))
    return list(shocks(DAYS[: len(y)], y, np.full(len(y), NOISE**2), 0.25, PLAIN))


@pytest.mark.parametrize("length", [15, 20, 25, 60])
def test_an_outbreaks_peak_is_no_shock_wherever_the_data_end(length):
    assert not found(-2 * np.log(np.cosh((DAYS[:length] - 12) / 5)))


def test_the_recovery_from_a_deepening_dip_is_no_lasting_step():
    y = np.zeros(60)
    y[24:32] = -np.linspace(0.1, 1.2, 8)
    assert "step" not in [shock.shape for shock in found(y)]


@pytest.mark.parametrize(
    ("shape", "rows", "named"),
    [
        ("run", [30], [30]),
        ("run", range(40, 50), range(40, 50)),
        ("end", range(56, 60), range(56, 60)),
        ("step", range(35, 60), [35]),
    ],
)
@pytest.mark.parametrize("size", [-0.8, 0.8])
def test_a_planted_shock_is_found_with_its_size(shape, rows, named, size):
    y = np.sin(DAYS / 15)
    y[list(rows)] += size
    (shock,) = found(y)
    assert (shock.shape, shock.positions) == (shape, tuple(named))
    assert shock.size == pytest.approx(size, abs=3 * NOISE)
