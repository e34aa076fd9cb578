"""Arino et al. (2022): the awareness model by least squares and as a posterior, with scenarios."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import bayesepi as be
from bayesepi.studies import awareness_figures as figures
from bayesepi.studies import national, national_figures
from bayesepi.studies.common import Comparison, Options

START, FIRST, LAST = "2019-12-08", "2020-01-22", "2020-06-29"
# On this day Worldometer's active cases hold only a part of Wuhan's revision.
ARTEFACT = "2020-04-17"
SCREENING = {"intense": be.Step(0, {"2020-02-12": 1, "2020-02-19": 0})}
TABLE_IV = {
    "beta": 0.347,
    "alpha_r": 0.1,
    "alpha_m": 0.274,
    "delta": 0.058,
    "theta": 0.023,
    "gamma1": 9.16e-6,
    "gamma2": 0.092,
    "w": 0.099,
    "epsilon": 0.662,
    "e0": 0.389,
    "A_star": 36432.82,
}
SWITCH_DATES = ("2020-01-22", "2020-01-29", "2020-02-05", "2020-02-12", "2020-02-19")
NO_SWITCH = {"intense": be.Set(0)}
# `beta` is derived from `alpha_r` and would follow it in a sweep, so `alpha_m` is swept in its place.
ALWAYS_ALPHA_M = {"intense": be.Set(1)}
# The paper gives no costs and no limit: these are ours.
PEAK_LIMIT, RELATIVE_COSTS = 40_000, (0.25, 1, 4, 16)


def reported(path: Path | None = None) -> pd.DataFrame:
    """The paper's window of the bundled series, or of a file."""
    return national.series(path, ["confirmed", "active"], FIRST, LAST)


def levels(scale: float | None = None) -> dict[str, be.Observation]:
    """The paper's objective. Hubei's jump stays in, as the week of intense screening models it."""
    shared: dict[str, Any] = {"noise": "normal", "scale": scale, "mask": ARTEFACT}
    return {
        "confirmed": be.Cumulative("detected", "levels", initial=1, negative="keep", **shared),
        "active": be.Prevalence("active", **shared),
    }


def counts() -> dict[str, be.Observation]:
    return {
        "confirmed": national.daily_changes("detected"),
        "active": be.Prevalence("active", mask=ARTEFACT),
    }


def _at_least_alpha_r(alpha_extra: Any) -> be.Derived:
    return be.Derived(lambda alpha_r, alpha_extra: alpha_r + alpha_extra, alpha_extra=alpha_extra)


def bounds() -> dict[str, Any]:
    """For least squares: shares and daily rates up to 1, and any `A_star` above 0."""
    typical = {"beta": 0.4, "epsilon": 0.5, "e0": 0.4, "gamma1": 0.01}
    return {
        **{name: national.rate(typical.get(name, 0.1)) for name in TABLE_IV},
        **SCREENING,
        "alpha_m": _at_least_alpha_r(national.rate(0.1)),
        "A_star": _around(4e4, 1),
    }


def _around(median: float, spread: float) -> Any:
    return pm.LogNormal.dist(np.log(median), spread)


def priors() -> dict[str, Any]:
    """Wide, around round values of the size of Table IV's.

    The data fix the early growth, beta - alpha_r - delta, far better than any of its terms. So the
    growth has the prior, and beta follows.
    """
    return {
        **SCREENING,
        "beta": be.Derived(
            lambda growth, alpha_r, delta: growth + alpha_r + delta, growth=_around(0.2, 0.5)
        ),
        "alpha_r": _around(0.1, 0.5),
        "alpha_m": _at_least_alpha_r(_around(0.15, 1)),
        "delta": _around(0.06, 0.5),
        "theta": pm.Beta.dist(2, 20),
        "gamma1": _around(0.01, 1),
        "gamma2": _around(0.1, 0.5),
        "w": _around(0.1, 0.5),
        "epsilon": pm.Beta.dist(4, 2),
        "e0": _around(0.4, 1),
        "A_star": _around(4e4, 1),
    }


