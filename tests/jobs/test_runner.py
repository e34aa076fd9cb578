import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import pytest

import bayesepi as be
from bayesepi import _progress
from bayesepi._errors import InputError
from bayesepi.jobs.runner import run_jobs

psutil = pytest.importorskip("psutil")
slow = pytest.mark.slow
pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")


def outcomes(jobs, **options):
    return {each.key: each for each in run_jobs(jobs, **options)}


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def pids_in(folder):
    return [int(path.name) for path in folder.iterdir() if path.name.isdigit()]


def stuck(folder):
    """A job that notes its process, then sleeps in C while holding the interpreter's lock."""
    return lambda: ((folder / str(os.getpid())).touch(), ctypes.PyDLL(None).sleep(200))


def check_that_failures_spoil_nothing(folder, **options):
    lock = threading.Lock()
    bad = {
        "ZeroDivisionError": lambda: 1 / 0,
        "SystemExit: 4": lambda: sys.exit(4),
        "exit code 3": lambda: os._exit(3),
        "signal 9": lambda: os.kill(os.getpid(), signal.SIGKILL),
        "time limit of 1.5 s": stuck(folder),
        "sent to a worker": lambda: lock,
        "sent back": lambda: threading.Lock(),
    }
    good = {n: lambda n=n: print("noise") or n * n for n in range(6)}
    done = outcomes({**bad, **good}, timeout=1.5, **options)
    assert [done[n].value for n in good] == [0, 1, 4, 9, 16, 25]
    for message in bad:
        assert message in done[message].error
    (pid,) = pids_in(folder)
    wait_until(lambda: has_ended(pid))


def test_one_worker_runs_here_and_reports_errors_and_warnings():
    jobs = {
        "pid": os.getpid,
        "bad": lambda: 1 / 0,
        "warns": lambda: warnings.warn("doubt", stacklevel=1),
    }
    done = outcomes(jobs, workers=1)
    assert done["pid"].value == os.getpid()
    assert not done["bad"].ok and "1 / 0" in done["bad"].traceback
    assert done["warns"].ok and done["warns"].warnings == ("UserWarning: doubt",)


def test_ctrl_c_in_this_process_is_not_a_failed_job():
    with pytest.raises(KeyboardInterrupt):
        outcomes({1: lambda: signal.raise_signal(signal.SIGINT)}, workers=1)


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"timeout": 0}, {"timeout": "1h"}, {"executor": "dask"}]
)
def test_bad_options_are_refused_at_the_call(options):
    with pytest.raises(InputError, match=next(iter(options))):
        run_jobs({}, **options)


@pytest.mark.parametrize(
    ("jobs", "effort", "message"),
    [
        ([int], None, "dict of functions"),
        ({"a": 42}, None, "'a' must be a function"),
        ({"a": int}, [1], "effort must be a dict"),
        ({"a": int, "b": int}, {"a": 1}, "none for 'b'"),
        *(({"a": int}, {"a": x}, "above 0") for x in (0, "1", float("nan"), float("inf"))),
    ],
)
def test_bad_jobs_and_efforts_are_refused_at_the_call(jobs, effort, message):
    with pytest.raises(InputError, match=message):
        be.run_jobs(jobs, effort=effort)


