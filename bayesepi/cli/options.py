"""Options that several commands take, and the library's messages in the command line's words."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesepi._errors import InputError

INTERRUPTED = 130
# "flags", "settings" of --observe, or a model's "file": advice must name what the user can change.
columns_from = ContextVar("columns_from", default="flags")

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

_WITH_VALUE = (
    "date|sheet|decimal|encoding|sep|weeks|header|missing|date_format|start|period|every|sampler"
    "|draws|tune|target_accept|time|dated|year|blank|unit|reports|days"
)
_OF_A_COLUMN = "noise|negative|mask|as_of|delay|reporting|of|below|reported"
_KIND = r"be\.(Cumulative|Incidence|Prevalence)"
_MASKS = {
    r"mask=\[([^]]*)\]": lambda found: (
        "--mask " + found[1].replace("'", "").replace(", ", " --mask ")
    )
}
_ABOUT_COLUMNS: dict[str, dict[str, Any]] = {
    "flags": {
        **_MASKS,
        rf"\b({_OF_A_COLUMN})=(?=['\"\d])": r"--\1 ",
        rf"\b({_OF_A_COLUMN})=": r"--\1",
        _KIND: lambda found: f"--kind {found[1].lower()}",
        r"Leave out weekday=": "Give --no-weekday",
    },
    "settings": {
        **_MASKS,
        _KIND: lambda found: f"kind={found[1].lower()}",
        r"Leave out weekday=": "Give weekday=no",
    },
    "file": {},
}
_REWORDINGS = {
    r"set those values to NaN": "make those cells blank",
    r"\bdate=\('([^']*)', '([^']*)'\)": r"--date '\1' --date '\2'",
    r"where=\{'([^']*)': None\}": r"--where '\1='",
    r"where=\{'([^']*)': '?([^'}]*)'?\}": r"--where '\1=\2'",
    r"\bwhere=": "--where",
    r"(?<=from that date on), or .*": ", with --since.",
    r"(, )?keep them apart with by=": "",
    r"\bdayfirst=False": "--monthfirst",
    r"\b(dayfirst|count|add_up|drop_undated)=True": r"--\1",
    rf"\b({_WITH_VALUE})=(?=['\"\d])": r"--\1 ",
    rf"\b({_WITH_VALUE})=": r"--\1",
    r"with be\.RandomWalk( or be\.Step)?": "by leaving out --every 0",
    r"be\.fit with NUTS": "--sampler nuts",
    r"fit\.summary\(": "bayesepi.load('fit.nc').summary(",
    r"be\.Assumed": "--assume",
    r"m\.stochastic\(dt=([^)]*)\)": r"--dt \1",
    r"model\.stochastic\(\)": "--stochastic",
    r"the model 'seirs'": "--model seirs",
    r"--\w+": lambda found: found[0].replace("_", "-"),
}


def in_options(message: str) -> str:
    """Name each Python argument in a message by its option."""
    for pattern, replacement in (_ABOUT_COLUMNS[columns_from.get()] | _REWORDINGS).items():
        message = re.sub(pattern, replacement, message)
    return message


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
