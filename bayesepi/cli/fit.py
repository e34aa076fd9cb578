"""`bayesepi fit`: from a table of counts to a posterior, a forecast and a report."""

import math
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesepi as be
from bayesepi._errors import InputError, require_choice
from bayesepi._progress import Work
from bayesepi.cli import options, parameters, results
from bayesepi.timeline.moments import as_date

MODELS = ("sir", "seir", "seirs")
KINDS = ("incidence", "cumulative", "prevalence")
# Lets the exposed and the infectious settle into proportion before the first report.
LEAD_IN = timedelta(days=14)
_MIN_DAYS_FOR_WEEKDAYS = 21

Text = str | None
Texts = list[str] | None


def command(
    file: Annotated[Path, Argument(help="A CSV, TSV or xlsx table.")],
    population: Annotated[float, Option(help="The number of people.")],
    column: Annotated[Text, Option(help="The column to fit; not needed with --count.")] = None,
    model: Annotated[str, Option(help="sir, seir or seirs.")] = "seir",
    out: Annotated[Path, Option(help="Folder for the results.")] = Path("results"),
    days: Annotated[int, Option(min=1, help="Days to forecast.")] = 28,
    kind: Annotated[
        str, Option(help="The column holds incidence, cumulative or prevalence.")
    ] = "incidence",
    since: Annotated[Text, Option(help="First date to use, as 2020-03-01.")] = None,
    until: Annotated[Text, Option(help="Last date to use.")] = None,
    start: Annotated[
        Text, Option(help="Date of the initial state; two weeks before the data by default.")
    ] = None,
    every: Annotated[
        int | None,
        Option(min=0, help="Days between steps of transmission's walk; 0 holds it constant."),
    ] = None,
    param: Annotated[
        Texts,
        Option(
            help="gamma=1/5 fixes a parameter; gamma=0.1:0.3 is a 95% prior range. For beta it "
            "is the walk's first value, unless --every is 0."
        ),
    ] = None,
    assume: Annotated[
        Texts,
        Option(
            help="As --param, but the counts do not move it: gamma=1/7:1/3 carries that range into "
            "the results. sigma and gamma are 1 over the latent and infectious days; under a walk, "
            "sigma=1/3 and gamma=1/5 are assumed by default."
        ),
    ] = None,
    noise: Annotated[
        str, Option(help="negative_binomial, poisson, normal, lognormal or student_t.")
    ] = "negative_binomial",
    reporting: Annotated[
        Text, Option(help="Share of cases reported: a number, or LOW:HIGH.")
    ] = None,
    delay: Annotated[Text, Option(help="Days from onset to report: MEAN, or MEAN:SD.")] = None,
    as_of: Annotated[Text, Option(help="The counts are by onset, as known on this date.")] = None,
    weekday: Annotated[
        bool | None, Option(help="Weekday effects; on for 3 weeks or more of daily counts.")
    ] = None,
    period: Annotated[
        Text, Option(help="Days that each count covers; since_last if reports skip days.")
    ] = None,
    negative: Annotated[
        str, Option(help="mask leaves out negative counts and falls in a total.")
    ] = "error",
    mask: Annotated[Texts, Option(help="A date to leave out.")] = None,
    date: Annotated[Texts, Option(help="The date column; twice for year and week.")] = None,
    where: Annotated[Texts, Option(help="Keep rows with COLUMN=VALUE.")] = None,
    sheet: Annotated[Text, Option(help="The workbook's sheet.")] = None,
    count: Annotated[bool, Option("--count", help="Each row is one case.")] = False,
    add_up: Annotated[bool, Option("--add-up", help="Sum the rows of each date.")] = False,
    drop_undated: Annotated[
        bool, Option("--drop-undated", help="Leave out rows with no date.")
    ] = False,
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 03/04/2020.")
    ] = None,
    date_format: Annotated[Text, Option(help="A strptime format.")] = None,
    weeks: Annotated[Text, Option(help="iso or mmwr.")] = None,
    decimal: Annotated[Text, Option(help="The decimal mark.")] = None,
    missing: Annotated[Texts, Option(help="A further value that means unknown.")] = None,
    encoding: Annotated[Text, Option(help="The file's encoding.")] = None,
    sep: Annotated[Text, Option(help="The file's separator.")] = None,
    header: Annotated[int | None, Option(help="The line with the column names.")] = None,
    sampler: options.Sampler = None,
    draws: options.Draws = None,
    tune: options.Tune = None,
    chains: options.Chains = None,
    target_accept: Annotated[float, Option(help="NUTS's acceptance rate.")] = 0.9,
    seed: options.Seed = None,
    quiet: options.Quiet = False,
) -> None:
    """Fit a built-in model to a table, with transmission as a random walk, and forecast."""
    require_choice("--model", model, MODELS)
    require_choice("--kind", kind, KINDS)
    if not 0 < population < math.inf:
        raise InputError(f"--population must be above 0; got {population:g}.")
    if column is None and not count:
        raise InputError("Name the column to fit with --column.")
    if period is not None and kind != "incidence":
        raise InputError("--period applies to --kind incidence only. Leave it out.")
    kept: dict[str, list[str]] = {}
    for name, value in options.pairs("--where", where):
        kept.setdefault(name, []).append(value)
    if file.resolve() in [(out / name).resolve() for name in results.TABLES]:
        raise InputError(f"The results would overwrite {file.name}. Choose another --out.")
    table = be.read(
        file,
        date=None if not date else date[0] if len(date) == 1 else tuple(date),
        where=kept or None,
        sheet=sheet,
        count=count,
        add_up=add_up,
        drop_undated=drop_undated,
        dayfirst=dayfirst,
        date_format=date_format,
        weeks=weeks,
        decimal=decimal,
        missing=missing or (),
        encoding=encoding,
        sep=sep,
        header=header,
    )
    counts = _selected(table, column or "count", since, until)
    _require_enough_people(counts, kind, model, population, reporting)
    if weekday is None:
        consecutive = (counts.dropna().index.diff().days == 1).sum()
        weekday = kind != "prevalence" and consecutive >= max(
            _MIN_DAYS_FOR_WEEKDAYS - 1, counts.count() / 2
        )
    arguments: dict[str, Any] = {
        "noise": noise,
        "weekday": bool(weekday),
        "negative": negative,
        "mask": mask or (),
    }
    arguments |= {"as_of": as_of, "reporting": _share(reporting), "delay": _delay(delay)}
    if period is not None:
        arguments["period"] = int(period) if period.isdecimal() else period
    source = "I" if kind == "prevalence" else "infections" if model == "sir" else "onsets"
    observe = {str(counts.name): getattr(be, kind.capitalize())(source, **arguments)}
    chosen = getattr(be.models, model)()
    if every is None:
        # With a step for every report, the walk could pass through them all and leave no noise.
        every = max(7, 2 * int(counts.dropna().index.diff().median().days))
    params = parameters.chosen(chosen, population, every, param, assume)
    given = {"sampler": sampler, "draws": draws, "tune": tune, "chains": chains, "seed": seed}
    settings: dict[str, Any] = {"seed": 1, "progress": not quiet, "target_accept": target_accept}
    settings |= {name: value for name, value in given.items() if value is not None}
    problem = _checked_problem(chosen, counts, params, observe, start, days)
    cases_a_day = _first_cases_a_day(problem.observers[counts.name], reporting)
    parameters.scale_the_default_i0(chosen, cases_a_day, population)
    options.created(out)
    fit = be.fit(chosen, counts, params, observe, start or problem.start - LEAD_IN, **settings)
    with Work("Forecasting, checking and writing the report", not quiet):
        results.write(fit, out, days)
        text = results.in_words(fit)
    print(f"\n{text}\n")
    print(f"Wrote {out}: fit.nc, report.html, summary.csv, forecast.csv, rt.csv and three plots.")


