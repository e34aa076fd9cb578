"""Saved fits of each format open whole. The files are never written anew.

Those of format 1 were saved by the first release, with its own results for the first draw beside each.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesepi as be

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("name", ["stratified", "discrete", "random_walk", "elaborate"])
def test_a_file_of_format_1_opens_whole(name):
    path = FOLDER / "format_1" / f"{name}.nc"
    fit, then = be.load(path), json.loads(path.with_suffix(".json").read_text())
    assert sorted(fit.idata.children) == then["groups"]
    assert fit.priors == then["priors"]
    results = {"rt": fit.rt(), **fit.predict().expected}
    for quantity, values in then["first_draw"].items():
        np.testing.assert_allclose(results[quantity][0, 0], values, rtol=1e-5)
    assert all(np.isfinite(draws).all() for draws in fit.forecast(7).draws.values())
    assert fit.check().passed


def test_a_file_of_format_2_opens_whole():
    fit = be.load(FOLDER / "format_2" / "assumed_prior.nc")
    assert fit.assumptions == {"gamma": "~ Uniform(lower=0.4, upper=0.6)", "N": "= 763"}
    assert list(fit.problem.parameters.estimated) == ["beta", "in_bed_overdispersion"]
    np.testing.assert_allclose(fit.r0(), fit.posterior["beta"] / fit.posterior["gamma"])
    assert len(fit.idata.children) == 6


def test_a_file_of_format_3_opens_whole():
    """Its model is a tap that runs at `rate` an hour, so each level is the rate times the time."""
    fit = be.load(FOLDER / "format_3" / "uneven_hours.nc")
    assert (fit.model.structure.unit, fit.start) == ("hour", 0)
    assert fit.data.index.tolist() == [0.5, 2, 2.9, 4.25]
    levels = fit.forecast(times=[6.5]).expected["level"].squeeze("time")
    np.testing.assert_allclose(levels, 6.5 * fit.posterior["rate"])
    assert len(fit.idata.children) == 7
