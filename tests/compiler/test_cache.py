"""The kernel cache, from new processes that each have a cache folder of their own."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be
from bayesepi.compiler import native

DECAY = """
import bayesepi as be
m = be.Model()
x = m.compartments("x")
m.flow(x, None, m.parameters("rate") * x)
m.initial(x=1)
print(float(be.simulate(m, {"rate": 0.5}, days=2)["x"][-1]))
"""


FIT = """
import bayesepi as be, pandas as pd
run = be.simulate(be.models.seir(), dict(beta=0.4, sigma=0.3, gamma=0.2, N=1e6, I0=50), 70)
data, observe = run["onsets"][8:].round().to_series(), {"onsets": be.Incidence("onsets")}
fit = be.fit(be.models.seir(), data, {"N": 1e6}, observe, draws=50, tune=400, seed=1, progress=False)
print(fit.posterior["gamma"].values[:, -1].tolist())
"""


def start(script=DECAY, **environment):
    inherited = {
        k: v for k, v in os.environ.items() if k not in ("PYTENSOR_FLAGS", "XDG_CACHE_HOME")
    }
    environment = inherited | {name: str(value) for name, value in environment.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes)


def assert_solves(process):
    out, errors = process.communicate(timeout=600)
    assert process.returncode == 0, errors
    assert float(out) == pytest.approx(np.exp(-1), rel=1e-6)


@pytest.mark.slow
def test_the_cache_survives_two_compilers_at_once_and_damaged_entries(tmp_path):
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    for process in [start(**flags), start(**flags)]:
        assert_solves(process)

    def entries():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}

    before = entries()
    assert_solves(start(**flags))
    assert entries() == before != {}

    first_index, *_ = sorted(tmp_path.rglob("*.nbi"))
    first_index.write_bytes(b"not an index")
    for data in tmp_path.rglob("*.nbc"):
        data.write_bytes(data.read_bytes()[:200])
    assert_solves(start(**flags))
    assert all(
        max(p.stat().st_size for p in tmp_path.rglob(f"{i.stem}*.nbc")) > 200
        for i in tmp_path.rglob("*.nbi")
    )


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_on_the_first_run_as_from_the_cache(tmp_path):
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    (first, errors), (second, _) = (start(FIT, **flags).communicate(timeout=600) for _ in range(2))
    assert "[" in first, errors
    assert first == second


@pytest.mark.slow
def test_a_home_that_cannot_be_written_to(tmp_path):
    # Permissions do not bind root, but nobody can make a folder inside a file.
    (tmp_path / "home").touch()
    assert_solves(start(HOME=tmp_path / "home", TMPDIR=tmp_path))
    assert list(tmp_path.glob("bayesepi-*/numba/*.nbi"))


@pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")
def test_new_data_priors_and_fixed_values_compile_nothing(school_fit, monkeypatch):
    def refuse(*args):
        raise AssertionError("something was compiled")

    school_fit.forecast(1)
    monkeypatch.setattr(native.CFunction, "__init__", refuse)
    data = pd.DataFrame(
        {"weekly": [5, 40, 90, 30]}, pd.date_range("2024-01-07", periods=4, freq="W")
    )
    params = {
        "beta": be.RandomWalk(pm.Gamma.dist(2, 4)),
        "gamma": 0.21,
        "N": 500,
        "I0": pm.Uniform.dist(0, 9),
    }
    observe = {"weekly": be.Prevalence("I", noise="lognormal", delay=2)}
    fit = be.fit(be.models.sir(), data, params, observe, draws=20, tune=20, seed=1, progress=False)
    assert fit.forecast(7).draws.sizes["date"] == 1


def test_source_that_changes_under_a_running_process_is_not_cached_by_its_text(tmp_path):
    (tmp_path / "upgraded.py").write_text("new code")
    keys = {native.source_digest.__wrapped__(str(tmp_path)) for _ in range(2)}
    assert len(keys) == 2
    assert native.source_digest.__wrapped__() == native.source_digest()


@pytest.mark.slow
@pytest.mark.parametrize("other", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_CPU_FEATURES": ""}])
def test_another_cpu_shares_no_file_of_the_cache(other, tmp_path):
    script = (
        "import numba; from bayesepi.compiler import native\n"
        "native.CFunction(native.jit_internal(lambda x: x), numba.int64(numba.int64), 'key')"
    )
    counts = []
    for cpu in ({}, {}, other):
        process = start(script, PYTENSOR_FLAGS=f"base_compiledir={tmp_path}", **cpu)
        errors = process.communicate(timeout=600)[1]
        assert process.returncode == 0, errors
        counts.append(len(list(tmp_path.rglob("*.nbi"))))
    assert counts == [1, 1, 2]