def _selected(table: Any, column: str, since: Text, until: Text) -> Any:
    from bayesepi.io.reader import numeric_column

    first, last = (
        text and as_date(text, option) for text, option in ((since, "--since"), (until, "--until"))
    )
    counts = numeric_column(table.loc[first:last], column)
    if counts.count() < 2:
        span = f"{table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}"
        raise InputError(
            f"Fewer than two values of {column!r} are selected; the table runs from {span}."
        )
    counts.attrs = table.attrs  # The reader's warnings go along, for the fit to keep.
    return counts


def _require_enough_people(
    counts: Any, kind: str, model: str, population: float, reporting: Text
) -> None:
    """Stricter than `be.fit`, which allows for the noise of simulated counts."""
    share = 1.0 if reporting is None else max(_shares(reporting))
    if kind == "incidence" and model == "seirs":  # People can fall ill more than once.
        return
    if (counts.sum() if kind == "incidence" else counts.max()) > population * share:
        raise InputError(
            f"{counts.name!r} counts more people than --population ({population:,.0f})"
            f"{' allows at this --reporting' * (share < 1)}. Check the population; if the column is "
            "a running total, give --kind cumulative."
        )


def _checked_problem(
    model: Any, counts: Any, params: Any, observe: Any, start: Text, days: int
) -> Any:
    """The problem, once it is known that there will be something to forecast."""
    import warnings

    from bayesepi.problem.problem import Problem

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.FitWarning)  # The fit itself repeats them.
        problem = Problem(model.structure, counts, params, observe, start)
    if days < (period := problem.observers[counts.name].reports.period or 1):
        raise InputError(f"Reports come every {period} days. Give --days {period} or more.")
    return problem


def _first_cases_a_day(observer: Any, reporting: Text) -> float:
    """Over the first week of reports, the unreported included. For a prevalence, its level."""
    windows = observer.windows
    early = windows.until - windows.until[0] < 7
    days = (windows.until - windows.after).clip(1)
    level = (observer.observed / (1 if observer.reports.unit.is_level else days))[early]
    return float(level.mean()) / (1.0 if reporting is None else max(_shares(reporting)))


def _shares(text: str) -> list[float]:
    shares = options.positive("--reporting", text)
    if max(shares) > 1 or sorted(set(shares)) != shares:
        raise InputError(
            f"--reporting takes a share up to 1, or LOW:HIGH such as 0.2:0.5; got {text!r}."
        )
    return shares


def _share(text: Text) -> Any:
    import pymc as pm

    if text is None:
        return None
    low, *high = _shares(text)
    return pm.Uniform.dist(low, high[0]) if high else low


def _delay(text: Text) -> Any:
    from scipy.stats import gamma

    if text is None:
        return None
    mean, *sd = options.positive("--delay", text)
    return gamma((mean / sd[0]) ** 2, scale=sd[0] ** 2 / mean) if sd else mean
