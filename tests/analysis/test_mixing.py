import arviz
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayesepi.analysis.convergence import mixing_table


def of_many_kinds(chains, length):
    noise = np.random.default_rng(length).normal(size=(20, chains, length))
    memories = np.linspace(-0.9, 0.999, 14)
    kinds = [lfilter([1], [1, -memory], x) for memory, x in zip(memories, noise, strict=False)]
    chain = np.arange(chains)[:, None]
    kinds += [noise[14] + chain, noise[15] * 3.0**chain, noise[16] / noise[17], noise[18].round()]
    kinds.append(noise[19] + np.linspace(0, 3, length))
    return xr.Dataset({f"x{k}": (("chain", "draw"), x) for k, x in enumerate(kinds)})


@pytest.mark.parametrize(("chains", "length"), [(4, 1000), (2, 101), (3, 10), (4, 8)])
def test_the_diagnostics_are_those_of_arviz(chains, length):
    draws = of_many_kinds(chains, length)
    table = mixing_table(draws)
    expected = {
        "ess_bulk": arviz.ess(draws, method="bulk"),
        "ess_tail": arviz.ess(draws, method="tail", prob=(0.05, 0.95)),
        "r_hat": arviz.rhat(draws),
    }
    for column, theirs in expected.items():
        np.testing.assert_allclose(table[column], [theirs[name] for name in draws], rtol=1e-9)


def test_chains_that_never_moved_or_hold_nan_do_not_pass():
    stuck, blank = np.arange(4.0)[:, None] * np.ones(100), np.random.default_rng(0).random((4, 100))
    blank[0, 0] = np.nan
    kinds = {"stuck": stuck, "same": np.ones((4, 100)), "blank": blank}
    table = mixing_table(xr.Dataset({name: (("chain", "draw"), x) for name, x in kinds.items()}))
    assert not (table["r_hat"] < 2).any()
    assert table.loc["blank"].isna().all()
