"""What the report says of a fit, section by section."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError
from bayesepi.analysis.findings import Findings, in_words
from bayesepi.inference.samplers.external import is_external
from bayesepi.model.view.page import function_html, model_html
from bayesepi.parameters.held_values import held_values
from bayesepi.parameters.scenarios import Changes
from bayesepi.parameters.spec import Derived
from bayesepi.prediction import nowcast
from bayesepi.reporting import plots, report
from bayesepi.reporting.report import Drawing, Part, Section
from bayesepi.timeline.moments import elapsed, format_date, moments_of, shifted, time_dim
from bayesepi.timeline.rhythm import usual_gap
from bayesepi.workflow.results.assumptions import (
    WHY_RT_MOVES,
    caution_on_r0,
    in_numbers,
    rt_by_generation_time,
)
from bayesepi.workflow.results.forecast import Forecast
from bayesepi.workflow.results.indicators import DRAWS_SHOWN, INFORMED
from bayesepi.workflow.results.page import scenarios as side_by_side
from bayesepi.workflow.results.page.as_typed import as_typed
from bayesepi.workflow.results.page.horizon import Horizon
from bayesepi.workflow.results.page.opening import opening
from bayesepi.workflow.results.page.trust import Trust
from bayesepi.workflow.results.posterior import Posterior

_MIN_HISTORY_DAYS, _MIN_HISTORY_REPORTS = 120, 24
_SETTINGS = ("sampler", "draws", "tune", "chains", "seed", "target_accept")


def page(
    posterior: Posterior,
    findings: Findings,
    days: float,
    reports: int | None,
    scenarios: Mapping[str, Changes] | None = None,
) -> str:
    horizon = Horizon.of(posterior, days, reports)
    compared = side_by_side.checked(horizon, scenarios)
    trust = Trust.of(posterior, findings)
    assumes = posterior.problem.assumptions() or posterior.problem.parameters.transmission_walks
    makers: dict[str, Callable[[Posterior], list[Part]]] = {
        **({"Assumptions": _assumed} if assumes else {}),
        "Fit": _fitted,
        **({"Nowcast": _nowcast} if nowcast.incomplete(posterior.problem) else {}),
        **({"Forecast": lambda _: _forecast(horizon)} if horizon.span else {}),
        **(
            {"Scenarios": lambda _: side_by_side.section(horizon, compared, trust)}
            if compared
            else {}
        ),
        "Transmission": _transmission,
        "Parameters": _parameters,
        "Model": lambda posterior: [Part("html", model_html(posterior.problem.structure))],
        "To run it again": _rerun,
    }
    sections = [Section(title, _or_why_not(make, posterior)) for title, make in makers.items()]
    title = f"{posterior.problem.structure.name} fitted to {in_words(posterior.problem.observe, 4)}"
    return report.page(title, _description(posterior), findings, sections, opening(horizon, trust))


def in_brief(posterior: Posterior, findings: Findings, days: float) -> list[Part]:
    """For a page of several fits: the opening, the forecast, Rt, the estimates and the findings."""
    horizon = Horizon.of(posterior, days)
    drawings = _prediction_drawings(horizon.under(None, DRAWS_SHOWN))
    if any(flow.infection for flow in posterior.problem.structure.flows):
        drawings["The reproduction number over time"] = partial(
            plots.plot_rt, posterior.outlook(draws=DRAWS_SHOWN).rt()
        )
    return [
        Part("opening", opening(horizon, Trust.of(posterior, findings))),
        Part("text", _description(posterior)),
        *_held(horizon),
        *report.figures(drawings),
        Part("table", _summary(posterior)),
        Part("findings", findings),
    ]


def _or_why_not(make: Callable[[Posterior], list[Part]], posterior: Posterior) -> list[Part]:
    try:
        return make(posterior)
    except InputError as error:  # Such as a dated parameter that ends with the data.
        return [Part("text", f"This cannot be shown. {error}")]


def notebook_view(posterior: Posterior, findings: Findings) -> str:
    return report.notebook_view(posterior.heading, _summary(posterior), findings)


def _description(posterior: Posterior) -> str:
    problem, sizes = posterior.problem, posterior.parameters.sizes
    count = sum(len(each.observed) for each in problem.observers.values())
    return (
        f"{count:,} reports up to {format_date(problem.end)}, with the model started on "
        f"{format_date(problem.start)}. "
        f"{sizes['chain'] * sizes['draw']:,} draws by {posterior.attrs['sampler']}."
    )


def _predictions(forecast: Forecast) -> list[Part]:
    return report.figures(_prediction_drawings(forecast))


def _prediction_drawings(forecast: Forecast) -> dict[str, Drawing]:
    history, reported, dim = None, forecast.observed, time_dim(forecast.draws)
    if forecast.history:
        # Beside years of data a forecast would be too small to read.
        ahead = float(elapsed(moments_of(forecast.draws)[-1], forecast.origin))
        shown = float(elapsed(forecast.origin, moments_of(reported)[0]))
        least = max(_MIN_HISTORY_DAYS, _MIN_HISTORY_REPORTS * usual_gap(moments_of(reported)).step)
        recent = slice(shifted(forecast.origin, -min(max(4 * ahead, least), shown + 1)), None)
        history, reported = (each.sel({dim: recent}) for each in (forecast.history(), reported))
    drawings: dict[str, Drawing] = {}
    for column, kind in forecast.columns.items():
        for name, stratum in report.by_stratum(forecast.draws[column]):
            draws, observed, past = (
                None if each is None else each[[column]].sel(stratum).dropna(dim, how="all")
                for each in (forecast.draws, reported, history)
            )
            if draws is not None and draws.sizes[dim]:
                drawings[f"Reported and predicted {name}"] = partial(
                    _draw_series, draws, observed, past, {column: kind.label}, forecast.origin
                )
    return drawings


def _nowcast(posterior: Posterior) -> list[Part]:
    final, drawings = posterior.nowcast(draws=DRAWS_SHOWN), dict[str, Drawing]()
    for column, kind in final.columns.items():
        for name, stratum in report.by_stratum(final.draws[column]):
            draws, so_far = (each[[column]].sel(stratum) for each in (final.draws, final.observed))
            drawings[f"The final counts of {name}"] = partial(
                plots.plot_nowcast, draws, so_far, {column: kind.label}
            )
    text = "The last dates still await reports. These are their counts once all is in."
    return [Part("text", text), *report.figures(drawings)]


def _draw_series(
    draws: xr.Dataset, observed: Any, past: Any, units: dict[str, str], origin: Any, ax: Any
) -> None:
    origin = None if past is None else origin
    plots.plot_series(draws, observed, units=units, history=past, origin=origin, ax=ax)


def _assumed(posterior: Posterior) -> list[Part]:
    parts = []
    if posterior.problem.assumptions():
        text = "These were assumed, not estimated. Every result below depends on them."
        parts += [Part("text", text), Part("terms", in_numbers(posterior))]
    if posterior.problem.parameters.transmission_walks:
        parts += [
            Part("text", WHY_RT_MOVES),
            Part("table", rt_by_generation_time(posterior).reset_index()),
        ]
    return parts


def _fitted(posterior: Posterior) -> list[Part]:
    text = (
        "The points are the data. The bands show what the fitted model expects to be reported, noise "
        "included, so about nine points in ten should lie within the wider band."
    )
    return [Part("text", text), *_predictions(posterior.forecast(draws=DRAWS_SHOWN))]


def _forecast(horizon: Horizon) -> list[Part]:
    forecast, days, reports = horizon.forecast, horizon.days, horizon.reports
    table = _with_moments(forecast.quantiles([0.05, 0.5, 0.95]))
    table = table.set_axis([*table.columns[:-3], "5%", "median", "95%"], axis=1)
    text = (
        f"The {reports or days} {'reports' if reports else 'days'} after "
        f"{format_date(forecast.origin)}, if the model goes on holding. "
        "The bands allow for no change of policy, behaviour or reporting that is not in the model."
    )
    numbers = Part("table", table, "The forecast in numbers", labels=table.shape[1] - 3)
    shown = horizon.under(None, DRAWS_SHOWN)
    return [Part("text", text), *_held(horizon), *_predictions(shown), numbers]


def _held(horizon: Horizon) -> list[Part]:
    problem = horizon.posterior.problem
    axis = problem.axis.longer(horizon.span)
    return [Part("text", x) for x in held_values(problem.parameters, axis, None, of_reports=True)]


def _with_moments(table: pd.DataFrame) -> pd.DataFrame:
    """With its index as a first column of text, as the year 2015 is not the number 2,015."""
    return table.rename(index=format_date).reset_index()


def _transmission(posterior: Posterior) -> list[Part]:
    if not any(flow.infection for flow in posterior.problem.structure.flows):
        text = "The model marks no flow with infection=True, so it has no reproduction number."
        return [Part("text", text)]
    drawings = {
        "The reproduction number over time": partial(
            plots.plot_rt, posterior.outlook(draws=DRAWS_SHOWN).rt()
        ),
        "The growth rate over time": partial(
            plots.plot_growth,
            posterior.outlook(draws=DRAWS_SHOWN).growth_rate(),
            unit=posterior.problem.clock.unit,
        ),
    }
    text = (
        "Rt is the number of people that each case goes on to infect: below 1, the epidemic shrinks. "
        "The latest infections have yet to be reported, so on the last dates Rt only carries on what "
        "came before. A change then would not show yet."
    )
    return [Part("text", text), *report.figures(drawings), *_or_why_not(_indicators, posterior)]


def _indicators(posterior: Posterior) -> list[Part]:
    text = (
        f"In this table, Rt, growth and the attack rate are for "
        f"{format_date(posterior.problem.end)}, and the "
        f"peak is that of {posterior.problem.main_curve} up to then; "
        f"it is blank where the curve may still be rising. A flow's peak is per "
        f"{posterior.problem.clock.unit}. "
        f"{caution_on_r0(posterior)}"
    )
    table = posterior.outlook(draws=DRAWS_SHOWN).table().astype(object)
    for row in ("peak time", INFORMED) if "peak time" in table.index else ():
        table.loc[row] = table.loc[row].map("{:.6g}".format, na_action="ignore")
    table = table.set_axis(["5%", "median", "95%"], axis=1).reset_index(names="")
    return [Part("text", text), Part("table", table)]


def _summary(posterior: Posterior) -> pd.DataFrame:
    table = posterior.summary().drop(columns="ess_tail").round({"ess_bulk": 0, "r_hat": 3})
    if not posterior.sampler.has_chains:
        table = table.drop(columns=["ess_bulk", "r_hat"])
    if "assumed" in table:
        table.index += np.where(table.pop("assumed"), " (assumed)", "")
    names = {"ess_bulk": "effective draws", "r_hat": "R-hat"}
    return table.rename(columns=names).reset_index(names="parameter")


def _parameters(posterior: Posterior) -> list[Part]:
    prior, estimates = posterior.idata["prior"].to_dataset(), posterior.estimates
    compared = {
        f"Prior and posterior of {name}": partial(
            plots.plot_prior_posterior, prior, estimates[[name]]
        )
        for name in estimates.data_vars
        if name in prior and name not in posterior.problem.assumptions()
    }
    changing = {
        f"{name} over time": partial(_draw_parameter, draws.sel(stratum))
        for draws in posterior.parameters.data_vars.values()
        if posterior.problem.clock.dim in draws.dims
        for name, stratum in report.by_stratum(draws)
    }
    text = (
        "Grey is what was assumed before the data (the prior), and blue what is believed after them "
        "(the posterior). Where the two look alike, the data said little."
    )
    parts = [Part("table", _summary(posterior))]
    parts += [Part("text", text), *report.figures(compared, small=True)] if compared else []
    return parts + (report.figures(changing) if changing else [])


def _draw_parameter(draws: xr.DataArray, ax: Any) -> None:
    plots.plot_band(draws, ax=ax)


def _rerun(posterior: Posterior) -> list[Part]:
    attrs = posterior.attrs
    # Only a fit that was left to choose its own length is thinned.
    given = [name for name in _SETTINGS if name != "draws" or "thinned_by" not in attrs]
    settings = "".join(f"    {name}={as_typed(attrs.get(name))},\n" for name in given)
    code = (
        'import bayesepi as be\n\nold = be.load("fit.nc")\nnew = be.fit(\n'
        f"    old.model, old.data, old.params, old.observe, old.start,\n{settings})"
    )
    text = (
        'With the file that fit.save("fit.nc") writes, this repeats the fit. Without it, the model '
        "above and the lists below say what went in."
    )
    if is_external(attrs):
        added = in_words(posterior.further_terms)
        text = "These draws were made in PyMC, with settings that the fit does not hold."
        text += f" Its model had further terms, which you must add again: {added}." * bool(added)
        code = (
            'import bayesepi as be\nimport pymc as pm\n\nold = be.load("fit.nc")\n'
            "with be.build(old.model, old.data, old.params, old.observe, old.start) as model:\n"
            + "    ...  # your further terms\n" * bool(added)
            + "    new = be.from_pymc(model, pm.sample())"
        )
    versions = {
        name.removesuffix("_version"): value
        for name, value in attrs.items()
        if name.endswith("_version")
    }
    run = {
        "start": as_typed(posterior.problem.start),
        "solver tolerance": f"{posterior.problem.structure.tolerance:g}",
        "versions": ", ".join(f"{name} {value}" for name, value in versions.items()),
    }
    fitted = {
        n: x for n, x in posterior.problem.priors().items() if n not in posterior.problem.params
    }
    data = posterior.problem.data.map(
        lambda x: "" if pd.isna(x) else x if isinstance(x, str) else as_typed(x)
    )
    parts = [
        Part("terms", {name: as_typed(value) for name, value in given.items()}, title)
        for title, given in (
            ("Parameters", posterior.problem.params),
            ("Observations", posterior.problem.observe),
        )
    ]
    formulas = {
        name: function_html(value.table, list(value.arguments))
        for name, value in posterior.problem.params.items()
        if isinstance(value, Derived)
    }
    return [
        Part("text", text),
        Part("code", code),
        *parts,
        *([Part("terms", formulas, "Derived parameters")] if formulas else []),
        *([Part("terms", fitted, "Priors within those, defaults included")] if fitted else []),
        Part("terms", run, "Run"),
        Part("table", _with_moments(data), "The data"),
    ]
