"""What `bayesepi fit` writes and prints."""

import textwrap
from pathlib import Path
from typing import Any

import bayesepi as be
from bayesepi.cli import options

TABLES = ("summary.csv", "forecast.csv", "rt.csv", "nowcast.csv")
_WIDTH = 100
_STAGES = {"sigma": "the latent stage", "gamma": "the infectious stage", "omega": "immunity"}
_DRAWS_PLOTTED = 1000


def tables(fit: "be.Fit") -> tuple[str, ...]:
    """Those that this fit has."""
    return TABLES if any(each.is_dated_by_event for each in fit.observe.values()) else TABLES[:-1]


def write(fit: "be.Fit", out: Path, days: int, reports: int | None) -> None:
    from matplotlib.figure import Figure

    from bayesepi.workflow.results.fit import posterior_of

    fit.save(out / "fit.nc")
    reports = reports or posterior_of(fit).reports_to_show(days)
    ahead: dict[str, Any] = {"reports": reports} if reports else {"days": days}
    forecast = fit.forecast(**ahead)
    be.write(fit.summary().rename_axis("parameter"), out / "summary.csv")
    be.write(forecast.quantiles(), out / "forecast.csv")
    rt: Any = fit.rt().quantile([0.05, 0.25, 0.5, 0.75, 0.95], ("chain", "draw")).T.to_pandas()
    be.write(rt, out / "rt.csv")
    plots: dict[str, Any] = {
        "fit": fit.predict(draws=_DRAWS_PLOTTED).plot,
        "forecast": fit.forecast(**ahead, draws=_DRAWS_PLOTTED).plot,
        "rt": fit.plot_rt,
    }
    if "nowcast.csv" in tables(fit):
        nowcast = fit.nowcast()
        be.write(nowcast.quantiles(), out / "nowcast.csv")
        plots["nowcast"] = nowcast.plot
    for name, plot in plots.items():
        figure = Figure(figsize=(8, 4.2), dpi=130, layout="constrained")
        plot(ax=figure.add_subplot())
        be.write(figure, out / f"{name}.png")
    fit.report(out / "report.html", **ahead)


def in_words(fit: "be.Fit") -> str:
    """The verdict, the estimates, the indicators, the assumptions and the warnings."""
    import pandas as pd

    from bayesepi.timeline.moments import format_date
    from bayesepi.workflow.results.assumptions import caution_on_r0
    from bayesepi.workflow.results.fit import posterior_of

    number = "{:.4g}".format
    estimates = fit.summary().drop(columns="assumed", errors="ignore").drop(list(fit.assumptions))
    indicators = fit.indicators().map(
        lambda x: "" if pd.isna(x) else number(x) if isinstance(x, float) else x
    )
    is_flow = fit.problem.main_curve in fit.problem.structure.totals
    unit = fit.problem.clock.unit
    indicators = indicators.rename({"peak size": f"peak size (per {unit})"} if is_flow else {})
    findings = fit.check()
    warnings = [
        _filled(str(each), "- ")
        for each in findings
        if each.level != "note" or each.check == "outliers"
    ]
    when = "on" if fit.problem.clock.is_dated else f"at {unit}"
    heading = f"Medians and 90% intervals {when} {format_date(fit.problem.end)}:"
    has_notes = len(warnings) < len(findings)
    parts = [
        "\n".join(map(_filled, repr(fit).splitlines())),
        estimates.to_string(float_format=number),
        "\n".join([heading, indicators.to_string(), caution_on_r0(posterior_of(fit))]).strip(),
        *_assumptions(fit),
        "\n".join([findings.headline + " The report has the notes." * has_notes, *warnings]),
    ]
    return "\n\n".join(parts)


def _assumptions(fit: "be.Fit") -> list[str]:
    import numpy as np

    from bayesepi.workflow.results.assumptions import (
        WHY_RT_MOVES,
        in_numbers,
        rt_by_generation_time,
    )
    from bayesepi.workflow.results.fit import posterior_of

    parts, unit = [], fit.problem.clock.unit
    if fit.assumptions:
        lines = ["Assumed, not estimated. Set them for your disease, with --assume:"]
        for name, value in in_numbers(posterior_of(fit)).items():
            lines.append(f"  {name} = {value}")
            if name in _STAGES:
                spans = dict.fromkeys(
                    f"{x:.3g}" for x in np.unique(1 / fit.posterior[name])[[0, -1]]
                )
                lines[-1] += (
                    f" {'an' if unit == 'hour' else 'a'} {unit}: {_STAGES[name]} lasts "
                    f"{' to '.join(spans)} {unit}s on average"
                )
        parts.append("\n".join(lines))
    if fit.problem.parameters.transmission_walks:
        table = rt_by_generation_time(posterior_of(fit)).rename_axis(
            index=None, columns="Generation time"
        )
        parts.append(f"{_filled(WHY_RT_MOVES)}\n{table.to_string()}")
    return parts


def _filled(text: str, bullet: str = "") -> str:
    return textwrap.fill(
        options.in_options(text),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
    )
