"""The boarding school in a new process, beside PyMC's own fit of a two-parameter regression.

python -m benchmarks.startup [CHECKOUT]

With the folder of another checkout, such as the last release's, that runs the same jobs in turn.
"""

import compileall
import statistics
import sys
import tempfile
from pathlib import Path

from .timing import ROOT, in_new_process

WARM_ROUNDS = 5
REGRESSION = """
import numpy as np, pymc as pm
x = np.arange(14.0)
y = 1 + 2 * x + np.random.default_rng(0).normal(size=14)
with pm.Model():
    pm.Normal("y", pm.Normal("a", 0, 10) + pm.Normal("b", 0, 10) * x, 1, observed=y)
    pm.sample(1000, tune=1000, chains=4, random_seed=1, progressbar=False, quiet=True)
"""
FIT = """
import pymc as pm, bayesepi as be
params = {"beta": pm.TruncatedNormal.dist(2, 1, lower=0), "N": 763, "I0": 1,
          "gamma": pm.TruncatedNormal.dist(0.4, 0.5, lower=0)}
observe = {"in_bed": be.Prevalence("I", overdispersion=pm.Exponential.dist(5))}
fit = be.fit(be.models.sir(), be.datasets.boarding_school(), params, observe, "1978-01-21",
             seed=1, progress=False)
"""
REPORT = """
import tempfile
with tempfile.TemporaryDirectory() as folder:
    fit.check(), fit.save(f"{folder}/fit.nc"), fit.report(f"{folder}/fit.html")
"""


def main(others: list[Path]) -> None:
    jobs = {"PyMC's regression": REGRESSION}
    for checkout in [ROOT, *others]:
        compileall.compile_dir(checkout / "bayesepi", quiet=1)  # as pip does when it installs
        fit = f"import sys; sys.path.insert(0, {str(checkout)!r})\n{FIT}"
        jobs[f"The fit, {checkout.name}"] = fit
        jobs[f"With check, save and report, {checkout.name}"] = fit + REPORT
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    with tempfile.TemporaryDirectory() as caches:
        for _ in range(1 + WARM_ROUNDS):
            for number, (name, script) in enumerate(jobs.items()):
                seconds[name].append(in_new_process(script, f"{caches}/{number}")[0])
    for name, (cold, *warm) in seconds.items():
        print(f"{name}: {cold:.1f} s with an empty cache, {statistics.median(warm):.2f} s warm")


if __name__ == "__main__":
    main([Path(each).resolve() for each in sys.argv[1:]])
