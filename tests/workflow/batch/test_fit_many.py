import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from scipy import stats

import bayesepi as be

# As text, so that a script that is killed and the test that resumes it share it.
BATCH = """
import pandas as pd, pymc as pm, bayesepi as be

model = be.Model("tap")
model.flow(None, model.compartments("level"), model.parameters("rate"), name="drip")
days = pd.date_range("2024-01-01", periods=10, name="date")
RATES = {"06": 20, "North": 40, "north": 60, "../up": 80}
data = pd.concat(pd.DataFrame({"place": place, "y": y}, days) for place, y in RATES.items())

def batch(data=data, params={"rate": pm.Gamma.dist(2, 0.05)}, **options):
    options = {"draws": 1000, "tune": 200, "chains": 2, "progress": False, **options}
    observe = {"y": be.Incidence("drip", noise="poisson")}
    return be.fit_many(model, data, params, observe, by="place", **options)
"""
defined = {}
exec(BATCH, defined)
batch, DATA, RATES, pm = (defined[name] for name in ("batch", "data", "RATES", "pm"))
QUICK = {"sampler": "laplace", "draws": 50, "workers": 1}
slow = pytest.mark.slow
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_for_a_file(folder):
    deadline = time.monotonic() + 240
    while not any(folder.glob("*.nc")):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


@pytest.fixture(scope="module")
def left_alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    return batch(folder=folder, workers=1), folder


@slow
def test_each_group_gets_its_conjugate_posterior_and_its_own_file(left_alone):
    fits, folder = left_alone
    summary = fits.summary().xs("rate", level=1)
    for place, rate in RATES.items():
        exact = stats.gamma(2 + 10 * rate, scale=1 / 10.05)
        assert summary.loc[place, "mean"] == pytest.approx(exact.mean(), abs=0.15 * exact.std())
        assert be.load(fits.files[place]).posterior.equals(fits[place].posterior)
    assert len({path.name.lower() for path in folder.iterdir()}) == len(RATES)


@slow
@posix
def test_a_batch_killed_midway_and_rerun_gives_the_same_files(left_alone, tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", f"{BATCH}\nbatch(folder='.', workers=1)"], cwd=tmp_path
    ) as script:
        try:
            wait_for_a_file(tmp_path)
        finally:
            script.kill()
    done = len(list(tmp_path.glob("*.nc")))
    assert done < len(RATES)
    (tmp_path / f".{left_alone[0].files['north'].name}.0123456789ab.tmp").write_text("half")
    assert len(batch(folder=tmp_path, workers=1).reused) == done
    assert contents(tmp_path) == contents(left_alone[1])


@slow
@posix
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_files(left_alone, tmp_path, dask_client):
    with dask_client() as client, ThreadPoolExecutor(1) as thread:
        pids = client.run(os.getpid)
        running = thread.submit(batch, folder=tmp_path, executor=client)
        busy = []
        while not busy and not running.done():
            time.sleep(0.01)
            if any(tmp_path.glob("*.nc")) or any(client.has_what().values()):
                busy = [worker for worker, tasks in client.processing().items() if tasks]
        assert busy
        os.kill(pids[busy[0]], 9)
        assert not running.result().failures
    assert contents(tmp_path) == contents(left_alone[1])


def test_a_rerun_refits_only_what_is_missing_damaged_or_changed(tmp_path):
    data = DATA[DATA["place"].isin(["06", "North"])]
    fits = batch(data, folder=tmp_path, **QUICK)
    fits.files["06"].write_bytes(fits.files["06"].read_bytes()[:2000])
    assert batch(data, folder=tmp_path, **QUICK).reused == ["North"]
    revised = data.replace({"y": {40: 41}})
    assert batch(revised, folder=tmp_path, **QUICK).reused == ["06"]

    def params(group):
        return {"rate": pm.Gamma.dist(3 if group == "06" else 2, 0.05)}

    assert batch(revised, params, folder=tmp_path, **QUICK).reused == ["North"]
    assert (
        batch(revised[revised["place"] == "06"], params, folder=tmp_path, seed=2, **QUICK).reused
        == []
    )


def test_a_failed_group_spoils_and_changes_no_other():
    data = DATA[DATA["place"].isin(["06", "North"])]
    with pytest.warns(be.FitWarning, match=r"1 of 2 fits failed \('06'\)"):
        fits = batch(data.replace({"y": {20: -1}}), **QUICK)
    assert list(fits) == ["North"]
    with pytest.raises(KeyError, match="negative"):
        fits["06"]
    assert fits["North"].posterior.equals(batch(data, **QUICK)["North"].posterior)


def test_doubts_are_shown_again_when_a_fit_is_reused(tmp_path):
    for reused in ([], ["06"]):
        with pytest.warns(be.FitWarning, match="1 of 1 fits gave warnings.*not converged"):
            fits = batch(DATA[DATA["place"] == "06"], folder=tmp_path, draws=20, workers=1)
        assert (fits.reused, list(fits.warnings)) == (reused, ["06"])


def test_stratified_models_are_fitted_by_group():
    m = be.Model("taps", dims={"age": ["child", "adult"]})
    m.flow(None, m.compartments("level"), m.parameters("rate", dims="age"), name="drip")
    data = DATA.assign(
        age=DATA["y"].map({20: "child", 40: "adult", 60: "child", 80: "adult"}),
        place=DATA["y"].map({20: "a", 40: "a", 60: "b", 80: "b"}),
    )
    params, observe = {"rate": pm.Gamma.dist(2, 0.05)}, {"y": be.Incidence("drip", noise="poisson")}
    fits = be.fit_many(m, data, params, observe, by="place", progress=False, **QUICK)
    assert fits.summary()["mean"].tolist() == pytest.approx([20, 40, 60, 80], rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cores": 2}, "workers="),
        ({"workers": 0}, "workers must be"),
        ({"sampler": "hmc"}, "sampler must be"),
        ({"params": lambda region: {}}, "'group', 'data'"),
        ({"params": {"rat": 1}}, "Did you mean 'rate'"),
        ({"folder": __file__}, "as a folder"),
        ({"data": pd.concat([DATA, DATA[:1].assign(place=None)])}, "no value of 'place'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(be.InputError, match=message):
        batch(**options)