def days_to_removal(values: Mapping[Any, Any]) -> Any:
    """The mean time from isolation to recovery or death, by way of hospital or not."""
    leaving = values["gamma1"] + values["w"]
    return 1 / leaving + values["w"] / leaving / values["gamma2"]


def peak(curves: xr.Dataset) -> xr.DataArray:
    """The most active cases on any day."""
    return curves["active"].max("date")


def peak_infected(curves: xr.Dataset) -> xr.DataArray:
    """With the undetected. The cheapest way to have few known cases would be to detect none."""
    return (curves["active"] + curves["I_S"] + curves["I_E"]).max("date")


def switch_on(date: str) -> dict[str, Any]:
    """Normal screening until a date, and intense screening from then on."""
    return {"intense": [be.Set(0), be.Set(1, start=date)]}


def scenarios(fit: be.Fit) -> dict[str, xr.Dataset]:
    """Figure 4: the epidemic for each date of the switch, and with none."""
    changes = {date: switch_on(date) for date in SWITCH_DATES} | {"never": NO_SWITCH}
    return {
        label: fit.trajectories(changes=each, draws=national.PLOTTED_DRAWS)
        for label, each in changes.items()
    }


def sweeps(fit: be.Fit) -> dict[str, xr.DataArray]:
    """Figures 5 to 7, with one detection rate throughout: `alpha`, or else the fitted `alpha_r`."""

    def swept(summary: Any, days: int = 0, **values: Any) -> xr.DataArray:
        if "alpha_m" not in values:
            return be.sweep(fit, values, summary, days, NO_SWITCH, draws=100)
        return be.sweep(fit, values, summary, days, ALWAYS_ALPHA_M, draws=100).rename(
            alpha_m="alpha"
        )

    # A slower epidemic peaks later, so the maps look a year past the data.
    return {
        "epsilon": swept(lambda curves: curves["active"], epsilon=np.linspace(0.5, 0.9, 5)),
        "alpha": swept(lambda curves: curves["active"], alpha_m=np.linspace(0.06, 0.14, 5)),
        "plane": swept(
            peak, 365, epsilon=np.linspace(0, 1, 11), alpha_m=np.linspace(0.02, 0.3, 11)
        ),
        "zoom": swept(
            peak, 365, epsilon=np.linspace(0.5, 0.9, 7), alpha_m=np.linspace(0.06, 0.14, 7)
        ),
    }


def cheapest_mix(fit: be.Fit, relative_cost: float, draws: int = 2000) -> be.Plan:
    """The detection and protection, from the data's first day, that keep the infected under our limit.

    Our cost is `relative_cost * detection**2 + protection**2`, since each further step is harder.
    """

    def changes(detection: float, protection: float) -> dict[str, Any]:
        values = {"intense": 1, "alpha_m": detection, "epsilon": protection}
        return {name: be.Set(value, start=FIRST) for name, value in values.items()}

    return be.optimise(
        fit,
        days=180,
        choose={"detection": (0, 1), "protection": (0, 1)},
        changes=changes,
        cost=lambda detection, protection: relative_cost * detection**2 + protection**2,
        require=lambda curves: peak_infected(curves) < PEAK_LIMIT,
        draws=draws,
    )


def _add_indicators(rows: Comparison, label: str, values: Any, r0: Any, run: Any) -> None:
    """`run(changes=...)` gives trajectories. Those of a point estimate give no interval."""
    add = rows.add_draws if np.ndim(r0) else rows.add
    add(f"{label}/r0", 2.118, r0)
    add(f"{label}/days_to_removal", 20.832, days_to_removal(values))
    share = run(changes=None)["undetected_share"].max("date")
    add(f"{label}/largest_undetected_share", 0.66, share)
    early, never = (peak(run(changes=each)) for each in (switch_on(FIRST), NO_SWITCH))
    add(f"{label}/early_switch_peak_ratio", 1 / 3, early / never)


def estimates(data: pd.DataFrame) -> dict[str, be.Estimate]:
    """Table IV, as a grid of one point, and least squares."""
    model = be.models.awareness()
    one_point = {name: [value] for name, value in TABLE_IV.items()} | SCREENING
    return {
        "table_iv": be.grid_search(model, data, one_point, levels(), START, progress=False),
        "least_squares": be.least_squares(model, data, bounds(), levels(), START),
    }


