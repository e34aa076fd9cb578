"""What a fit takes for granted, and how far Rt depends on it: for the report and the command."""

import pandas as pd

from bayesepi.timeline.moments import format_date
from bayesepi.workflow.results.posterior import Posterior

_FACTORS = {"A third shorter": 2 / 3, "As in this fit": 1.0, "Half as long again": 1.5}
_DRAWS = 200

WHY_RT_MOVES = (
    "Counts show how fast an epidemic grows, not how long a generation of infection takes. Rt "
    "follows from both: the longer the generation time, the further it is from 1. An Rt of 0 means "
    "that stages so long could not give so fast a fall."
)


def in_numbers(posterior: Posterior) -> dict[str, str]:
    """Each assumption as its value, or as the range of values that it took."""
    draws = posterior.parameters
    ranges = {n: (draws[n].min(), draws[n].max()) for n in posterior.problem.assumptions()}
    return {
        name: f"{float(low):.4g}" if low == high else f"{float(low):.3g} to {float(high):.3g}"
        for name, (low, high) in ranges.items()
    }


def caution_on_r0(posterior: Posterior) -> str:
    """Where transmission changes by date, R0 is that of one date. Under a walk, the data say little of it."""
    parameters, date = posterior.problem.parameters, format_date(posterior.problem.start)
    if parameters.transmission_walks:
        return f"R0 is that of {date}, where the walk begins, and leans on the priors: quote Rt."
    infections = [flow.arriving for flow in parameters.structure.flows if flow.infection]
    changes = any(term.varies for term in parameters.behind(infections))
    return f"Transmission changes by date, and R0 is that of {date}." * changes


def rt_by_generation_time(posterior: Posterior) -> pd.DataFrame:
    """The highest, lowest and last median Rt since the first report, at three generation times."""
    first = min(each.reports.dates[0] for each in posterior.problem.observers.values())
    outlook = posterior.outlook(draws=_DRAWS)
    since = {posterior.problem.clock.dim: slice(first, None)}
    days = float(outlook.generation_time().sel(since).median())
    columns = [
        f"mean ({posterior.problem.clock.unit}s)",
        "highest Rt",
        "lowest Rt",
        f"Rt on {format_date(posterior.problem.end)}",
    ]
    rows = {}
    for name, factor in _FACTORS.items():
        draws = outlook.rt(factor).sel(since)
        rt = draws.median(("chain", "draw")).to_numpy()
        rows[name] = [round(days * factor, 1), rt.max(), rt.min(), rt[-1]]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return table.rename_axis("generation time").round(2)
