"""What `bayesepi fit` writes and prints."""

import textwrap
from pathlib import Path
from typing import Any

import bayesepi as be
from bayesepi.cli import options

TABLES = ("summary.csv", "forecast.csv", "rt.csv")
_WIDTH = 100
_DRAWS_PLOTTED = 1000


def write(fit: "be.Fit", out: Path, days: int) -> None:
    from bayesepi.io.files import write_csv
    from bayesepi.studies.common import new_figure, save_figure

    fit.save(out / "fit.nc")
    forecast = fit.forecast(days)
    write_csv(fit.summary().rename_axis("parameter").reset_index(), out / "summary.csv")
    write_csv(forecast.quantiles().reset_index(), out / "forecast.csv")
    rt: Any = fit.rt().quantile([0.05, 0.25, 0.5, 0.75, 0.95], ("chain", "draw")).T.to_pandas()
    write_csv(rt.reset_index(), out / "rt.csv")
    plots: dict[str, Any] = {
        "fit": fit.predict(draws=_DRAWS_PLOTTED).plot,
        "forecast": fit.forecast(days, draws=_DRAWS_PLOTTED).plot,
        "rt": fit.plot_rt,
    }
    for name, plot in plots.items():
        figure, axes = new_figure(1, 1, (8, 4.2))
        plot(ax=axes[0, 0])
        save_figure(figure, out / f"{name}.png")
    fit.report(out / "report.html", days=days)


def in_words(fit: "be.Fit") -> str:
    """The verdict, the estimates, the indicators, the assumptions and the warnings."""
    number = "{:.4g}".format
    estimates = fit.summary().drop(columns="assumed", errors="ignore").drop(list(fit.assumptions))
    indicators = fit.indicators().map(
        lambda x: "" if x is None else number(x) if isinstance(x, float) else x
    )
    findings = fit.check()
    warnings = [_filled(str(each), "- ") for each in findings if each.level != "note"]
    parts = [
        "\n".join(map(_filled, repr(fit).splitlines())),
        estimates.to_string(float_format=number),
        f"Medians and 90% intervals on {fit.problem.end:%Y-%m-%d}:\n{indicators.to_string()}",
        *_assumptions(fit),
        "\n".join([findings.headline, *warnings]),
    ]
    return "\n\n".join(parts)


def _assumptions(fit: "be.Fit") -> list[str]:
    from bayesepi.workflow._assumptions import WHY_RT_MOVES, rt_by_generation_time

    parts = []
    if fit.assumptions:
        values = ", ".join(f"{name} {value}" for name, value in fit.assumptions.items())
        parts.append(_filled(f"Assumed, not estimated: {values}. Change them with --assume."))
    if fit.problem.parameters.transmission_walks:
        table = rt_by_generation_time(fit).rename_axis(index=None, columns="Generation time")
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
