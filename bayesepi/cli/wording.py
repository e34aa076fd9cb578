"""The library's messages in the command line's words, so that advice names what the user can change."""

import re
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Given:
    """The columns of --column and of --observe. With neither, a model's file describes them."""

    column: str = ""
    observed: Sequence[str] = ()
    has_file: bool = False


# None until the table is read.
given: ContextVar[Given | None] = ContextVar("given", default=None)

_WITH_VALUE = (
    "date|sheet|decimal|encoding|sep|weeks|header|missing|date_format|start|every|sampler"
    "|draws|tune|target_accept|time|dated|year|blank|unit|reports|days"
)
_OF_A_COLUMN = "noise|negative|mask|as_of|delay|reporting|of|below|reported|period"
_KIND = r"be\.(Cumulative|Incidence|Prevalence)"
_MASKS = r"mask=\[([^]]*)\]"
_AS_FLAGS = {
    _MASKS: lambda found: "--mask " + found[1].replace("'", "").replace(", ", " --mask "),
    rf"\b({_OF_A_COLUMN})=(?=['\"\d])": r"--\1 ",
    rf"\b({_OF_A_COLUMN})=": r"--\1",
    _KIND: lambda found: f"--kind {found[1].lower()}",
    r"Leave out weekday=": "Give --no-weekday",
    r"where=\{'([^']*)': None\}": r"--where '\1='",
    r"where=\{'([^']*)': '?([^'}]*)'?\}": r"--where '\1=\2'",
    r"\bwhere=": "--where",
}
_AS_SETTINGS = {
    _MASKS: lambda found: "mask=" + found[1].replace("'", "").replace(", ", ",mask="),
    rf"\b({_OF_A_COLUMN})='([^']*)'": r"\1=\2",
    _KIND: lambda found: f"kind={found[1].lower()}",
    r"Leave out weekday=": "Give weekday=no",
    r"where=\{'([^']*)': '?([^'}]*)'?\}": r"\1=\2",
}
_BUILT_IN = {
    r"with be\.RandomWalk( or be\.Step)?": "by leaving out --every 0",
    r"the model 'seirs'": "--model seirs",
}
_OWN_MODEL = {
    r"with be\.RandomWalk( or be\.Step)?": r"\g<0> in the model's file, or with --every for beta",
    r"as in the model 'seirs'": "with a flow back to the susceptibles",
}
_ALWAYS = {
    r"give changes=\{.*, or fit with a longer table": (
        "give its values for later dates, or run a scenario in Python"
    ),
    r"set those values to NaN": "make those cells blank",
    r"\bdate=\('([^']*)', '([^']*)'\)": r"--date '\1' --date '\2'",
    r"(?<=from that date on), or .*": ", with --since.",
    r"(, )?keep them apart with by=": "",
    r"\bdayfirst=False": "--monthfirst",
    r"\b(dayfirst|count|add_up|drop_undated)=True": r"--\1",
    rf"\b({_WITH_VALUE})=(?=['\"\d])": r"--\1 ",
    rf"\b({_WITH_VALUE})=": r"--\1",
    r"be\.fit with NUTS": "--sampler nuts",
    r"fit\.summary\(": "bayesepi.load('fit.nc').summary(",
    r"be\.Assumed": "--assume",
    r"m\.stochastic\(dt=([^)]*)\)": r"--dt \1",
    r"model\.stochastic\(\)": "--stochastic",
    r"--\w+": lambda found: found[0].replace("_", "-"),
}


def in_options(message: str) -> str:
    """Name each Python argument in a message by its option."""
    known = given.get()
    rules: dict[str, Any] = {
        **(_AS_FLAGS if known is None else _about_columns(message, known)),
        **(_OWN_MODEL if known and known.has_file else _BUILT_IN),
        **_ALWAYS,
    }
    for pattern, replacement in rules.items():
        message = re.sub(pattern, replacement, message)
    return message


def _about_columns(message: str, known: Given) -> dict[str, Any]:
    """By how the column that the message names first was given."""
    if not known.observed:
        return _AS_FLAGS if known.column else {}
    names = "|".join(map(re.escape, filter(None, [known.column, *known.observed])))
    first = re.search(rf"'({names})'", message) or re.search(rf"\b({names})\b", message)
    return _AS_FLAGS if first and first[1] == known.column else _AS_SETTINGS
