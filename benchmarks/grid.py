"""Points a second and memory of `be.grid_search`, on the ISIR model over its 375 days.

    python benchmarks/grid.py

Every point of these grids is valid, so each is solved to the last day. Times include the set-up
and leave out compiling.
"""

import resource
import time

import numpy as np

import bayesepi as be
from bayesepi.studies import isir

DATA = isir.reported()
POINT = {**isir.given(DATA), **isir.TABLE_1, **dict.fromkeys(isir.HIDDEN, 1e4), "d_iq": 0.2}


def search(
    values: int, time_kind: str = "discrete", cores: int | None = None
) -> tuple[float, float]:
    """Points a second by the clock, and by the CPU time of one core."""
    axes = {
        "epsilon": np.linspace(0.1, 0.4, 10),
        "d_ep": np.linspace(0.1, 0.5, 10),
        "d_iq": np.linspace(0.2, 0.5, 10),
        "gamma": np.linspace(0.03, 0.06, 10),
        "E0": np.linspace(1e4, 1e5, values),
    }
    model = be.models.isir(time_kind)
    wall, cpu = time.perf_counter(), time.process_time()
    grid = be.grid_search(model, DATA, POINT | axes, isir.levels(), cores=cores, progress=False)
    assert grid.skipped == 0
    return grid.points / (time.perf_counter() - wall), grid.points / (time.process_time() - cpu)


def one_by_one(count: int = 50) -> float:
    """Points a CPU second for a Python loop over `be.simulate`."""
    model = be.models.isir()
    be.simulate(model, POINT, len(DATA) - 1, isir.START)
    began = time.process_time()
    for _ in range(count):
        be.simulate(model, POINT, len(DATA) - 1, isir.START)
    return count / (time.process_time() - began)


def main() -> None:
    search(1)
    be.simulate(be.models.isir("continuous"), POINT, 1, isir.START)
    loop = one_by_one()
    print(
        f"{'grid':<34}{'a second':>10}{'a CPU second':>14}{'x Python loop':>15}{'peak memory':>13}"
    )
    first_peak = None
    for label, arguments in {
        "200,000 points, one core": (20, "discrete", 1),
        "2,000,000 points, all cores": (200,),
        "10,000 points, continuous time": (1, "continuous"),
    }.items():
        wall, cpu = search(*arguments)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        first_peak = first_peak or peak
        print(
            f"{label:<34}{wall:>10,.0f}{cpu:>14,.0f}{cpu / loop:>15,.0f}{peak / first_peak:>12.2f}x"
        )


if __name__ == "__main__":
    main()
