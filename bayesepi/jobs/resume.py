"""Run a batch of jobs, keep each result in a folder as it comes, and take up where a run stopped."""

import glob
import hashlib
import os
import re
import warnings
from collections.abc import Callable, Hashable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from bayesepi._errors import FitWarning, InputError, listed, require_count, warn
from bayesepi.jobs.fingerprint import digest
from bayesepi.jobs.runner import run_jobs
from bayesepi.jobs.worker import describe
from bayesepi.timeline.moments import format_date


@dataclass(frozen=True)
class Task:
    """A job, all that decides its result, and what to do once before jobs go to other processes."""

    run: Callable[[], Any]
    inputs: Callable[[], Any]
    warm_up: Callable[[], None] = lambda: None


class Store(Protocol):
    """How a result is kept in a file, together with a note of plain data."""

    def write(self, value: Any, note: dict[str, Any], path: Path) -> None: ...
    def read(self, path: Path) -> tuple[Any, dict[str, Any]]: ...


@dataclass
class Results:
    """What became of each job, by key."""

    values: dict[Any, Any] = field(default_factory=dict)
    failures: dict[Any, str] = field(default_factory=dict)
    warnings: dict[Any, tuple[str, ...]] = field(default_factory=dict)
    files: dict[Any, Path] = field(default_factory=dict)
    reused: list[Any] = field(default_factory=list)

    def add(self, key: Hashable, value: Any, messages: Iterable[str]) -> None:
        self.values[key] = value
        if messages := tuple(messages):
            self.warnings[key] = messages


def seed_for(key: Hashable, seed: int | None) -> int:
    """A job's own seed, which does not depend on what else is in the batch."""
    seed = 0 if seed is None else require_count("seed", seed, 0)
    return int(_hash([seed, *_words(key)])[:8], 16) >> 1


def run_batch(
    keys: Iterable[Hashable],
    task_for: Callable[[Any], Task],
    store: Store,
    folder: str | os.PathLike[str] | None,
    **running: Any,
) -> Results:
    """Results in the order of `keys`. `running` goes to `run_jobs`. Only total failure is raised."""
    keys, results = list(keys), Results()
    run_jobs({}, **running).close()  # Refuses bad options before any work is done.
    place = None if folder is None else _made(folder)
    tasks, digests, first_error = {}, {}, None
    for key in keys:
        try:
            tasks[key] = task = task_for(key)
            if place:
                digests[key] = digest(task.inputs())
        except Exception as error:
            tasks.pop(key, None)
            results.failures[key], first_error = describe(error), first_error or error
    if first_error and not tasks:
        raise first_error
    if place:
        for key in list(tasks):
            path = place / _file_name(key)
            for leftover in place.glob(f".{glob.escape(path.name[:40])}.*.tmp"):
                leftover.unlink(missing_ok=True)
            with suppress(InputError):  # A missing or damaged file is made again.
                value, note = store.read(path)
                if note.get("inputs") == digests[key]:
                    results.add(key, value, note["warnings"])
                    results.reused.append(key)
                    del tasks[key]

    if len(tasks) > 1 and running["executor"] is None:
        with suppress(Exception):  # Its job will meet the same error, and report it.
            next(iter(tasks.values())).warm_up()
    jobs = {key: partial(_with_doubts, task.run) for key, task in tasks.items()}
    with closing(run_jobs(jobs, **running)) as outcomes:
        for outcome in outcomes:
            if outcome.value is None:
                results.failures[outcome.key] = str(outcome.error)
                continue
            value, doubts = outcome.value
            if place:
                note = {"inputs": digests[outcome.key], "warnings": doubts}
                store.write(value, note, place / _file_name(outcome.key))
            results.add(outcome.key, value, [*doubts, *outcome.warnings])

    for name in ("values", "failures", "warnings"):
        unordered = getattr(results, name)
        setattr(results, name, {key: unordered[key] for key in keys if key in unordered})
    if place:
        results.files = {key: place / _file_name(key) for key in results.values}
    _report(results, len(keys))
    return results


def _with_doubts(run: Callable[[], Any]) -> tuple[Any, list[str]]:
    """The result and its FitWarnings, which are saved with it whatever the warning filters are."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        value = run()
    doubts = []
    for each in caught:
        if issubclass(each.category, FitWarning):
            doubts.append(str(each.message))
        else:
            warnings.warn(each.message, stacklevel=1)
    return value, list(dict.fromkeys(doubts))


def _report(results: Results, total: int) -> None:
    def labels(keys: Iterable[Hashable]) -> str:
        return listed((" ".join(_words(key)) for key in keys), most=4)

    if results.failures:
        first = next(iter(results.failures.values()))
        if not results.values:
            raise InputError(f"Every fit failed ({labels(results.failures)}). The first: {first}")
        warn(
            f"{len(results.failures)} of {total} fits failed ({labels(results.failures)}); see "
            f".failures. The first: {first}"
        )
    if results.warnings:
        warn(
            f"{len(results.warnings)} of {total} fits gave warnings ({labels(results.warnings)}); "
            f"see .warnings. The first: {next(iter(results.warnings.values()))[0]}"
        )


def _made(folder: str | os.PathLike[str]) -> Path:
    place = Path(folder).expanduser()
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {str(folder)!r} as a folder: {error.strerror}. Choose another."
        ) from error
    return place


def _words(key: Hashable) -> list[str]:
    parts = key if isinstance(key, tuple) else (key,)
    return [format_date(part) if isinstance(part, pd.Timestamp) else str(part) for part in parts]


def _hash(words: list[Any]) -> str:
    return hashlib.sha256(repr(words).encode()).hexdigest()


def _file_name(key: Hashable) -> str:
    """Labels come from data: the name is safe as a path, and distinct even where case is ignored."""
    readable = re.sub(r"[^\w-]+", "-", "_".join(_words(key))).strip("-")[:48]
    return f"{readable or 'fit'}_{_hash(_words(key))[:8]}.nc"
