"""Saying where long work is and how long is left: in a terminal, a notebook or a log file."""

import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

_SECONDS_BETWEEN_LOOKS = 0.2
# Quick work leaves nothing in a log. Lines then come further apart, so that a day's log stays short.
_FIRST_LINE_AFTER, _MIN_GAP, _MAX_GAP = 3.0, 10.0, 300.0


def printable(text: str, stream: IO[str]) -> str:
    """The text, with escapes for any characters that the stream's encoding lacks."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str) -> None:
    """Print text that may hold a user's names, whatever the encoding of stdout."""
    print(printable(text, sys.stdout))


class Work:
    """A context that reports on stderr until it ends. `text` may be changed on the way.

    `done` is called from another thread, and returns how much of `total` is finished. Without it,
    only the time so far is given.
    """

    def __init__(
        self, text: str, shown: bool, total: float = 0, done: Callable[[], float] | None = None
    ) -> None:
        self.text, self.total, self._done = text, total, done
        self._ended = threading.Event()
        self._reporter = threading.Thread(target=self._report, daemon=True) if shown else None

    def __enter__(self) -> Self:
        self._began = time.monotonic()
        if self._reporter:
            self._reporter.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._reporter:
            self._reporter.join()

    @property
    def _share(self) -> float | None:
        return min(self._done() / self.total, 1.0) if self._done and self.total else None

    def _line(self, stream: IO[str]) -> str:
        text = printable(self.text, stream)
        return progress_line(text, self._share, time.monotonic() - self._began)

    def _report(self) -> None:
        console = Console(stderr=True)
        if console.is_jupyter:
            self._rewrite_a_line()
        elif console.is_terminal and not console.is_dumb_terminal:
            self._draw_a_bar(console)
        else:
            self._log_lines()

    def _draw_a_bar(self, console: Console) -> None:
        spinner = SpinnerColumn("line" if console.options.ascii_only else "dots")
        columns = spinner, BarColumn(20), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(self._line(console.file), total=1.0 if self._done else None)
            while not self._ended.wait(_SECONDS_BETWEEN_LOOKS):
                bar.update(task, completed=self._share, description=self._line(console.file))

    def _rewrite_a_line(self) -> None:
        """In a notebook a bar would need ipywidgets, and stderr is shown as an error."""
        width = 0
        while not self._ended.wait(5 * _SECONDS_BETWEEN_LOOKS):
            line = self._line(sys.stdout)
            width = max(width, len(line))
            print(f"\r{line:<{width}}", end="", flush=True)
        if width:
            print(f"\r{'':<{width}}\r", end="", flush=True)

    def _log_lines(self) -> None:
        gap = _FIRST_LINE_AFTER
        while not self._ended.wait(gap):
            print(self._line(sys.stderr), file=sys.stderr, flush=True)
            gap = min(max((time.monotonic() - self._began) / 5, _MIN_GAP), _MAX_GAP)


def progress_line(text: str, share: float | None, seconds: float) -> str:
    """Where the work is. The time left supposes that it goes on at its mean pace so far.

    >>> progress_line("Sampling", 0.25, 50)
    'Sampling: 25% after 50 s, about 2.5 min left'
    """
    if not share:
        return f"{text}: {_duration(seconds)} so far"
    left = _duration(seconds * (1 - share) / share)
    return f"{text}: {int(100 * share)}% after {_duration(seconds)}, about {left} left"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.2g} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
