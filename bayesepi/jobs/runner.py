"""Run many jobs on this machine's cores or on a Dask cluster, so that none can spoil another."""

import atexit
import math
import numbers
import pickle
import queue
import sys
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Hashable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from bayesepi._cores import default_workers
from bayesepi._errors import InputError, listed, require_count
from bayesepi._progress import Work
from bayesepi.jobs.pool import Pool, failure
from bayesepi.jobs.worker import attempt, describe

if TYPE_CHECKING:
    from distributed import Client

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")


@dataclass(frozen=True)
class Outcome(Generic[K, T]):
    """How one job ended: with its `value`, or with a one-line `error`.

    `warnings` holds what the job warned of, which is shown nowhere else.
    """

    key: K
    value: T | None = None
    error: str | None = None
    traceback: str | None = None
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0

    @property
    def ok(self) -> bool:
        """Whether the job returned."""
        return self.error is None


def run_jobs(
    jobs: Mapping[K, Callable[[], T]],
    *,
    executor: "Client | None" = None,
    workers: int | None = None,
    timeout: float | None = None,
    progress: bool = True,
    effort: Mapping[K, float] | None = None,
) -> Generator[Outcome[K, T], None, None]:
    """Run any functions in parallel, and yield each one's outcome as it finishes.

    Nothing runs until you loop over the result, and closing it stops the rest. A job that raises,
    kills its process or runs out of time gets an error, and the others go on.

    An outcome has the job's `key`, whether it was `ok`, the `value` that it returned or else a
    one-line `error` and any `traceback`, its `warnings`, which are shown nowhere else, and the
    `seconds` that it took.

    Args:
        jobs: Functions of no arguments, each under a key of your choice. They and their results
            are sent between processes by cloudpickle, so lambdas will do.
        executor: A `dask.distributed.Client`, to run on a cluster.
        workers: Processes on this machine, by default one a core, with 1 GB of free memory for
            each. With 1 and no `timeout`, the jobs run in this process.
        timeout: Seconds after which a job is stopped.
        progress: Whether to report how many are done, and the time left.
        effort: Roughly how long each job takes, in any unit, if they differ. It serves only to
            tell the time left.

    >>> import bayesepi as be
    >>> jobs = {"good": lambda: 6 * 7, "bad": lambda: int("x")}
    >>> [(each.key, each.value, each.ok) for each in be.run_jobs(jobs, workers=1, progress=False)]
    [('good', 42, True), ('bad', None, False)]
    """
    _check_jobs(jobs)
    effort = dict.fromkeys(jobs, 1.0) if effort is None else _checked_effort(effort, jobs)
    if workers is not None:
        workers = require_count("workers", workers)
    if timeout is not None:
        if isinstance(timeout, bool) or not isinstance(timeout, numbers.Real) or not timeout > 0:
            raise InputError(f"timeout must be a number of seconds above 0; got {timeout!r}.")
        timeout = float(timeout)
    if executor is not None and not hasattr(executor, "scheduler_info"):
        raise InputError(
            f"executor must be a dask.distributed.Client; got {type(executor).__name__}. "
            "Leave it out to use this machine's cores."
        )
    if executor is not None and workers is not None:
        raise InputError("Give executor or workers, not both: a cluster has its own workers.")

    if workers == 1 and timeout is None:
        outcomes = _in_this_process(jobs)
    else:
        outcomes = _elsewhere(jobs, executor, workers or default_workers(), timeout)
    return _with_progress(outcomes, effort) if progress else outcomes


def _check_jobs(jobs: object) -> None:
    if not isinstance(jobs, Mapping):
        raise InputError(
            f"jobs must be a dict of functions; got {type(jobs).__name__}. "
            "To number a list of them, give dict(enumerate(jobs))."
        )
    for key, job in jobs.items():
        if not callable(job):
            raise InputError(
                f"The job {key!r} must be a function of no arguments; got {type(job).__name__}. "
                "Give functools.partial(f, x), not f(x)."
            )


