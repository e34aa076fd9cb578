"""A boarding-school fit against PyMC's own fit of a two-parameter regression, whole process.

python -m benchmarks.startup
"""

import tempfile

from .timing import in_new_process

SCRIPTS = {
    "PyMC": """
import numpy as np, pymc as pm
x = np.arange(14.0)
y = 1 + 2 * x + np.random.default_rng(0).normal(size=14)
with pm.Model():
    pm.Normal("y", pm.Normal("a", 0, 10) + pm.Normal("b", 0, 10) * x, 1, observed=y)
    pm.sample(1000, tune=1000, chains=4, random_seed=1, progressbar=False, quiet=True)
""",
    "bayesepi": """
import pymc as pm, bayesepi as be
params = {"beta": pm.TruncatedNormal.dist(2, 1, lower=0), "N": 763, "I0": 1,
          "gamma": pm.TruncatedNormal.dist(0.4, 0.5, lower=0)}
observe = {"in_bed": be.Prevalence("I", overdispersion=pm.Exponential.dist(5))}
be.fit(be.models.sir(), be.datasets.boarding_school(), params, observe, "1978-01-21",
       seed=1, progress=False)
""",
}

if __name__ == "__main__":
    cold, warm = {}, {}
    for name, script in SCRIPTS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold[name], *later = (in_new_process(script, cache)[0] for _ in range(3))
        warm[name] = min(later)
    for label, seconds in {"Cold": cold, "Warm": warm}.items():
        ratio = seconds["bayesepi"] / seconds["PyMC"]
        print(
            f"{label}: bayesepi {seconds['bayesepi']:.1f} s, PyMC {seconds['PyMC']:.1f} s, {ratio:.2f} x"
        )
