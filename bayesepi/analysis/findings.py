"""What a check of a fit found, as text for people and as data for programs."""

import dataclasses
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from bayesepi._errors import require_choice

Level = Literal["problem", "warning", "note", "passed"]
LEVELS: tuple[Level, ...] = ("problem", "warning", "note", "passed")
CHECKS = (
    "input",
    "outliers",
    "start",
    "convergence",
    "divergences",
    "failed_solves",
    "solver_error",
    "step_size",
    "particles",
    "small_outbreak",
    "uninformed",
    "bound",
    "combination",
    "prior_conflict",
    "susceptibles",
    "coverage",
    "serial_correlation",
)


@dataclass(frozen=True)
class Finding:
    """One result of one check, about the parameters or columns in `subjects`.

    A "problem" makes the numbers unusable, a "warning" limits what they can support, and a "note"
    is worth knowing. `value` is the statistic behind it, or the worst of several.
    """

    check: str
    level: Level
    message: str
    advice: str = ""
    subjects: tuple[str, ...] = ()
    value: float = float("nan")

    def __str__(self) -> str:
        return f"{self.level.capitalize()}: {self.message} {self.advice}".strip()


class Findings:
    """What `fit.check()` returns: its findings, worst first. `passed` holds the other results.

    >>> findings = fit.check()
    >>> findings.ok, findings.subjects("uninformed")
    (True, [])
    """

    def __init__(self, results: Iterable[Finding]) -> None:
        ordered = sorted(results, key=lambda each: LEVELS.index(each.level))
        self._found = tuple(each for each in ordered if each.level != "passed")
        self.passed = tuple(each for each in ordered if each.level == "passed")

    def __len__(self) -> int:
        return len(self._found)

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._found)

    def __getitem__(self, position: int) -> Finding:
        """One finding. Those that passed are not counted.

        Args:
            position: Counted from 0, the worst.
        """
        return self._found[position]

    @property
    def ok(self) -> bool:
        """Whether there is no problem and no warning."""
        return all(each.level == "note" for each in self)

    def subjects(self, check: str) -> list[str]:
        """The parameters or columns that one check found something about.

        Args:
            check: "input", "outliers", "start", "convergence", "divergences", "failed_solves",
                "solver_error", "uninformed", "bound", "combination", "prior_conflict",
                "susceptibles", "coverage" or "serial_correlation".
        """
        require_choice("check", check, CHECKS)
        names = (name for each in self if each.check == check for name in each.subjects)
        return list(dict.fromkeys(names))

    def to_frame(self) -> pd.DataFrame:
        """A row for each result, the passed ones last."""
        return pd.DataFrame([dataclasses.asdict(each) for each in (*self, *self.passed)])

    @property
    def headline(self) -> str:
        """All of it in one sentence."""
        counts = {level: sum(each.level == level for each in self) for level in LEVELS}
        tally = in_words(f"{n} {level}{'s' * (n > 1)}" for level, n in counts.items() if n)
        if counts["problem"]:
            return f"Do not rely on this fit yet: {tally}."
        if counts["warning"]:
            return f"Use this fit with care: {tally}."
        return f"The checks raised no warning, only {tally}." if tally else "Every check passed."

    def __repr__(self) -> str:
        lines = [
            textwrap.fill(str(each), 100, initial_indent="- ", subsequent_indent="  ")
            for each in self
        ]
        return "\n".join([self.headline, *lines])


def in_words(names: Iterable[str], most: int = 8) -> str:
    """Such as "a, b and c", cut short when there are many."""
    names = list(names)
    if len(names) > most:
        names[most - 1 :] = [f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
