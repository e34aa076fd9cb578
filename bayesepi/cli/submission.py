"""What `bayesepi forecast` does: it runs the respiratory recipe, then checks and writes the result."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import bayesepi as be
from bayesepi._errors import InputError, keeping, warn
from bayesepi.cli import admissions, options, submission_page, wording
from bayesepi.io.hub_targets import season
from bayesepi.io.hub_tasks import read_rounds
from bayesepi.io.hub_weeks import WEEK, saturday

_WEEKS_BACKTESTED = 4


@dataclass(frozen=True)
class Request:
    """The options that say what goes into the submission."""

    target: str
    reference_date: str | None
    weeks: int
    samples: int | None
    rate_change: bool
    peak: str | None
    tasks: Path | None


def make(
    file: Path,
    population: Path,
    as_of: str | None,
    request: Request,
    name: str,
    out: Path,
    seed: int,
    calendar: dict[str, Any],
) -> None:
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"--name takes letters, digits, _ and -, as in team-model; got {name!r}.")
    if request.tasks is not None:
        read_rounds(request.tasks)  # A wrong file is told before any time is spent.
    asked = None if as_of is None else _date("--as-of", as_of)
    data = admissions.read(file, asked)
    places = admissions.places(population, data.table.columns.tolist())
    last = data.table.index[-1]
    reference, peak = _reference(request.reference_date, last), _season(request.peak, last)
    end = max([reference + (request.weeks - 1) * WEEK, *(peak or ())])
    ahead = (end - last) // WEEK
    options.created(out)

    version = "" if data.as_of is None else f", as they stood on {data.as_of:%Y-%m-%d}"
    source = (
        f"{len(places)} location{'s' * (len(places) > 1)} from {file.name}, with counts to the week "
        f"ending {last:%Y-%m-%d}{version}. The reference date is {reference:%Y-%m-%d}."
    )
    print(source)
    said: dict[str, str] = {}
    with keeping(said):
        if asked is not None and asked > reference and request.reference_date is None:
            warn(
                f"On {asked:%Y-%m-%d} the latest count was for {last:%Y-%m-%d}, so the forecast's "
                "first week was already over. For a later round, give --reference-date."
            )
        if ahead > _WEEKS_BACKTESTED:
            warn(
                f"This forecasts {ahead} weeks past the data, but the recipe is backtested only to "
                f"{_WEEKS_BACKTESTED}. The accuracy of later weeks{' and of the peak' * bool(peak)} "
                "is unknown."
            )
        forecast = be.recipes.respiratory(
            data.table,
            places["population"],
            weeks=ahead,
            seed=seed,
            vintages=data.vintages or None,
            **calendar,
        )
        table = forecast.to_hub(
            target=request.target,
            reference_date=reference,
            horizons=range(request.weeks),
            samples=request.samples,
            rate_change=request.rate_change,
            population=places["population"] if request.rate_change else None,
            peak=peak,
        )
    faults = [] if request.tasks is None else be.check_hub(table, request.tasks)
    verdict = _verdict(request.tasks, faults)
    cautions = [wording.in_options(text) for text, level in said.items() if level == "warning"]

    stem = f"{reference:%Y-%m-%d}-{name}"
    # Under the hub's own name for it, a faulty table could be sent by a script.
    accepted, refused = out / f"{stem}.csv", out / f"{stem}.refused.csv"
    written = be.write(table, refused if faults else accepted)
    title = f"Forecast of {request.target}, {reference:%Y-%m-%d}"
    page = submission_page.page(
        title, f"{source} {verdict}", cautions, forecast, table, places["name"]
    ).save(out / f"{stem}.html")
    print(f"Wrote {written} and {page}")
    if faults:
        stale = f" {accepted} is from an earlier run." * accepted.exists()
        raise InputError(verdict + stale)
    print(verdict)


def _verdict(tasks: Path | None, faults: list[str]) -> str:
    if tasks is None:
        return "The submission is not checked against a hub's rules; --tasks does that."
    if faults:
        return " ".join(["The hub would refuse the submission.", *faults])
    return f"The submission meets the rules of {tasks.name}."


def _date(option: str, text: str) -> pd.Timestamp:
    date = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
    if pd.isna(date):
        raise InputError(f"{option} takes a date such as 2024-01-13; got {text!r}.")
    return date


def _reference(text: str | None, last: pd.Timestamp) -> pd.Timestamp:
    if text is None:
        return last + WEEK
    date = saturday("--reference-date", _date("--reference-date", text))
    if date <= last:
        raise InputError(
            f"The table already holds the week ending {date:%Y-%m-%d}. Give a --reference-date after "
            f"{last:%Y-%m-%d}, or go back in time with --as-of."
        )
    return date


def _season(text: str | None, last: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    if text is None:
        return None
    if text.count(":") != 1:
        raise InputError(
            "--peak takes the Saturdays that end the season's first and last weeks, as in "
            f"2025-11-22:2026-05-23; got {text!r}."
        )
    ends = [_date("--peak", each) for each in text.split(":")]
    weeks = season(ends, max(ends))
    if weeks[-1] <= last:
        raise InputError(
            f"The season of --peak ended on {weeks[-1]:%Y-%m-%d}, within the data. Check its years."
        )
    if len(weeks) > 53:
        raise InputError(f"The season of --peak has {len(weeks)} weeks. Give at most a year.")
    return weeks[0], weeks[-1]
