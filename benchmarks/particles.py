"""The particle filter beside pypomp's, on one core, and how its time and memory grow.

python -m benchmarks.particles DATA_FOLDER [--pypomp PYTHON_WITH_PYPOMP]
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.inference.particles.filtering import Filter, Layout
from bayesepi.problem.problem import Problem

from . import stochastic_cases as cases

PARTICLES = 5000
REPEATS = {"consett": 15, "consett_vectorised": 15, "london": 3}


def prepared(case: dict):
    """The layout and its inputs, which a sampler also makes only once."""
    problem = Problem(
        case["model"].structure, *(case[k] for k in ("data", "params", "observe", "start"))
    )
    layout, values = Layout(problem), problem.parameters.values({}, problem.axis)
    return layout, layout.inputs({name: x[0] for name, x in values.items()})


def timed(filter_: Filter, inputs: np.ndarray, seed: int) -> tuple[float, float]:
    began = time.process_time()
    result = filter_(inputs, seed)
    return time.process_time() - began, result


def for_pypomp(both: dict, folder: Path) -> None:
    london = both["london"]
    both["consett"]["data"].to_csv(folder / "consett.csv")
    # Times from 0 keep their days apart in single precision.
    daily = pd.DataFrame({n: x for n, x in london["params"].items() if isinstance(x, pd.Series)})
    for name, table in (("cases", london["data"]), ("daily", daily)):
        table.set_axis(table.index - london["start"]).to_csv(folder / f"london_{name}.csv")
    reports = {"rho": cases.LONDON_RHO, "psi": cases.LONDON_PSI}
    values = {"consett": cases.CONSETT_BEST, "london": cases.LONDON | reports}
    (folder / "values.json").write_text(json.dumps(values))


def beside_pypomp(both: dict, python: str) -> None:
    """The two take turns, so that both meet the same machine."""
    script = Path(__file__).parent / "peers" / "tools" / "pypomp_filter.py"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder:
        for_pypomp(both, Path(folder))
        with subprocess.Popen([python, "-P", script, folder], **pipes) as peer:
            for name in REPEATS:
                (layout, inputs), rows = prepared(both[name.partition("_")[0]]), []
                filter_ = Filter(layout, PARTICLES)
                for seed in range(REPEATS[name] + 1):
                    print(name, PARTICLES, seed, file=peer.stdin, flush=True)
                    rows.append(
                        [*map(float, peer.stdout.readline().split()), *timed(filter_, inputs, seed)]
                    )
                theirs, their_result, ours, result = np.median(
                    rows[1:], axis=0
                )  # The first compiles.
                work = PARTICLES * filter_.steps.sum() / 1e6
                print(
                    f"{name}: {work / ours:.1f} million particle-steps a CPU second against pypomp's "
                    f"{work / theirs:.1f}, or {theirs / ours:.1f} times as many. Log likelihoods "
                    f"{result:.1f} and {their_result:.1f}.",
                    flush=True,
                )


def growth(both: dict) -> None:
    layout, inputs = prepared(both["consett"])
    for particles, finer in ((100, 1), (1000, 1), (10_000, 1), (100_000, 1), (1000, 4), (1000, 16)):
        filter_ = Filter(layout, particles, finer=finer)
        seconds = min(timed(filter_, inputs, seed)[0] for seed in range(5))
        each = 1e9 * seconds / particles / filter_.steps.sum()
        print(
            f"{particles:,} particles, {filter_.steps.sum():,} steps: {each:.0f} ns a particle-step"
        )
    for weeks in (73, 730):
        layout, inputs = prepared(both["london"] | {"data": both["london"]["data"][:weeks]})
        tracemalloc.start()
        Filter(layout, PARTICLES)(inputs, 0)
        print(f"{weeks} weeks of London: {tracemalloc.get_traced_memory()[1] / 1e6:.2f} MB")
        tracemalloc.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with consett.csv and London's two files")
    parser.add_argument("--pypomp", help="a Python that has pypomp 1.2")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # JAX would otherwise spend CPU time on its threads.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    both = {
        "consett": cases.consett(options.folder, **cases.CONSETT_BEST),
        "london": cases.london(options.folder),
    }
    if options.pypomp:
        beside_pypomp(both, options.pypomp)
    growth(both)


if __name__ == "__main__":
    main()
