"""Timing that the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]


def best_times(calls: Mapping[str, Callable[[], Any]], rounds: int = 25) -> dict[str, float]:
    """Seconds a call, from each one's fastest batch. They take turns, so that noise hits all alike."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds):
        for name, call in calls.items():
            count, began = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - began) < 0.01:
                call()
                count += 1
            best[name] = min(best[name], elapsed / count)
    return best


def native_call(program: Any, point: np.ndarray) -> Callable[[], Any]:
    """A program at a point, called as a sampler calls it, with nothing to convert or allocate."""
    arrays = (point, np.empty(program.size), program._code, program._constants, program._work)
    addresses, function = [array.ctypes.data for array in arrays], program.function._call
    return lambda keep_alive=arrays: function(*addresses)


def in_new_process(script: str, cache: str | None = None) -> tuple[float, str]:
    """The whole process's seconds and its last line, with `cache` as the compile cache if given."""
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={cache}"} if cache else {}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", script],
        cwd=ROOT,
        env=os.environ | flags,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return time.perf_counter() - began, "".join(done.stdout.splitlines()[-1:])
