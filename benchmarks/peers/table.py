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
    "Peak MB cold, warm (ratio)",
    "Gradient differs by",
    "Means agree",
    "Notes",
)
LEGEND = f"""\
A ratio above 1 is in bayesepi's favour. ESS/s is the smallest bulk effective sample size over the
seconds of the whole process. `<` is the bound for a tool that did not finish, had every draw been
an effective one. Memory is the proportional set size of all of a tool's processes, read twice a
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


def _ess_a_second(record: Record, phase: str) -> tuple[float | None, bool]:
    """The rate, and whether it is only an upper bound."""
    run = record.get(phase) or record.get("cold", {})
    if run.get("status") == "finished":
        return min(p["ess"] for p in run["posterior"].values()) / run["seconds"], False
    settings = record.get("settings", {})
    if run.get("status") == "capped":
        seconds = run["seconds"] if phase in record else settings["cap"]
    elif run.get("status") == "hopeless":
        seconds = run["least_seconds"] + (run["seconds"] if phase in record else 0)
    else:
        return None, False
    return settings["chains"] * settings["draws"] / seconds, True


def _rate_cell(record: Record, ours: Record, phase: str) -> str:
    rate, bounded = _ess_a_second(record, phase)
    if rate is None:
        return ""
    our_rate, ours_bounded = _ess_a_second(ours, phase)
    cell = f"{'< ' * bounded}{_number(rate)}"
    if our_rate is None or ours_bounded or record is ours:
        return cell
    return f"{cell} ({'> ' * bounded}{_number(our_rate / rate)}×)"


def _gradient_cell(record: Record, ours: Record) -> str:
    seconds, our_seconds = (_reported(r, "gradient").get("seconds") for r in (record, ours))
    if seconds is None:
        return ""
    ratio = f" ({_number(seconds / our_seconds)}×)" if our_seconds and record is not ours else ""
    return _number(seconds * 1e6) + ratio


def _memory_cell(record: Record, ours: Record) -> str:
    cell = ", ".join(f"{run['memory'] / 1e6:.0f}" for run in _runs(record))
    if record is not ours and all(r.get("warm", {}).get("memory") for r in (record, ours)):
        cell += f" ({record['warm']['memory'] / ours['warm']['memory']:.2g}×)"
    return cell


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
    divergences = _last_finished(record).get("divergences")
    outcome = {
        "capped": f"past the cap of {cap:g} s",
        "hopeless": f"not sampled: needs over {_number(last.get('least_seconds', 0))} s",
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
        _rate_cell(record, ours, "cold"),
        _rate_cell(record, ours, "warm"),
        ", ".join(
            f"{'> ' * (run['status'] != 'finished')}{run['seconds']:.1f}" for run in _runs(record)
        ),
        _memory_cell(record, ours),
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
