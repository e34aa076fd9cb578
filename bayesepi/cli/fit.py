"""`bayesepi fit`: from a table of counts to a posterior, a forecast and a report."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesepi as be
from bayesepi._errors import InputError, require_choice
from bayesepi._progress import Work
from bayesepi.cli import options, parameters, results, timing

MODELS = ("sir", "seir", "seirs")
KINDS = ("incidence", "cumulative", "prevalence")

Text = str | None
Texts = list[str] | None


def command(
    file: Annotated[Path, Argument(help="A table: text, a workbook, Parquet or JSON.")],
    population: Annotated[float, Option(help="The number of people.")],
    column: Annotated[Text, Option(help="The column to fit; not needed with --count.")] = None,
    model: Annotated[str, Option(help="sir, seir or seirs.")] = "seir",
    stochastic: Annotated[
        bool,
        Option(
            "--stochastic",
            help="Move whole people at random, for a small outbreak. Transmission is then constant, "
            "unless you give --every.",
        ),
    ] = False,
    dt: Annotated[
        float | None, Option(help="With --stochastic, the longest step, in --unit.")
    ] = None,
    out: Annotated[Path, Option(help="Folder for the results.")] = Path("results"),
    days: options.Days = 28,
    reports: options.Reports = None,
    unit: Annotated[
        Text,
        Option(
            help="hour, day, week, month or year: what rates, --every, --delay and --time are in. "
            "Days by default."
        ),
    ] = None,
    kind: Annotated[
        str, Option(help="The column holds incidence, cumulative or prevalence.")
    ] = "incidence",
    since: Annotated[Text, Option(help="First date to use, as 2020-03-01.")] = None,
    until: Annotated[Text, Option(help="Last date to use.")] = None,
    start: Annotated[
        Text, Option(help="Date of the initial state; two weeks before the data by default.")
    ] = None,
    every: Annotated[
        float | None,
        Option(min=0, help="Time between steps of transmission's walk; 0 holds it constant."),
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
        str, Option(help="negative_binomial, poisson, normal, lognormal, gamma or student_t.")
    ] = "negative_binomial",
    of: Annotated[
        Text,
        Option(
            help="The column with the number tested, or that number. --column then holds the "
            "positives: infectious now with --kind prevalence, or recovered with --kind cumulative."
        ),
    ] = None,
    below: Annotated[
        Text, Option(help="A limit of detection, or its column. Values up to it are censored.")
    ] = None,
    reporting: Annotated[
        Text, Option(help="Share of cases reported: a number, or LOW:HIGH.")
    ] = None,
    delay: Annotated[Text, Option(help="Time from onset to report: MEAN, or MEAN:SD.")] = None,
    as_of: Annotated[Text, Option(help="The counts are by onset, as known on this date.")] = None,
    reported: Annotated[
        Text,
        Option(
            help="The column with the date of report, where each row is a case or has what that "
            "report added. The delay is then estimated, and the last dates are nowcast."
        ),
    ] = None,
    weekday: Annotated[
        bool | None, Option(help="Weekday effects; on for 3 weeks or more of daily counts.")
    ] = None,
    period: Annotated[
        Text,
        Option(
            help="What each row covers: week, month, quarter, year or a number of days; since_last "
            "if reports skip days."
        ),
    ] = None,
    negative: Annotated[
        str, Option(help="mask leaves out negative counts and falls in a total.")
    ] = "error",
    mask: Annotated[Texts, Option(help="A date to leave out.")] = None,
    date: Annotated[Texts, Option(help="The date column; twice for year and week.")] = None,
    time: Annotated[Text, Option(help="A column of numbers, in --unit, in place of dates.")] = None,
    dated: Annotated[Text, Option(help="start, if the dates begin their periods.")] = None,
    year: Annotated[int | None, Option(help="The first row's year, if dates have none.")] = None,
    blank: Annotated[float | None, Option(help="What an empty cell means, such as 0.")] = None,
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
    if period not in (None, *timing.NAMED_PERIODS) and kind != "incidence":
        raise InputError(f"--period {period} applies to --kind incidence only. Leave it out.")
    if of is not None and kind == "incidence":
        raise InputError(
            "Say what the tests find: --kind prevalence for present infection, or --kind cumulative "
            "for antibodies."
        )
    if reported is not None and (kind != "incidence" or of is not None):
        raise InputError("--reported applies to --kind incidence only. Leave it out.")
    if reported is not None and file.is_dir():
        raise InputError(
            "Make one table of the vintages first, in Python: be.triangle(folder).to_csv('triangle.csv')."
        )
    if dt is not None and not stochastic:
        raise InputError("--dt is the step of a stochastic model. Give --stochastic too.")
    if time is not None and unit is None:
        raise InputError(f"Say what the numbers in {time!r} count, with --unit day or the like.")
    require_choice("--unit", unit := unit or "day", timing.UNITS)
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
        by=reported or (),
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
        time=time,
        period=period if period in timing.NAMED_PERIODS else None,
        dated=dated,
        year=year,
        blank=blank,
        times_of_day=unit == "hour" and time is None and not (count or add_up),
    )
    if reported is not None:
        table = _with_dates_of_report(table, reported, dayfirst, date_format)
    chosen = getattr(be.models, model)(unit=unit)
    chosen = chosen.stochastic(dt) if stochastic else chosen
    when = timing.Timing(table.index, unit)
    rows = table.loc[when.between(since, until)]
    limit, tested = (_column_or_number(each) for each in (below, of))
    counts = _selected(table, rows, column or "count", limit, noise)
    arguments: dict[str, Any] = {
        "negative": negative,
        "mask": [when.moment("--mask", each) for each in mask or ()],
        "as_of": when.moment("--as-of", as_of),
        "below": limit,
    }
    arguments |= {"reporting": _share(reporting), "delay": _delay(delay)}
    if reported is not None:
        arguments["reported"], counts = reported, counts.groupby(level=0).sum(min_count=1)
    if period is not None and kind == "incidence":
        arguments["period"] = timing.period_of_a_count(period)
    if of is None:
        _require_enough_people(counts, kind, model, population, reporting)
        if weekday is None:
            weekday = kind != "prevalence" and when.shows_weekdays(counts.dropna().index)
        source = "I" if kind == "prevalence" else "infections" if model == "sir" else "onsets"
        kind_of = getattr(be, kind.capitalize())
        observation = kind_of(source, noise=noise, weekday=bool(weekday), **arguments)
    else:
        name = "infectious_share" if kind == "prevalence" else "recovered_share"
        chosen.output(name, chosen["I" if kind == "prevalence" else "R"] / chosen["N"])
        # Surveys differ by more than the luck of their samples.
        noise = "beta_binomial" if noise == "negative_binomial" else noise
        observation = be.Proportion(
            name, of=tested, noise=noise, weekday=bool(weekday), **arguments
        )
    observe = {str(counts.name): observation}
    every = 0 if stochastic and every is None else every
    every = when.between_steps(counts.dropna().index, every)
    params = parameters.chosen(chosen, population, every, param, assume)
    given = {"sampler": sampler, "draws": draws, "tune": tune, "chains": chains, "seed": seed}
    settings: dict[str, Any] = {"seed": 1, "progress": not quiet, "target_accept": target_accept}
    settings |= {name: value for name, value in given.items() if value is not None}
    first = when.moment("--start", start)
    problem = _checked_problem(chosen, rows, params, observe, first, None if reports else days)
    cases_a_day = _first_cases_a_day(problem.observers[counts.name], reporting, population)
    parameters.scale_the_default_i0(chosen, cases_a_day, population)
    options.created(out)
    if first is None and not stochastic:  # A chain of cases would have to last through the lead-in.
        first = when.with_lead_in(problem)
    fit = be.fit(chosen, rows, params, observe, first, **settings)
    with Work("Forecasting, checking and writing the report", not quiet):
        results.write(fit, out, days, reports)
        text = results.in_words(fit)
    print(f"\n{text}\n")
    print(f"Wrote {out}: fit.nc, report.html, {', '.join(results.tables(fit))} and their plots.")


def _with_dates_of_report(table: Any, name: str, dayfirst: bool | None, written: Text) -> Any:
    """They are read with the same options as the dates of events."""
    from bayesepi.io.reader.dates import DateStyle
    from bayesepi.io.reader.frames import days_in
    from bayesepi.io.reader.words import find_name

    table = table.rename(columns={find_name("column", name, table): name})
    if table.index.name != "date":
        return table
    return table.assign(**{name: days_in(table[name], DateStyle(dayfirst, format=written))})


def _column_or_number(text: Text) -> Any:
    try:
        return text and float(text)
    except ValueError:
        return text


def _selected(table: Any, rows: Any, column: str, below: Any, noise: str) -> Any:
    from bayesepi.observations.detection_limits import censored_column
    from bayesepi.observations.families import FAMILIES
    from bayesepi.timeline.moments import format_date

    counts = censored_column(rows, column, below, noise not in FAMILIES or FAMILIES[noise].whole)
    if counts.count() < 2:
        span = f"{format_date(table.index[0])} to {format_date(table.index[-1])}"
        raise InputError(
            f"Fewer than two values of {column!r} are selected; the table runs from {span}."
        )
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
    model: Any, rows: Any, params: Any, observe: Any, start: Any, days: int | None
) -> Any:
    """The problem, once it is known that there will be something to forecast."""
    import warnings

    from bayesepi.problem.problem import Problem

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.FitWarning)  # The fit itself repeats them.
        problem = Problem(model.structure, rows, params, observe, start)
    (observer,) = problem.observers.values()
    period = observer.reports.period or 1
    if days is not None and days < period and problem.axis.is_daily:
        raise InputError(
            f"Reports come every {period} days. Give --days {period} or more, or --reports."
        )
    return problem


def _first_cases_a_day(observer: Any, reporting: Text, population: float) -> float:
    """Over the first week of reports, the unreported included. For a prevalence, its level."""
    from bayesepi.timeline.moments import DAYS_IN, elapsed

    spans, days_in_a_span = observer.spans, DAYS_IN[observer.axis.clock.span_unit]
    early = days_in_a_span * elapsed(spans.until, spans.until[0]) < 7
    days = days_in_a_span * elapsed(spans.until, spans.after)
    level = (observer.observed / (days if observer.reports.cover_periods else 1))[early]
    if observer.reports.unit.is_part:
        level = level * population / observer.reports.wholes_at(spans)[early]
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
