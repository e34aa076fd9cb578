"""The program that a worker process runs: take a job, run it, send back what happened.

It is started by its path and imports nothing of the package or of the user's script, so it starts
at once and needs no `if __name__ == "__main__"` guard. Messages are pickled `(kind, content)`.
"""

import contextlib
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from typing import IO, Any

import cloudpickle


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


def send(pipe: IO[bytes], kind: str, content: object = None) -> None:
    pickle.dump((kind, content), pipe)
    pipe.flush()


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    while True:
        try:
            _, (sys.path[:], folder, job) = pickle.load(requests)
        except EOFError:
            return
        _answer(folder, job, replies)


def _answer(folder: str, pickled_job: bytes, replies: IO[bytes]) -> None:
    stage = "The job could not be loaded in its worker"
    try:
        os.chdir(folder)
        job = pickle.loads(pickled_job)
        send(replies, "started")
        fields = attempt(job)
        stage = "The result could not be sent back"
        result = cloudpickle.dumps(fields)
    except Exception as error:
        result = pickle.dumps({"error": f"{stage}: {describe(error)}"})
    sys.stdout.flush()
    send(replies, "finished", result)


def _guard(parent: int, replies: IO[bytes]) -> None:
    """Return in a new process, while this one ends them both if it or the parent dies.

    A thread would not do: a job stuck in native code can hold the interpreter's lock for ever.
    """
    if sys.platform == "win32":  # It has no fork, so a thread is the best there is.
        import _winapi

        def exit_with_parent() -> None:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
            os._exit(1)

        threading.Thread(target=exit_with_parent, daemon=True).start()
        return
    worker = os.fork()
    if worker == 0:
        return
    try:
        while os.getppid() == parent:
            ended, status = os.waitpid(worker, os.WNOHANG)
            if ended:
                send(replies, "died", os.waitstatus_to_exitcode(status))
                break
            time.sleep(0.1)
    finally:
        os.killpg(os.getpid(), signal.SIGKILL)  # the group holds whatever the job started too


def _main() -> None:
    # Keep the pipes for messages; what a job prints goes to standard error.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    _guard(int(sys.argv[1]), replies)
    with contextlib.suppress(BrokenPipeError):
        _serve(requests, replies)


if __name__ == "__main__":
    _main()
