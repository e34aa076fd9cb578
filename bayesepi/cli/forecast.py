"""The options of `bayesepi forecast`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesepi.cli import options


def command(
    file: Annotated[
        Path, Argument(help="A CSV file with the columns date, location, value and perhaps as_of.")
    ],
    population: Annotated[
        Path, Option(help="A CSV file with the columns location and population.")
    ],
    target: Annotated[str, Option(help="The hub's name for the counts: 'wk inc flu hosp', say.")],
    as_of: Annotated[
        str | None, Option(help="Use the table as it stood on this date; by default its latest.")
    ] = None,
    reference_date: Annotated[
        str | None, Option(help="The Saturday of horizon 0; by default the first after the data.")
    ] = None,
    weeks: Annotated[int, Option(min=1, help="Weeks to submit, from horizon 0.")] = 4,
    samples: Annotated[int | None, Option(min=1, help="Add so many joint samples.")] = None,
    rate_change: Annotated[
        bool, Option("--rate-change", help="Add FluSight's categories of rate change.")
    ] = False,
    peak: Annotated[
        str | None,
        Option(
            metavar="FIRST:LAST",
            help="Add the week and size of the peak between these Saturdays. Not backtested.",
        ),
    ] = None,
    tasks: Annotated[Path | None, Option(help="The hub's tasks.json, to check against.")] = None,
    season_peak: Annotated[
        str, Option(metavar="MM-DD", help="When the virus usually peaks, or 'none'.")
    ] = "01-20",
    holiday: Annotated[
        str, Option(metavar="MM-DD", help="The middle of the year's main holidays, or 'none'.")
    ] = "01-01",
    name: Annotated[str, Option(help="TEAM-MODEL, for the submission's file name.")] = "bayesepi",
    out: Annotated[Path, Option(help="Folder for the results.")] = Path("results"),
    seed: options.Seed = None,
) -> None:
    """Forecast weekly admissions in many places: a hub's submission and a page of plots."""
    from bayesepi.cli import submission  # It imports pandas, which --help does not need.

    request = submission.Request(target, reference_date, weeks, samples, rate_change, peak, tasks)
    days = {"season_peak": season_peak, "holiday": holiday}
    settings = {name: None if day.casefold() == "none" else day for name, day in days.items()}
    submission.make(
        file, population, as_of, request, name, out, 1 if seed is None else seed, settings
    )
