"""Run a job in a fresh process and watch its time and memory from outside."""

import json
import os
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import psutil

from .job import Job

ROOT = Path(__file__).resolve().parents[2]
POLL_SECONDS = 0.5
# Caches do not speed up sampling, so a run longer than this is not sampled again warm.
LONGEST_REPEATED = 40


def _environment(cache: Path) -> dict[str, str]:
    return {
        **os.environ,
        "XDG_CACHE_HOME": str(cache),  # bayesepi and httpstan
        "PYTENSOR_FLAGS": f"base_compiledir={cache / 'pytensor'}",
        "NUMBA_CACHE_DIR": str(cache / "numba"),
        "JAX_COMPILATION_CACHE_DIR": str(cache / "jax"),
        "EQX_ON_ERROR": "nan",  # diffrax's error callbacks would keep JAX from caching
        "OMP_NUM_THREADS": "1",  # the cores go to the chains
        "OPENBLAS_NUM_THREADS": "1",
    }


def _events(folder: Path) -> list[dict[str, Any]]:
    path = folder / "events.jsonl"
    whole_lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in whole_lines]


def _latest(events: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return {event["event"]: event for event in events}


def _memory(process: subprocess.Popen) -> int:
    """Bytes held by a process and its children, with shared pages counted once."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += member.memory_full_info().pss
    return total


def _watch(process: subprocess.Popen, job: Job, compile_cap: float) -> tuple[str | None, int]:
    """Wait for the process to end or pass a cap. Gives the cap it passed, and its peak memory."""
    began, peak = time.time(), 0
    while process.poll() is None:
        events = _latest(_events(Path(job.folder)))
        if "finished" not in events:
            peak = max(peak, _memory(process))
        if "compiled" in events and "finished" not in events:
            if time.time() > events["compiled"]["at"] + job.cap:
                return "capped", peak
        elif time.time() > began + compile_cap + job.cap:
            return "stalled", peak
        with suppress(subprocess.TimeoutExpired):
            process.wait(POLL_SECONDS)
    return None, peak


def _summary(path: Path) -> dict[str, dict[str, float]]:
    with np.load(path) as saved:
        return {
            name: {
                "mean": float(draws.mean()),
                "mcse": float(az.mcse(draws)),
                "ess": float(az.ess(draws, method="bulk")),
                "rhat": float(az.rhat(draws)),
            }
            for name, draws in saved.items()
        }


def _run(job: Job, python: Path, cache: Path, compile_cap: float) -> dict[str, Any]:
    folder = Path(job.folder)
    began = time.time()
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            [python, "-m", f"{__package__}.job", json.dumps(asdict(job))],
            cwd=ROOT,
            env=_environment(cache),
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            passed_cap, memory = _watch(process, job, compile_cap)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # its own group, which holds its chains
            process.wait()

    history = _events(folder)
    events = _latest(history)
    paused = sum(event["seconds"] for event in history if event["event"] == "paused")
    ended = events["finished"]["at"] if "finished" in events else time.time()
    result: dict[str, Any] = {"seconds": ended - began - paused, "memory": memory}
    result |= {name: events[name] for name in ("gradient", "note", "effort") if name in events}
    if "compiled" in events:
        result["seconds_to_compile"] = events["compiled"]["at"] - began - paused
    if passed_cap:
        return result | {"status": passed_cap}
    if process.returncode:
        return result | {"status": "failed", "log": (folder / "log").read_text()[-3000:]}
    if "hopeless" in events:
        return result | {"status": "hopeless"}
    if job.stop_once_compiled:
        return result | {"status": "compiled"}
    return result | {
        "status": "finished",
        "divergences": events["finished"]["divergences"],
        "posterior": _summary(folder / "draws.npz"),
    }


def measure(
    tool: str, model: str, settings: dict[str, Any], python: Path, compile_cap: float
) -> dict[str, Any]:
    """Run one tool on one model with empty caches and then, if it finished, with those it left."""
    with tempfile.TemporaryDirectory(prefix="peers-") as scratch:

        def run(phase: str, **changes: Any) -> dict[str, Any]:
            folder = Path(scratch, phase)
            folder.mkdir()
            job = Job(tool, model, str(folder), cold=phase == "cold", **settings | changes)
            return _run(job, python, Path(scratch, "cache"), compile_cap)

        cold = run("cold")
        if cold["status"] != "finished":
            return {"cold": cold}
        sampling = cold["seconds"] - cold.get("seconds_to_compile", cold["seconds"])
        # Another seed, since PyStan would answer a repeated one with the draws it has kept.
        warm = run(
            "warm", seed=settings["seed"] + 1, stop_once_compiled=sampling > LONGEST_REPEATED
        )
    if warm["status"] == "compiled":
        warm = cold | {"seconds": warm["seconds_to_compile"] + sampling, "memory": None}
    return {"cold": cold, "warm": warm}
