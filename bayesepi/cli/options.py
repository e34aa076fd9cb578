"""Options that several commands take, and the forms of their values."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from bayesepi._errors import InputError

INTERRUPTED = 130

Sampler = Annotated[
    str | None, Option(help="nuts, gibbs, gibbs_raw, smc or laplace; pmmh with --stochastic.")
]
Draws = Annotated[
    int | None, Option(help="Draws a chain; without it, NUTS goes on until it converges.")
]
Tune = Annotated[int | None, Option(help="Warm-up (burn-in) iterations in each chain.")]
Chains = Annotated[int | None, Option(help="Number of chains.")]
Seed = Annotated[int | None, Option(help="Random seed; 1 by default.")]
Days = Annotated[int, Option(min=1, help="Days to forecast; with --time, so many of its unit.")]
Reports = Annotated[int | None, Option(min=1, help="Reports to forecast, in place of --days.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Say which column of --observe an error concerns. There, an option is a setting without dashes."""
    try:
        yield
    except InputError as error:
        message = re.sub(r"^--(?=reporting|delay|as-of|mask)", "", str(error))
        raise InputError(f"{subject}: {message}") from None


def created(folder: Path) -> Path:
    """The folder for results, shown to be writable before any time is spent."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {str(folder)!r}: {error.strerror}. Choose another --out."
        ) from None
    return folder


def pairs(option: str, given: list[str] | None) -> list[tuple[str, str]]:
    """Repeated NAME=VALUE options."""
    for text in given or []:
        if "=" not in text:
            raise InputError(f"{option} takes NAME=VALUE; got {text!r}.")
    return [
        (name.strip(), value.strip())
        for name, _, value in (text.partition("=") for text in given or [])
    ]


def positive(option: str, text: str) -> list[float]:
    """Numbers above zero, separated by colons. A fraction such as 1/5 is a number."""
    try:
        parts = [part.partition("/") for part in text.split(":")]
        numbers = [float(top) / float(bottom or 1) for top, _, bottom in parts]
    except (ValueError, ZeroDivisionError):
        numbers = []
    if not 1 <= len(numbers) <= 2 or not all(0 < number < float("inf") for number in numbers):
        raise InputError(
            f"{option} takes a number above 0, or two separated by a colon; got {text!r}."
        )
    return numbers
