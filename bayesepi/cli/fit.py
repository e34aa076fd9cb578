"""`bayesepi fit`: from a table of counts to a posterior, a forecast and a report."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option
from typer.core import TyperCommand

import bayesepi as be
from bayesepi._errors import InputError, unknown_name, warn
from bayesepi._progress import Work
from bayesepi.cli import columns, inputs, models, options, results, timing, wording

Text = str | None
Texts = list[str] | None


class Command(TyperCommand):
    """It notes the options as they were typed, which their values cannot tell from the defaults."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, typed = self.make_parser(ctx).parse_args(list(args))
        ctx.meta["typed"] = [each.name for each in typed]
        (population,) = (each for each in self.params if each.name == "population")
        # A user's model may have no N, or give it itself.
        population.required = not models.file_and_name(str(values.get("model")))
        return super().parse_args(ctx, args)


def command(
    context: Context,
    file: Annotated[Path, Argument(help="A table: text, a workbook, Parquet or JSON.")],
    population: Annotated[
        float | None, Option(help="The number of people, N. A model's file may give it instead.")
    ],
    column: Annotated[
        Text, Option(help="The column of cases to fit; not needed with --count or --observe.")
    ] = None,
    observe: Annotated[
        Texts,
        Option(
            help="COLUMN=TARGET fits a column to a flow, compartment or output; give it for each. Its "
            "own settings follow after commas, as in dead=deaths,kind=cumulative,delay=4:2. They are "
            "kind, noise, reporting, delay, as_of, of, among, below, weekday, period, negative, mask "
            "and the model's dimensions."
        ),
    ] = None,
    model: Annotated[
        str,
        Option(
            help=f"{', '.join(models.BUILT_IN)}; or your own, as my_model.py or my_model.py:NAME. "
            "That file is run, and may also define params, observe and start."
        ),
    ] = "seir",
    doses: Annotated[
        Text, Option(help="For seir_vaccination, the column with each row's new first doses.")
    ] = None,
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
        Option(
            min=0,
            help="Time between steps of transmission's walk; 0 holds it constant. A model's file "
            "gets a walk only if this is given.",
        ),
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
    by: Annotated[
        Texts, Option(help="A column of labels, named for a dimension of the model.")
    ] = None,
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
    """Fit a built-in model or your own to a table, and forecast."""
    typed = context.meta["typed"]
    if population is not None and not 0 < population < math.inf:
        raise InputError(f"--population must be above 0; got {population:g}.")
    flags = columns.Column(
        column or "",
        kind=kind,
        noise=noise,
        reporting=reporting,
        delay=delay,
        as_of=as_of,
        of=of,
        below=below,
        weekday=weekday,
        reported=reported,
        period=period,
        negative=negative,
        mask=mask or (),
    )
    columns.check_flags(flags)
    if reported is not None and file.is_dir():
        raise InputError(
            "Make one table of the vintages first, in Python: be.triangle(folder).to_csv('triangle.csv')."
        )
    if time is not None and unit is None and not models.file_and_name(model):
        raise InputError(f"Say what the numbers in {time!r} count, with --unit day or the like.")
    choice = models.chosen(model, unit, stochastic, dt)
    if count and not (column or observe or choice.observe):
        flags = replace(flags, name="count")
    named = columns.chosen(choice, flags, observe or (), typed)
    late = [reported] if named else [getattr(x, "reported", None) for x in choice.observe.values()]
    reported_in = list(dict.fromkeys(filter(None, late)))
    dims = choice.model.structure.coords
    for name in by or ():
        if name not in dims:
            raise unknown_name("dimension of the model called", name, dims)
    kept: dict[str, list[str]] = {}
    for name, value in options.pairs("--where", where):
        kept.setdefault(name, []).append(value)
    if file.resolve() in [(out / name).resolve() for name in results.TABLES]:
        raise InputError(f"The results would overwrite {file.name}. Choose another --out.")
    table = _read(
        file,
        dims,
        date=None if not date else date[0] if len(date) == 1 else tuple(date),
        where=kept or None,
        sheet=sheet,
        count=count,
        by=[*(by or ()), *reported_in],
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
        times_of_day=choice.model.structure.unit == "hour"
        and time is None
        and not (count or add_up),
    )
    for name in reported_in:
        table = _with_dates_of_report(table, name, dayfirst, date_format)
    observed = [each.name for each in named if each.target]
    wording.given.set(wording.Given(flags.name, observed, bool(choice.file)))
    arguments = inputs.for_fit(
        choice,
        named,
        table,
        since=since,
        until=until,
        start=start,
        population=population,
        every=every,
        param=param,
        assume=assume,
        doses_in=doses,
        days=None if reports else days,
    )
    if typed.count("column") > 1:
        warn(f"Only the last --column, {column!r}, is fitted. For several, use --observe.")
    given = {"sampler": sampler, "draws": draws, "tune": tune, "chains": chains, "seed": seed}
    settings: dict[str, Any] = {"seed": 1, "progress": not quiet, "target_accept": target_accept}
    settings |= {name: value for name, value in given.items() if value is not None}
    options.created(out)
    fit = be.fit(*arguments, **settings)
    with Work("Forecasting, checking and writing the report", not quiet):
        results.write(fit, out, days, reports)
        text = results.in_words(fit, choice.name)
    print(f"\n{text}\n")
    print(f"Wrote {out}: fit.nc, report.html, {', '.join(results.tables(fit))} and their plots.")


def _read(file: Path, dims: Any, **how: Any) -> Any:
    try:
        return be.read(file, **how)
    except InputError as error:
        if (left := [dim for dim in dims if dim not in how["by"]]) and "by=" in str(error):
            raise InputError(f"{error} For the model's strata, give --by {left[0]}.") from None
        raise


def _with_dates_of_report(table: Any, name: str, dayfirst: bool | None, written: Text) -> Any:
    """They are read with the same options as the dates of events."""
    from bayesepi.io.reader.dates import DateStyle
    from bayesepi.io.reader.frames import days_in
    from bayesepi.io.reader.words import find_name

    table = table.rename(columns={find_name("column", name, table): name})
    if table.index.name != "date":
        return table
    return table.assign(**{name: days_in(table[name], DateStyle(dayfirst, format=written))})
