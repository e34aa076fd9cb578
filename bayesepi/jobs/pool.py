"""Worker processes that are kept between jobs, and replaced when one dies or overruns."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayesepi.jobs import worker

# Loading a job imports PyMC, which is not the job's own time but must not go on for ever.
_SECONDS_TO_LOAD = 600.0
# There is a worker a core already.
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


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
    def __init__(self) -> None:
        self._popen = subprocess.Popen(
            # -P keeps this folder's modules from hiding those of the standard library.
            [sys.executable, "-P", worker.__file__, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_ONE_THREAD, **os.environ},
            start_new_session=True,
        )
        assert self._popen.stdin and self._popen.stdout
        self._requests, self._replies = self._popen.stdin, self._popen.stdout
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    @property
    def alive(self) -> bool:
        return not self._requests.closed and self._listener.is_alive()

    def run(self, job: bytes, timeout: float | None, cancelled: Callable[[], bool]) -> bytes:
        with contextlib.suppress(OSError):  # If it has died, the listener says so.
            worker.send(self._requests, "job", (sys.path, str(Path.cwd()), job))
        began, limit = time.monotonic(), None if timeout is None else _SECONDS_TO_LOAD
        error = None
        while error is None:
            try:
                kind, content = self._messages.get(timeout=0.05)
            except queue.Empty:
                kind, content = "running", None
            if kind == "finished":
                return content
            if kind == "started":
                began, limit = time.monotonic(), timeout
            elif kind == "died":
                error = _cause_of_death(content)
            elif cancelled():
                error = "The job was cancelled."
            elif limit is not None and time.monotonic() - began > limit:
                error = f"The job ran past its time limit of {limit:g} s and was stopped."
        self.kill()
        return failure(error, time.monotonic() - began)

    def close(self) -> None:
        """Let an idle worker exit by itself, so that it removes its temporary files."""
        try:
            with contextlib.suppress(OSError):
                self._requests.close()
            self._listener.join(timeout=3)
        finally:
            self.kill()

    def kill(self) -> None:
        # Only this method waits for the process, so until then its id cannot be another's.
        if self._popen.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                if sys.platform == "win32":
                    self._popen.kill()
                else:
                    os.killpg(self._popen.pid, signal.SIGKILL)
            self._popen.wait()
        with contextlib.suppress(OSError):
            self._requests.close()

    def _listen(self) -> None:
        # The pipe ends, perhaps in the middle of a message, when the worker does.
        with self._replies, contextlib.suppress(Exception):
            while True:
                self._messages.put(pickle.load(self._replies))
        self._messages.put(("died", None))


def _cause_of_death(code: int | None) -> str:
    if code is None:
        return "The job's process died."
    if code >= 0:
        return f"The job's process died with exit code {code}."
    hint = " It may have run out of memory; try fewer workers." if code == -9 else ""
    return f"The job's process died of signal {-code} ({signal.strsignal(-code)}).{hint}"
