"""What `bayesepi fit` writes and prints."""

import math
import textwrap
from pathlib import Path
from typing import Any

import bayesepi as be
from bayesepi.cli import cautions, wording

TABLES = ("summary.csv", "forecast.csv", "rt.csv", "nowcast.csv")
_WIDTH = 100
_STAGES = {
    "sigma": "the latent stage",
    "gamma": "the infectious stage",
    "omega": "immunity",
    "delta": "a stay in hospital",
    "sigma_v": "a vector's incubation",
    "mu_v": "a vector's life",
}
_DRAWS_PLOTTED = 1000
_number = "{:.4g}".format


def tables(fit: "be.Fit") -> tuple[str, ...]:
    """Those that this fit has."""
    is_late = any(each.is_dated_by_event for each in fit.observe.values())
    lacks = {"rt.csv": not _has_rt(fit), "nowcast.csv": not is_late}
    return tuple(name for name in TABLES if not lacks.get(name))


def _has_rt(fit: "be.Fit") -> bool:
    return any(flow.infection for flow in fit.problem.structure.flows)


def write(fit: "be.Fit", out: Path, days: int, reports: int | None) -> None:
    from bayesepi.workflow.results.fit import posterior_of

    fit.save(out / "fit.nc")
    reports = reports or posterior_of(fit).reports_to_show(days)
    ahead: dict[str, Any] = {"reports": reports} if reports else {"days": days}
    forecast = fit.forecast(**ahead)
    be.write(fit.summary().rename_axis("parameter"), out / "summary.csv")
    be.write(forecast.quantiles(), out / "forecast.csv")
    shown = {
        "fit": fit.predict(draws=_DRAWS_PLOTTED),
        "forecast": fit.forecast(**ahead, draws=_DRAWS_PLOTTED),
    }
    if "nowcast.csv" in tables(fit):
        shown["nowcast"] = fit.nowcast()
        be.write(shown["nowcast"].quantiles(), out / "nowcast.csv")
    for name, each in shown.items():
        _draw(each.plot, _panels(each), out / f"{name}.png")
    if _has_rt(fit):
        rt: Any = fit.rt().quantile([0.05, 0.25, 0.5, 0.75, 0.95], ("chain", "draw")).T.to_pandas()
        be.write(rt, out / "rt.csv")
        _draw(fit.plot_rt, 1, out / "rt.png")
    fit.report(out / "report.html", **ahead)


def _panels(forecast: "be.Forecast") -> int:
    from bayesepi.reporting.bands import strata

    return sum(len(strata(each)) for each in forecast.draws.data_vars.values())


def _draw(plot: Any, panels: int, path: Path) -> None:
    from matplotlib.figure import Figure

    across = 1 if panels <= 3 else 2 if panels <= 8 else 3
    down = math.ceil(panels / across)
    size = (8, 4.2) if panels == 1 else (max(8, 5.5 * across), 3 * down)
    figure = Figure(figsize=size, dpi=130, layout="constrained")
    plot(ax=[figure.add_subplot(down, across, place + 1) for place in range(panels)])
    be.write(figure, path)


def in_words(fit: "be.Fit", built_in: str | None) -> str:
    """The verdict, the estimates, the indicators, the assumptions and the warnings."""
    estimates = fit.summary()
    if "assumed" in estimates:
        estimates = estimates[~estimates.pop("assumed")]
    findings = fit.check()
    warnings = [
        _filled(str(each), "- ")
        for each in findings
        if each.level != "note" or each.check == "outliers"
    ]
    has_notes = len(warnings) < len(findings)
    no_rt = "The model marks no flow with infection=True, so it has no R0 or Rt."
    parts = [
        "\n".join(map(_filled, repr(fit).splitlines())),
        estimates.to_string(float_format=_number),
        _indicators(fit, built_in) if _has_rt(fit) else no_rt,
        *_assumptions(fit, _STAGES if built_in else {}),
        "\n".join([findings.headline + " The report has the notes." * has_notes, *warnings]),
    ]
    return "\n\n".join(parts)


def _indicators(fit: "be.Fit", built_in: str | None) -> str:
    import pandas as pd

    from bayesepi.timeline.moments import format_date
    from bayesepi.workflow.results.assumptions import caution_on_r0
    from bayesepi.workflow.results.fit import posterior_of

    indicators = fit.indicators().map(
        lambda x: "" if pd.isna(x) else _number(x) if isinstance(x, float) else x
    )
    is_flow = fit.problem.main_curve in fit.problem.structure.totals
    unit = fit.problem.clock.unit
    indicators = indicators.rename({"peak size": f"peak size (per {unit})"} if is_flow else {})
    when = "on" if fit.problem.clock.is_dated else f"at {unit}"
    lines = [
        f"Medians and 90% intervals {when} {format_date(fit.problem.end)}:",
        indicators.to_string(),
        f"The peak is that of {fit.problem.main_curve!r}." * (len(fit.observe) > 1),
        caution_on_r0(posterior_of(fit)),
        *map(_filled, cautions.about(fit, built_in)),
    ]
    return "\n".join(filter(None, lines))


def _assumptions(fit: "be.Fit", stages: dict[str, str]) -> list[str]:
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
            if name in stages:
                spans = dict.fromkeys(
                    f"{x:.3g}" for x in np.unique(1 / fit.posterior[name])[[0, -1]]
                )
                lines[-1] += (
                    f" {'an' if unit == 'hour' else 'a'} {unit}: {stages[name]} lasts "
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
        wording.in_options(text),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
    )