@pytest.mark.parametrize(("effort", "share"), [(None, "50%"), ({"a": 3, "b": 1}, "75%")])
def test_progress_counts_jobs_and_weighs_their_effort(effort, share, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_FIRST_LINE_AFTER", 0.01)
    monkeypatch.setattr(_progress, "_MAX_GAP", 0.01)
    running = be.run_jobs({"a": int, "b": int}, workers=1, effort=effort)
    next(running)
    wait_until(lambda: f"1 of 2 done: {share}" in capsys.readouterr().err, seconds=10)
    running.close()


@slow
def test_workers_are_reused_and_end_with_the_batch():
    pids = {each.value for each in run_jobs(dict.fromkeys(range(8), os.getpid), workers=2)}
    assert len(pids) <= 2 and os.getpid() not in pids
    wait_until(lambda: all(map(has_ended, pids)))
    assert outcomes({}) == {}


@slow
def test_failures_spoil_nothing_on_this_machine(tmp_path):
    check_that_failures_spoil_nothing(tmp_path, workers=2)


@slow
def test_loading_and_queueing_do_not_count_towards_the_limit():
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (1.2,)

    jobs = {"loads": lambda loaded=SlowToLoad(): 1, "queues": lambda: 2}  # noqa: B008
    assert [each.value for each in run_jobs(jobs, workers=1, timeout=1)] == [1, 2]


def check_that_closing_stops_the_rest(folder, **options):
    running = run_jobs({"stuck": stuck(folder), "quick": lambda: bytes(10**6)}, **options)
    assert next(running).value == bytes(10**6)
    wait_until(lambda: pids_in(folder))
    running.close()
    wait_until(lambda: all(map(has_ended, pids_in(folder))))


@slow
def test_outcomes_come_as_they_finish_and_closing_stops_the_rest(tmp_path):
    check_that_closing_stops_the_rest(tmp_path, workers=2)


UNGUARDED_SCRIPT = """
import ctypes, os, pathlib, signal, subprocess, time
from bayesepi.jobs.runner import run_jobs
import beside

signal.signal(signal.SIGINT, signal.default_int_handler)
print("top", flush=True)

def stuck():
    pathlib.Path(str(subprocess.Popen(["sleep", "200"]).pid)).touch()
    pathlib.Path(str(os.getpid())).touch()
    ctypes.PyDLL(None).sleep(200)

running = run_jobs({1: stuck, 2: beside.answer}, workers=2)
for outcome in running:
    print(outcome.value, flush=True)
    time.sleep(200)
"""


@slow
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_an_unguarded_script_runs_once_and_leaves_no_orphan(tmp_path, ending):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    (tmp_path / "beside.py").write_text("def answer(): return 42")
    command = [sys.executable, "script.py"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as script:
        try:
            assert [script.stdout.readline() for _ in range(2)] == ["top\n", "42\n"]
            wait_until(lambda: len(pids_in(tmp_path)) == 2)
            family = [each.pid for each in psutil.Process(script.pid).children(recursive=True)]
            assert set(pids_in(tmp_path)) < set(family)
            script.send_signal(getattr(signal, ending))
            script.wait(60)
            wait_until(lambda: all(map(has_ended, family)))
        finally:
            script.kill()


@pytest.fixture(scope="module")
def client(dask_client):
    with dask_client() as client:
        yield client


@slow
def test_failures_spoil_nothing_on_dask(client, tmp_path):
    before = client.run(os.getpid)
    check_that_failures_spoil_nothing(tmp_path, executor=client)
    assert client.run(os.getpid) == before
    with pytest.raises(InputError, match="not both"):
        run_jobs({}, executor=client, workers=2)


@slow
def test_closing_stops_the_rest_on_dask(client, tmp_path):
    check_that_closing_stops_the_rest(tmp_path, executor=client)


@slow
def test_a_dask_worker_killed_midway_loses_no_job(client, tmp_path):
    hang = stuck(tmp_path)
    jobs = {"first": lambda: "again" if any(tmp_path.iterdir()) else hang()}
    jobs |= {n: lambda n=n: time.sleep(0.1) or n for n in range(6)}
    running = run_jobs(jobs, executor=client)
    done = [next(running)]
    wait_until(lambda: pids_in(tmp_path))
    (pid,) = pids_in(tmp_path)
    ours = set(client.run(os.getpid).values())
    (worker,) = [each for each in psutil.Process(pid).parents() if each.pid in ours]
    worker.kill()
    done += running
    assert len(done) == len(jobs)
    assert {each.key: each.value for each in done} == {"first": "again", **{n: n for n in range(6)}}
    wait_until(lambda: has_ended(pid))
