"""The SEIR+CAQ study against the check values of three independent implementations."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesepi as be
from bayesepi.studies import seir_caq

ROOT = Path(__file__).parents[2]
# Posterior mean and sd outside Hubei to 02-07, from SciPy, Stan and NumPyro.
CHECK = {
    "normal": {
        "S0": (83_900, 2_700),
        "E0": (114, 23),
        "beta": (5.0e-4, 1.5e-4),
        "rho": (0.873, 0.021),
        "phi": (0.105, 0.004),
    },
    "negative_binomial": {
        "S0": (84_600, 3_900),
        "E0": (111, 25),
        "beta": (4.7e-4, 1.5e-4),
        "rho": (0.871, 0.024),
        "phi": (0.106, 0.005),
    },
}
# The last is from differential evolution with 1,200 walkers on RK4 in NumPy, good to about 0.05.
CHECK_BIAS = {"normal": (0.8, 5.2), "negative_binomial": (0.9, 6.0)}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")
@pytest.mark.parametrize("likelihood", CHECK)
def test_the_posterior_outside_hubei(likelihood):
    fit = seir_caq.calibrate("china_ex_hubei", "2020-02-07", likelihood, seed=1, progress=False)
    summary = fit.summary()
    for name, (mean, sd) in CHECK[likelihood].items():
        assert summary.loc[name, "mean"] == pytest.approx(mean, abs=0.25 * sd)
        assert summary.loc[name, "sd"] == pytest.approx(sd, rel=0.2)
    found = seir_caq.biases(fit, "china_ex_hubei")
    assert [found[window]["mean"] for window in ("fit", "forecast")] == pytest.approx(
        CHECK_BIAS[likelihood], abs=0.4
    )


@pytest.mark.slow
def test_the_protocol_converges_on_the_check_values():
    settings = seir_caq.PROTOCOL | {"seed": 1, "progress": False}
    fit = seir_caq.calibrate("china_ex_hubei", "2020-02-07", **settings)
    assert fit.convergence.r_hat <= 1.01
    assert fit.convergence.ess >= 2000
    summary = fit.summary()
    for name, (mean, sd) in CHECK["normal"].items():
        assert summary.loc[name, "mean"] == pytest.approx(mean, abs=0.25 * sd)
        assert summary.loc[name, "sd"] == pytest.approx(sd, rel=0.2)


@pytest.mark.slow
def test_the_main_job_runs_from_the_wheel_outside_the_checkout(tmp_path):
    def run(*arguments, **options):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    site, out = tmp_path / "site", tmp_path / "out"
    run(
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        site,
        ROOT,
    )
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert run("-c", "import bayesepi; print(bayesepi.__file__)", **outside).startswith(str(site))
    short = ["--draws", 100, "--tune", 100]
    printed = run("-m", "bayesepi", "reproduce", "seir-caq", "--out", out, *short, **outside)

    assert "3.8 ± 2.1 (1.3 to 6.5)" in printed
    assert "The protocol has not converged" in printed
    assert printed.index("Table 3") < printed.index("80,417") < printed.index("Verdict")
    assert max(len(line) for line in printed.splitlines() if str(out) not in line) <= 100
    page = (out / "report.html").read_text()
    assert all(f"{title}, to 02-07" in page for title in seir_caq.REGIONS.values())
    assert page.count("draws by gibbs") == 6
    table = pd.read_csv(out / "comparison.csv")
    assert list(table.columns) == ["quantity", "published", "reproduced", "lower", "upper"]
    table = table.set_index("quantity")
    assert table.loc[
        ["fit_bias/wuhan", "forecast_bias/wuhan", "total/2020-02-29"], "published"
    ].tolist() == [4.4, 7.3, 80_417]
    assert table.filter(regex="^fit_bias", axis=0)["reproduced"].max() < 5
    for region in seir_caq.REGIONS:
        fit = be.load(out / f"{region}.nc")
        assert (fit.attrs["sampler"], fit.data.index[-1]) == ("gibbs", pd.Timestamp("2020-02-07"))
    assert all(
        (out / name).stat().st_size > 20_000
        for name in ("figure_3.png", "figure_4.png", "report.html")
    )
