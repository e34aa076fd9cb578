"""What a worker process runs: load a job, run it, send back what happened."""

import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle

# This worker's pipe to its parent, which only listens and closes it to end the worker.
_lifeline: Any = None


def describe(error: BaseException) -> str:
    """An error on one line."""
    message = " ".join(str(error).split())
    return f"{type(error).__name__}: {message}" if message else type(error).__name__


def attempt(job: Callable[[], Any]) -> dict[str, Any]:
    """Run a job, and return the fields of its Outcome."""
    began = time.monotonic()
    with warnings.catch_warnings(record=True) as caught:
        try:
            fields = {"value": job()}
        except (Exception, SystemExit) as error:
            fields = {"error": describe(error), "traceback": traceback.format_exc()}
    messages = tuple(dict.fromkeys(describe(each.message) for each in caught))  # type: ignore[arg-type]
    return {**fields, "warnings": messages, "seconds": time.monotonic() - began}


def answer(path: list[str], folder: str, pickled_job: bytes) -> bytes:
    """Load a job, tell the parent that its time starts, and return its pickled fields."""
    stage = "The job could not be loaded in its worker"
    try:
        sys.path[:] = path
        os.chdir(folder)
        job = pickle.loads(pickled_job)
        _lifeline.send("started")
        fields = attempt(job)
        stage = "The result could not be sent back"
        result = cloudpickle.dumps(fields)
    except Exception as error:
        result = pickle.dumps({"error": f"{stage}: {describe(error)}"})
    sys.stdout.flush()
    return result


def guard(lifeline: Any) -> None:
    """End this process, and whatever it starts, when the parent closes the pipe or dies.

    A thread would not do: a job stuck in native code can hold the interpreter's lock for ever.
    """
    global _lifeline
    _lifeline = lifeline
    os.dup2(2, 1)  # What a job prints goes to standard error.
    if sys.platform == "win32":  # It has no sessions, so a thread is the best there is.

        def exit_with_parent() -> None:
            try:
                lifeline.poll(None)
            finally:
                os._exit(1)

        threading.Thread(target=exit_with_parent, daemon=True).start()
        return
    os.setsid()
    subprocess.Popen("read _; kill -s KILL 0", shell=True, stdin=lifeline.fileno())