def _add_sobol(rows: Comparison, fit: be.Fit) -> None:
    """The paper finds the peak more sensitive to detection than to protection."""
    if find_spec("SALib") is None:
        print("The Sobol indices are left out; for them, pip install 'bayesepi[sobol]'.")
        return
    ranges = {"epsilon": (0.5, 0.9), "alpha_m": (0.06, 0.14)}
    for name, row in be.sobol(fit, ranges, peak, 365, ALWAYS_ALPHA_M).iterrows():
        total, error = row["total"], row["total_error"]
        rows.add(f"objective/total_sobol_index/{name}", None, total, total - error, total + error)


def _add_plans(rows: Comparison, fit: be.Fit) -> dict[float, be.Plan]:
    """The paper ends by asking for the best combination of its interventions."""
    rows.add_draws("objective/peak_infected", None, peak_infected(fit.trajectories()))
    plans = {}
    for cost in RELATIVE_COSTS:
        try:
            plans[cost] = plan = cheapest_mix(fit, cost)
        except be.InputError as error:  # With other data, or a very short run.
            print(f"There is no cheapest mix at the relative cost {cost:g}. {error}")
            continue
        for name, value in {**plan.values, "probability": plan.probability}.items():
            rows.add(f"objective/cheapest_mix_at_our_cost_{cost:g}/{name}", None, value)
    return plans


def reproduce(out: Path, options: Options, data: Path | None = None) -> pd.DataFrame:
    """Run the study, write its fits and figures to the folder `out`, and return the comparison.

    `data` is a file with `confirmed`, and either `active` or both `recovered` and `deaths`.
    """
    table, rows, model = reported(data), Comparison(), be.models.awareness()
    settings = options.over(draws=1500)
    print(
        f"The squared error models Hubei's jump as intense screening and leaves out {ARTEFACT}; "
        "the forecast's fit masks the jump."
    )
    point_estimates = estimates(table)
    for label, each in point_estimates.items():
        national.add_estimate(rows, label, each, {} if label == "table_iv" else TABLE_IV)
        _add_indicators(rows, label, each.values, model.r0(each.params), each.trajectories)
    scale = national.objective_scale(point_estimates["least_squares"])
    rows.add("objective/scale", None, scale)
    # The posterior narrows sharply towards low detection rates, which needs small steps.
    main = be.fit(model, table, priors(), levels(scale), START, target_accept=0.97, **settings)
    national.add_posterior(rows, "objective", main, TABLE_IV, table)
    _add_indicators(rows, "objective", main.posterior, main.r0(), main.trajectories)
    main.save(out / "objective.nc")
    fitted = table.loc[: national.LAST_FITTED]
    early = be.fit(model, fitted, priors(), counts(), START, **options.over())
    national.add_forecast(rows, "forecast", early, table)
    early.save(out / "forecast.nc")

    _add_sobol(rows, main)
    if plans := _add_plans(rows, main):
        national_figures.write(out, {"cheapest_mix": figures.cheapest_mix(plans, PEAK_LIMIT)})
    swept = sweeps(main)
    marks = {"Table IV": TABLE_IV, "Least squares": point_estimates["least_squares"].values}
    national_figures.write(
        out,
        {
            "figure_2_fit": figures.reported(table, main, point_estimates["table_iv"]),
            "figure_3_undetected": figures.undetected(main, point_estimates["table_iv"]),
            "figure_4_screening": figures.screening(scenarios(main)),
            "figure_5_sweeps": figures.curves(swept["epsilon"], swept["alpha"]),
            "figure_6_peak": figures.maps(swept["plane"], swept["zoom"], TABLE_IV, log=False),
            "figure_7_peak_log": figures.maps(swept["plane"], swept["zoom"], TABLE_IV, log=True),
            "posterior": national_figures.marginals({"objective": main}, TABLE_IV, marks),
            "forecast": national_figures.forecasts({"Awareness": early}, table),
        },
    )
    main.report(out / "report.html")
    return national.finish(rows, out)