def _checked_effort(effort: object, jobs: Mapping[K, object]) -> dict[K, float]:
    if not isinstance(effort, Mapping):
        raise InputError(
            f"effort must be a dict with the keys of jobs; got {type(effort).__name__}."
        )
    if missing := [key for key in jobs if key not in effort]:
        raise InputError(f"effort needs a number for every job; it has none for {listed(missing)}.")
    for key in jobs:
        if not (isinstance(effort[key], numbers.Real) and 0 < effort[key] < math.inf):
            raise InputError(
                f"The effort of {key!r} must be a number above 0; got {effort[key]!r}."
            )
    return {key: float(effort[key]) for key in jobs}


def _in_this_process(jobs: Mapping[K, Callable[[], T]]) -> Generator[Outcome[K, T], None, None]:
    for key, job in jobs.items():
        with threadpool_limits(1):  # as in a worker, so that sums round alike
            fields = attempt(job)
        yield Outcome(key, **fields)


def _elsewhere(
    jobs: Mapping[K, Callable[[], T]], client: Any, workers: int, timeout: float | None
) -> Generator[Outcome[K, T], None, None]:
    pickled = {}
    for key, job in jobs.items():
        try:
            pickled[key] = cloudpickle.dumps(job)
        except Exception as error:
            yield Outcome(key, error=f"The job could not be sent to a worker: {describe(error)}")
    if client is None:
        results = _on_this_machine(pickled, workers, timeout)
    else:
        results = _on_cluster(pickled, client, timeout)
    with closing(results):
        for key, result in results:
            try:
                fields = pickle.loads(result)
            except Exception as error:
                fields = {"error": f"The result could not be read: {describe(error)}"}
            yield Outcome(key, **fields)


def _on_this_machine(
    jobs: Mapping[K, bytes], workers: int, timeout: float | None
) -> Generator[tuple[K, bytes], None, None]:
    pool, stop = Pool(), threading.Event()
    waiting = deque(jobs.items())
    finished: queue.SimpleQueue[tuple[K, bytes]] = queue.SimpleQueue()

    def work() -> None:
        while not stop.is_set():
            try:
                key, job = waiting.popleft()
            except IndexError:
                return
            finished.put((key, _result(partial(pool.run, job, timeout, stop.is_set))))

    # Not a ThreadPoolExecutor: after an uncaught error, Python would wait for all its jobs.
    threads = [threading.Thread(target=work, daemon=True) for _ in range(min(workers, len(jobs)))]
    try:
        for thread in threads:
            thread.start()
        for _ in jobs:
            yield finished.get()
    finally:
        stop.set()
        if not sys.is_finalizing():  # Then the threads are frozen, and the workers end themselves.
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join()
            pool.close()


def _on_cluster(
    jobs: Mapping[K, bytes], client: Any, timeout: float | None
) -> Generator[tuple[K, bytes], None, None]:
    import distributed

    keys = {}
    try:
        for key, job in jobs.items():
            task = f"bayesepi-{uuid.uuid4().hex}"
            keys[client.submit(_run_on_dask_worker, job, timeout, key=task)] = key
        for future in distributed.as_completed(keys, loop=client.loop):
            result = _result(future.result)
            future.release()
            yield keys.pop(future), result
    finally:
        if keys and client.status == "running":
            client.cancel(list(keys))


def _result(fetch: Callable[[], bytes]) -> bytes:
    try:
        return fetch()
    except Exception as error:
        return failure(f"The job's worker failed: {describe(error)}")


# Dask cannot stop a running task, and a crash would take its worker's other tasks along. So each
# Dask worker hands its jobs to processes of its own, which last as long as it does.
_DASK_WORKER_POOL = Pool()
atexit.register(_DASK_WORKER_POOL.close)


def _run_on_dask_worker(job: bytes, timeout: float | None) -> bytes:
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return _DASK_WORKER_POOL.run(job, timeout, lambda: task.state in ("cancelled", "forgotten"))


def _with_progress(
    outcomes: Generator[Outcome[K, T], None, None], effort: Mapping[K, float]
) -> Generator[Outcome[K, T], None, None]:
    total, done, failed, spent = len(effort), 0, 0, 0.0
    with (
        closing(outcomes),
        Work(f"0 of {total} done", True, sum(effort.values()), lambda: spent) as work,
    ):
        for outcome in outcomes:
            done, failed, spent = done + 1, failed + (not outcome.ok), spent + effort[outcome.key]
            work.text = f"{done} of {total} done" + f", {failed} failed" * bool(failed)
            yield outcome
