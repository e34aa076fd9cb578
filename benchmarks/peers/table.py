"""The records of a run as Markdown, one table a model."""

import math
from typing import Any

Record = dict[str, Any]

TOOLS = {
    "bayesepi": "bayesepi",
    "numpyro": "NumPyro + diffrax",
    "stan": "Stan (PyStan)",
    "scan": "`pytensor.scan`",
    "demetropolis": "SciPy + DEMetropolisZ",
    "pm_ode": "`pm.ode`",
}
MOST_STANDARD_ERRORS = 4.0
MOST_RHAT = 1.05
COLUMNS = (
    "Tool",
    "Gradient, µs (ratio)",
    "ESS/s cold (ratio)",
    "ESS/s warm (ratio)",
    "Seconds cold, warm",
    "Peak MB cold, warm",
    "Gradient differs by",
    "Means agree",
    "Notes",
)
LEGEND = f"""\
A ratio above 1 is in bayesepi's favour. ESS/s is the smallest bulk effective sample size over the
seconds of the whole process. `<` is the best case for a tool that did not finish: the largest
sample that any tool gave, in the cap's time or, if longer, in that of as few gradients as
bayesepi took. A long run's warm time is its warm start-up plus its cold run's sampling.
Memory is the proportional set size of all of a tool's processes, read twice a
second. Gradients and means are compared with those of the first tool that has them; means agree
when each is within {MOST_STANDARD_ERRORS:g} Monte Carlo standard errors of the difference, and
are not judged when R-hat is above {MOST_RHAT}."""


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _runs(record: Record) -> list[Record]:
    return [record[phase] for phase in ("cold", "warm") if phase in record]


def _reported(record: Record, event: str) -> Record:
    return next((run[event] for run in _runs(record) if event in run), {})


def _last_finished(record: Record) -> Record:
    return next((run for run in reversed(_runs(record)) if run["status"] == "finished"), {})


def _least_ess(run: Record) -> float:
    return min(p["ess"] for p in run["posterior"].values())


def _rate(run: Record) -> float | None:
    return _least_ess(run) / run["seconds"] if run.get("status") == "finished" else None


def _best_case(record: Record, records: list[Record], phase: str) -> float | None:
    """For a tool that did not finish: the best sample that any tool gave, in its least time."""
    run, cap = _runs(record)[-1], record["settings"]["cap"]
    sizes = [_least_ess(each) for r in records for each in _runs(r) if "posterior" in each]
    if run["status"] not in ("capped", "hopeless") or not sizes:
        return None
    seconds = max(cap, _reported(record, "gradient").get("least_seconds", 0))
    before = run.get("seconds_to_compile", run["seconds"]) if phase in record else 0
    return max(sizes) / (before + seconds)


def _rate_cell(record: Record, records: list[Record], ours: Record, phase: str) -> str:
    measured, our_rate = (_rate(each.get(phase, {})) for each in (record, ours))
    rate = measured or _best_case(record, records, phase)
    if rate is None:
        return ""
    cell = f"{'' if measured else '< '}{_number(rate)}"
    if our_rate is None or record is ours:
        return cell
    return f"{cell} ({'' if measured else '> '}{_number(our_rate / rate)}×)"


def _gradient_cell(record: Record, ours: Record) -> str:
    seconds, our_seconds = (_reported(r, "gradient").get("seconds") for r in (record, ours))
    if seconds is None:
        return ""
    ratio = f" ({_number(seconds / our_seconds)}×)" if our_seconds and record is not ours else ""
    return _number(seconds * 1e6) + ratio


def _memory_cell(record: Record) -> str:
    return ", ".join(f"{run['memory'] / 1e6:.0f}" for run in _runs(record) if run["memory"])


def _gradient_difference(record: Record, records: list[Record]) -> str:
    values = _reported(record, "gradient").get("values")
    if not values:
        return ""
    first = next(r for r in records if _reported(r, "gradient").get("values"))
    if record is first:
        return "reference"
    reference = _reported(first, "gradient")["values"]
    distance = math.dist([values[name] for name in reference], reference.values())
    return f"{distance / math.hypot(*reference.values()):.0e}"


def _mixed(record: Record) -> bool:
    posterior = _last_finished(record).get("posterior")
    return bool(posterior) and all(p["rhat"] <= MOST_RHAT for p in posterior.values())


def _agreement(record: Record, records: list[Record]) -> str:
    posterior = _last_finished(record).get("posterior")
    if not posterior:
        return ""
    if not _mixed(record):
        return f"not mixed (R-hat {max(p['rhat'] for p in posterior.values()):.2f})"
    first = next(filter(_mixed, records))
    if record is first:
        return "reference"
    errors, name = max(
        (abs(p["mean"] - posterior[n]["mean"]) / math.hypot(p["mcse"], posterior[n]["mcse"]), n)
        for n, p in _last_finished(first)["posterior"].items()
    )
    return f"{'yes' if errors <= MOST_STANDARD_ERRORS else 'NO'} ({errors:.1f} se, `{name}`)"


def _notes(record: Record) -> str:
    last, cap = _runs(record)[-1], record["settings"]["cap"]
    least = _reported(record, "gradient").get("least_seconds", 0)
    divergences = _last_finished(record).get("divergences")
    outcome = {
        "capped": f"past the cap of {cap:g} s",
        "hopeless": f"not sampled: needs over {_number(least)} s",
        "stalled": "past the cap on compiling",
        "failed": "FAILED: its log is in the results file",
    }
    notes = (
        outcome.get(last["status"]),
        _reported(record, "note").get("text"),
        divergences and f"{divergences} divergences",
    )
    return "; ".join(filter(None, notes))


def _row(record: Record, records: list[Record]) -> tuple[str, ...]:
    ours = next((r for r in records if r["tool"] == "bayesepi"), {})
    return (
        TOOLS[record["tool"]],
        _gradient_cell(record, ours),
        _rate_cell(record, records, ours, "cold"),
        _rate_cell(record, records, ours, "warm"),
        ", ".join(
            f"{'> ' * (run['status'] != 'finished')}{run['seconds']:.1f}" for run in _runs(record)
        ),
        _memory_cell(record),
        _gradient_difference(record, records),
        _agreement(record, records),
        _notes(record),
    )


def markdown(records: list[Record]) -> str:
    """A table for each model among the records, and how to read them."""
    lines = []
    for model in dict.fromkeys(record["model"] for record in records):
        group = [r for tool in TOOLS for r in records if (r["model"], r["tool"]) == (model, tool)]
        rows = [COLUMNS, ("---",) * len(COLUMNS), *(_row(record, group) for record in group)]
        lines += [f"### {model}", "", *(f"| {' | '.join(row)} |" for row in rows), ""]
    return "\n".join([*lines, LEGEND])
