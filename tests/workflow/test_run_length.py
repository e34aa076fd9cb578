"""How long a fit goes on for when it is not told, and what it says on the way."""

import time

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesepi as be
from bayesepi import _progress
from bayesepi.analysis.convergence import Convergence
from bayesepi.analysis.run_length import reason_to_stop
from bayesepi.inference.samplers import nuts
from bayesepi.workflow import fitting

COUNTS = pd.DataFrame({"y": [3, 0, 5, 2, 4, 1, 2, 6]}, pd.date_range("2024-01-01", periods=8))
POISSON = {"y": be.Incidence("drip", noise="poisson")}
QUIET = {"seed": 1, "progress": False}


def test_a_run_that_is_too_short_goes_on_and_is_thinned_to_its_shape(tap, monkeypatch):
    monkeypatch.setattr(fitting, "DEFAULT_DRAWS", 150)
    monkeypatch.setattr(nuts, "_MIN_DEPTH", 0)  # Short paths leave about 250 effective draws.
    arguments = (tap, COUNTS, {"rate": pm.Gamma.dist(2, 0.5)}, POISSON)
    with pytest.warns(be.FitWarning, match="Leave out draws="):
        told = be.fit(*arguments, draws=150, **QUIET)
    left_alone = be.fit(*arguments, **QUIET)
    assert left_alone.convergence.converged
    assert left_alone.attrs["thinned_by"] > 1
    assert left_alone.posterior.sizes == told.posterior.sizes == {"chain": 4, "draw": 150}
    assert float(left_alone.posterior["rate"].mean()) == pytest.approx(25 / 8.5, abs=4 * 0.59 / 20)
    assert left_alone.posterior.identical(be.fit(*arguments, cores=1, **QUIET).posterior)


def test_separate_modes_stop_the_run_at_once_with_the_reason(tmp_path):
    m = be.Model()
    m.flow(None, m.compartments("level"), m.parameters("root") ** 2, name="drip")
    with pytest.warns(be.FitWarning, match="stopped at 1,000 draws a chain.*separate modes"):
        fit = be.fit(m, 30 * COUNTS, {"root": pm.Normal.dist(0, 10)}, POISSON, **QUIET)
    fit.save(tmp_path / "fit.nc")
    assert "separate modes" in be.load(tmp_path / "fit.nc").check()[0].advice


@pytest.mark.parametrize(
    ("ess", "steps", "length", "reason"),
    [
        (100, 30, 1, None),
        (300, 30, 8, None),
        (5, 30, 1, "moves so slowly"),
        (60, 30, 8, "moves so slowly"),
        (300, 1000, 1, "thin, curved"),
        (390, 30, 16, "the most that it makes"),
    ],
)
def test_when_a_run_is_hopeless(ess, steps, length, reason):
    draws = xr.Dataset({"x": (("chain", "draw"), np.zeros((4, 1000)))})
    found = reason_to_stop(Convergence(1.05, "x", ess, "x", 0, 4000), draws, steps, length)
    assert found is None if reason is None else reason in found


def test_progress_reaches_a_log_as_plain_lines(monkeypatch, capfd):
    monkeypatch.setattr(_progress, "_FIRST_LINE_AFTER", 0.01)
    logged, deadline = "", time.monotonic() + 60
    with _progress.Work("Sampling", True, 8, lambda: 2):
        while not logged.endswith("\n") and time.monotonic() < deadline:
            time.sleep(0.01)
            logged += capfd.readouterr().err
    assert logged.startswith("Sampling: 25% after")
    assert logged.endswith(" left\n")
    assert "\x1b" not in logged
