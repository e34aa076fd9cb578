"""Worker processes that are kept between jobs, and replaced when one dies or overruns.

loky starts them, without running the user's script again, and reports their deaths. It has no time
limit for a job and lets workers outlive a killed parent, so this module and `worker` add those.
"""

import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from pathlib import Path

from loky import process_executor

from bayesepi.jobs import worker

# Loading a job imports PyMC, which is not the job's own time but must not go on for ever.
_SECONDS_TO_LOAD = 600.0
# There is a worker a core already.
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# loky takes a worker that grows by 300 MB for a leak, and warns. A large fit rightly does.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


def failure(error: str, seconds: float = 0.0) -> bytes:
    """The pickled result of a job that could not report for itself."""
    return pickle.dumps({"error": error, "seconds": seconds})


class Pool:
    """Runs each job in an idle worker, or in a new one. Call it from a thread a job."""

    def __init__(self) -> None:
        self._idle: list[_Process] = []
        self._lock = threading.Lock()

    def run(self, job: bytes, timeout: float | None, cancelled: Callable[[], bool]) -> bytes:
        """The pickled fields of the job's Outcome."""
        process = self._take()
        try:
            result = process.run(job, timeout, cancelled)
        except BaseException:
            process.kill()
            raise
        if process.alive:
            with self._lock:
                self._idle.append(process)
        return result

    def close(self) -> None:
        """End the idle workers."""
        with self._lock:
            while self._idle:
                self._idle.pop().close()

    def _take(self) -> "_Process":
        with self._lock:
            while self._idle:
                process = self._idle.pop()
                if process.alive:
                    return process
                process.kill()
        return _Process()


class _Process:
    """An executor of one worker, since a crash fails every job of an executor."""

    def __init__(self) -> None:
        # A Dask worker is a daemon, which multiprocessing bars from having children lest they be
        # orphaned. The lifeline sees to that.
        multiprocessing.current_process().daemon = False
        self._lifeline, theirs = multiprocessing.Pipe()
        self._executor = process_executor.ProcessPoolExecutor(
            1,
            initializer=worker.guard,
            initargs=(theirs,),
            env={**_ONE_THREAD, **_NO_RESTARTS, **os.environ},
        )

    @property
    def alive(self) -> bool:
        return not (self._lifeline.closed or self._executor._flags.broken or _exiting())

    def run(self, job: bytes, timeout: float | None, cancelled: Callable[[], bool]) -> bytes:
        future = self._executor.submit(worker.answer, sys.path, str(Path.cwd()), job)
        began, limit = time.monotonic(), None if timeout is None else _SECONDS_TO_LOAD
        error = None
        while error is None:
            finished = wait([future], timeout=0.05).done
            if self._lifeline.poll():
                self._lifeline.recv()
                began, limit = time.monotonic(), timeout
            if finished:
                try:
                    return future.result()
                except process_executor.TerminatedWorkerError as death:
                    code = re.search(r"\((-?\d+)\)}", str(death))  # as in "{SIGKILL(-9)}"
                    error = _cause_of_death(int(code[1]) if code else None)
            elif cancelled() or _exiting():
                error = "The job was cancelled."
            elif limit is not None and time.monotonic() - began > limit:
                error = f"The job ran past its time limit of {limit:g} s and was stopped."
        self.kill()
        return failure(error, time.monotonic() - began)

    def close(self) -> None:
        """Let an idle worker exit by itself, so that it removes its temporary files."""
        try:
            if self.alive:
                closing = threading.Thread(target=self._executor.shutdown, daemon=True)
                closing.start()
                closing.join(timeout=3)
        finally:
            self.kill()

    def kill(self) -> None:
        self._lifeline.close()
        self._executor.shutdown(kill_workers=True)


def _exiting() -> bool:
    # At exit loky waits for running jobs, and does so before any `atexit` hook could stop them.
    return process_executor._global_shutdown


def _cause_of_death(code: int | None) -> str:
    if code is None:
        return "The job's process died."
    if code >= 0:
        return f"The job's process died with exit code {code}."
    hint = " It may have run out of memory; try fewer workers." if code == -9 else ""
    return f"The job's process died of signal {-code} ({signal.strsignal(-code)}).{hint}"
