"""One tool on one problem, in its own process, telling the harness how far it has come."""

import importlib
import json
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .problems import PROBLEMS, Problem

# A NUTS tree of depth 2. At a target acceptance of 0.9 even a standard normal needs more.
FEWEST_GRADIENTS_A_DRAW = 3


@dataclass(frozen=True)
class Job:
    """What a tool is asked to do. Its events and draws go to `folder`.

    `gradients_a_draw` is what a peer's NUTS is taken to need at best.
    """

    tool: str
    model: str
    folder: str
    cold: bool
    draws: int
    tune: int
    chains: int
    cores: int
    seed: int
    cap: float
    gradients_a_draw: float = FEWEST_GRADIENTS_A_DRAW
    stop_once_compiled: bool = False

    def tell(self, event: str, **facts: Any) -> None:
        with Path(self.folder, "events.jsonl").open("a") as file:
            file.write(json.dumps({"event": event, "at": time.time(), **facts}) + "\n")

    def compiled(self) -> None:
        """Start the cap's clock, or start it again: compiling does not count against it."""
        self.tell("compiled")
        if self.stop_once_compiled:
            sys.exit()

    def finish(self, draws: Mapping[str, Any], problem: Problem, divergences: Any = 0) -> None:
        """Stop the clock, and hand over each parameter's draws by chain and draw."""
        self.tell("finished", divergences=int(np.sum(divergences)))
        np.savez(Path(self.folder, "draws.npz"), **problem.by_scalar(draws))

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Leave work that only the benchmark needs out of the process's time."""
        began = time.perf_counter()
        yield
        self.tell("paused", seconds=time.perf_counter() - began)

    def report_gradient(
        self,
        seconds: float,
        gradient: Mapping[str, Any] | None,
        calls_a_draw: int | None = None,
    ) -> None:
        """Record a gradient and its time, and give up if that rules out finishing in the cap."""
        values = gradient and {name: float(value) for name, value in gradient.items()}
        each = self.gradients_a_draw if calls_a_draw is None else calls_a_draw
        least = (
            seconds * self.chains * (self.tune + self.draws) * each / min(self.cores, self.chains)
        )
        self.tell("gradient", seconds=seconds, values=values, least_seconds=least)
        if least > self.cap:
            self.tell("hopeless")
            sys.exit()


def seconds_a_call(call: Callable[[], Any]) -> float:
    """The median over five batches of about 50 ms, after one call to warm up."""
    call()
    batches = []
    for _ in range(5):
        calls, began = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - began) < 0.05:
            call()
            calls += 1
        batches.append(elapsed / calls)
    return statistics.median(batches)


if __name__ == "__main__":
    job = Job(**json.loads(sys.argv[1]))
    tool = importlib.import_module(f"{__package__}.tools.with_{job.tool}")
    tool.run(PROBLEMS[job.model](), job)
