"""A sampler that the package does not know chooses its own start and judges its own draws."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.analysis.findings import Finding
from bayesepi.inference import mode_search
from bayesepi.inference.samplers.base import Chains, Sampler
from bayesepi.inference.samplers.registry import SAMPLERS

COUNTS = pd.DataFrame({"y": [3, 0, 5, 2]}, pd.date_range("2024-01-01", periods=4))


class Conjugate(Sampler):
    has_chains = False

    def runs(self, problem, settings):
        counts, size = problem.observers["y"].observed, (settings.chains, settings.draws, 1)
        rates = np.random.default_rng(0).gamma(2 + counts.sum(), 1 / (1 + len(counts)), size)
        yield Chains(np.log(rates), {"lp": np.zeros(size[:2])}, attrs={"reports": len(counts)})

    def findings(self, sampled):
        return [Finding("convergence", "note", f"Exact, from {sampled.attrs['reports']} reports.")]

    def verdict(self, sampled):
        return "The draws are exact."


def test_it_works_throughout_and_its_file_opens_without_it(tap, monkeypatch, tmp_path):
    monkeypatch.setitem(SAMPLERS, "conjugate", Conjugate())
    monkeypatch.delattr(mode_search, "_search")
    params, observe = {"rate": pm.Gamma.dist(2, 1)}, {"y": be.Incidence("drip", noise="poisson")}
    fit = be.fit(tap, COUNTS, params, observe, sampler="conjugate", seed=1, progress=False)
    assert (
        stats.kstest(fit.posterior["rate"].values.ravel(), stats.gamma(12, scale=0.2).cdf)[1] > 1e-3
    )
    assert repr(fit).endswith("by conjugate.\nThe draws are exact.")
    assert "Exact, from 4 reports." in repr(fit.check())
    assert "R-hat" not in fit._repr_html_()
    fit.save(tmp_path / "fit.nc")
    monkeypatch.delitem(SAMPLERS, "conjugate")
    assert be.load(tmp_path / "fit.nc").verdict.startswith("The chains have converged")


def test_smc_names_priors_that_cannot_explain_the_data(tap):
    observe = {"y": be.Incidence("drip", noise="poisson")}
    tap.flow(tap["level"], None, 100)
    with pytest.raises(be.InputError, match=r"None of 400 draws .* level is negative"):
        be.fit(tap, COUNTS, {"rate": pm.Uniform.dist(0, 1)}, observe, sampler="smc", progress=False)
