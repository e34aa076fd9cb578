"""Zhu and Shen (2021): the ISIR model by grid search, by least squares and as a posterior."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import optimize

import bayesepi as be
from bayesepi.studies import isir_figures as figures
from bayesepi.studies import national, national_figures
from bayesepi.studies.common import Comparison, Options

START, END = "2020-01-31", "2021-02-08"
K = 0.1  # Not published.
EQUATION_25 = (5.838, 0.09378, 5.664, 0.09287, 0.1376)
TABLE_1 = {
    "epsilon": 0.26,
    "alpha": 0.001,
    "d_iq": 0.004,
    "d_ep": 0.74,
    "d_pq": 0.14,
    "gamma": 0.05,
}
HIDDEN = ("E0", "I0", "P0")
PUBLISHED = {**TABLE_1, **dict.fromkeys(HIDDEN)}
MOST_HIDDEN = 1e5
# The paper does not give its grid.
GRID: dict[str, Any] = {
    "epsilon": [0.1, 0.3, 0.5, 0.7, 0.9],
    "d_ep": [0.1, 0.3, 0.5, 0.7, 0.9],
    "d_iq": [0.004, 0.02, 0.1, 0.2, 0.4],
    "d_pq": [0.05, 0.1, 0.2, 0.4],
    "gamma": [0.03, 0.035, 0.04, 0.045, 0.05, 0.055, 0.06],
    "alpha": [0.001, 0.002, 0.003, 0.004],
    **dict.fromkeys(HIDDEN, (0, 1e4, 2e4, 4e4, 8e4)),
}


def reported(path: Path | None = None) -> pd.DataFrame:
    """The paper's window of the bundled series, or of a file."""
    return national.series(path, ["confirmed", "recovered", "deaths", "active"], START, END)


def imported(path: Path) -> pd.Series:
    """Daily imported cases in the paper's window. It says how many days have none on record."""
    table = be.read(path)
    if "imported" not in table:
        raise be.InputError(f"{path} has no column 'imported'. Give daily counts under that name.")
    known, days = table["imported"].loc[START:END].dropna(), len(pd.date_range(START, END))
    print(f"Imports are known on {len(known)} of {days} days, and taken as 0 on the others.")
    return known


def equation_14(confirmed: pd.Series) -> pd.Series:
    """The paper's transmission rate from daily cumulative cases. It reads ten days ahead."""
    weights = [1.0] * 7 + [K] * 3
    spreading = sum(weight * confirmed.shift(-day) for day, weight in enumerate(weights))
    return (confirmed.shift(-10) / spreading).dropna().rename("beta")


def _two_exponentials(t: Any, a: float, b: float, c: float, d: float, level: float) -> Any:
    return a * np.exp(-b * t) - c * np.exp(-d * t) + level


def equation_25(coefficients: Any = EQUATION_25) -> pd.Series:
    """The regression curve over the paper's window."""
    dates = pd.date_range(START, END, name="date")
    return pd.Series(_two_exponentials(np.arange(len(dates)), *coefficients), dates, name="beta")


def regression(rate: pd.Series) -> pd.Series:
    """A curve of equation 25's form, fitted afresh from the published coefficients."""
    days = np.arange(len(rate))
    solution = optimize.least_squares(
        lambda coefficients: _two_exponentials(days, *coefficients) - rate.to_numpy(), EQUATION_25
    )
    return equation_25(solution.x)


def r_squared(curve: pd.Series, rate: pd.Series) -> float:
    return float(1 - ((rate - curve[rate.index]) ** 2).mean() / rate.var(ddof=0))


def given(data: pd.DataFrame, imports: pd.Series | None = None) -> dict[str, Any]:
    """The parameters that the paper does not estimate."""
    first = data.iloc[0]
    return {
        "beta": equation_25(),
        "k": K,
        "imports": 0.0 if imports is None else imports,
        "Q0": first["active"],
        "R0": first["recovered"],
        "D0": first["deaths"],
    }


def levels(scale: float | None = None) -> dict[str, be.Observation]:
    """Equations 18 to 21: one squared error over three columns, revisions included."""
    compartments = {"active": "Q", "recovered": "R", "deaths": "D"}
    return {c: be.Prevalence(x, noise="normal", scale=scale) for c, x in compartments.items()}


def counts() -> dict[str, be.Observation]:
    return {flow: national.daily_changes(flow) for flow in ("confirmed", "recovered", "deaths")}


def _exits_from_e(exit_E: Any, share_I: Any) -> dict[str, Any]:
    """As a total and a share, so that a step never takes more out of E than it holds."""
    return {
        "epsilon": be.Derived(
            lambda exit_E, share_I: exit_E * share_I, exit_E=exit_E, share_I=share_I
        ),
        "d_ep": be.Derived(lambda exit_E, share_I: exit_E * (1 - share_I)),
    }


def bounds() -> dict[str, Any]:
    """For least squares: any daily rates, and at most 100,000 people in each hidden compartment."""
    return {
        **_exits_from_e(pm.Uniform.dist(0, 1), pm.Uniform.dist(0, 1)),
        **{name: pm.Uniform.dist(0, 1) for name in ("d_iq", "d_pq")},
        **{name: pm.Uniform.dist(0, MOST_HIDDEN) for name in HIDDEN},
        "gamma": national.rate(0.05),
        "alpha": national.rate(0.002),
    }


def priors() -> dict[str, Any]:
    """Wide, around the 7 days in E and the 10 in I that the paper assumes for equation 14."""
    medians = {"d_iq": 1 / 10, "d_pq": 0.2, "gamma": 0.05, "alpha": 0.002}
    return {
        **_exits_from_e(national.rate(1 / 7), national.rate(0.5)),
        **{name: national.rate(median) for name, median in medians.items()},
        **dict.fromkeys(HIDDEN, pm.LogNormal.dist(np.log(1e4), 1)),
    }


def walking_beta(every: int) -> dict[str, Any]:
    """A transmission rate that is inferred from the data, in place of equation 25."""
    return {"beta": be.RandomWalk(pm.LogNormal.dist(np.log(0.25), 0.5), every)}


def held(fit: be.Fit) -> dict[str, float]:
    """A fit's medians of the rates that a walking beta can make up for, so that none is identified."""
    return {name: float(fit.posterior[name].median()) for name in ("epsilon", "d_ep", "d_iq")}


def baselines(data: pd.DataFrame) -> dict[str, tuple[be.Model, dict[str, Any], str]]:
    """The paper's equations 1 and 2: each model, its priors, and its flow of cases."""
    size = pm.LogNormal.dist(np.log(1e5), 1)
    first = data["confirmed"].iloc[0]
    sir = {
        "beta": pm.LogNormal.dist(np.log(0.3), 1),
        "gamma": pm.LogNormal.dist(np.log(0.05), 1),
        "N": be.Derived(lambda S0, I0: S0 + I0, S0=size),
        "I0": first,
    }
    logistic = {
        "r": pm.LogNormal.dist(np.log(0.2), 1),
        "K": be.Derived(lambda to_come, C0: to_come + C0, to_come=size),
        "C0": first,
    }
    return {
        "SIR": (be.models.sir(), sir, "infections"),
        "logistic": (be.models.logistic(), logistic, "cases"),
    }


def estimates(data: pd.DataFrame, known: dict[str, Any], progress: bool = True) -> dict[str, Any]:
    """Table 1 with its best initial state, the grid's best point, and least squares."""
    # Table 1 makes R about 7, so only a start with next to nobody in E and I stays within N.
    model, hidden = be.models.isir(), dict.fromkeys(HIDDEN, pm.LogNormal.dist(np.log(100), 4))
    return {
        "table_1": be.least_squares(model, data, known | TABLE_1 | hidden, levels()),
        "grid": be.grid_search(model, data, known | GRID, levels(), progress=progress),
        "least_squares": be.least_squares(model, data, known | bounds(), levels(), starts=64),
    }


def _add_estimates(rows: Comparison, point_estimates: dict[str, Any]) -> None:
    for label, each in point_estimates.items():
        published = dict.fromkeys(HIDDEN) if label == "table_1" else PUBLISHED
        national.add_estimate(rows, label, each, published)
        final = be.models.isir().r0({**each.params, "beta": equation_25().iloc[-1]})
        rows.add(f"{label}/final_r", 0.449, final)
    rows.add("grid/points", None, point_estimates["grid"].points)
    rows.add("grid/invalid_points", None, point_estimates["grid"].skipped)


def _against_baselines(
    rows: Comparison, data: pd.DataFrame, best: be.Estimate
) -> dict[str, pd.Series]:
    """Cumulative cases by least squares, which is all that the three models have in common."""
    confirmed = data["confirmed"]
    curves = {"ISIR": confirmed.iloc[0] + best.trajectories()["confirmed"].to_series().cumsum()}
    for label, (model, params, flow) in baselines(data).items():
        observe = {"confirmed": be.Cumulative(flow, fit="levels", negative="keep")}
        curves[label] = be.least_squares(model, data, params, observe, START).fitted["expected"]
    for label, curve in curves.items():
        bias = be.scores.bias(curve.to_numpy(), confirmed[curve.index].to_numpy())
        rows.add(f"baselines/r_squared/{label}", None, r_squared(curve, confirmed[1:]))
        rows.add(f"baselines/bias/{label}", None, 100 * bias)
    return curves


def _held_out(
    rows: Comparison, data: pd.DataFrame, params: dict[str, Any], fit: Callable[..., be.Fit]
) -> dict[str, be.Fit]:
    """Equation 25 was fitted to the whole year, so only the walk can make a fair forecast.

    Imported cases, if given, are taken as known over the forecast too.
    """
    early = data.loc[: national.LAST_FITTED]
    fits = {"ISIR": fit(be.models.isir(), early, {**params, **walking_beta(7)}, counts())}
    for label, (model, own, flow) in baselines(data).items():
        fits[label] = fit(
            model,
            early,
            own,
            {"confirmed": national.daily_changes(flow)},
            draws=4000,
            target_accept=0.99,
        )
    for label, each in fits.items():
        national.add_forecast(rows, f"forecast_{label}", each, data)
    return fits


def reproduce(
    out: Path, options: Options, data: Path | None = None, imports: Path | None = None
) -> pd.DataFrame:
    """Run the study, write its fits and figures to the folder `out`, and return the comparison.

    `data` is a file with `confirmed`, `recovered` and `deaths`, and `imports` one with `imported`.
    """
    table, rows, model = reported(data), Comparison(), be.models.isir()
    known = given(table, None if imports is None else imported(imports))
    print("The squared error keeps Hubei's jump and Wuhan's revision; the count fits mask them.")

    def fit(*arguments: Any, draws: int = 1200, **settings: Any) -> be.Fit:
        return be.fit(*arguments, **options.over(start=START, draws=draws, **settings))

    rate = equation_14(table["confirmed"])
    refitted = regression(rate)
    rows.add("equation_25/r_squared", 0.9346, r_squared(known["beta"], rate))
    rows.add("equation_25_refitted/r_squared", 0.9346, r_squared(refitted, rate))
    point_estimates = estimates(table, known, options.progress is not False)
    _add_estimates(rows, point_estimates)
    curves = _against_baselines(rows, table, point_estimates["least_squares"])

    params, scale = (
        {**known, **priors()},
        national.objective_scale(point_estimates["least_squares"]),
    )
    rows.add("objective/scale", None, scale)
    fits = {
        "objective": fit(model, table, params, levels(scale), draws=2500),
        "counts": fit(model, table, params, counts()),
    }
    walking = {**params, **held(fits["objective"]), **walking_beta(14)}
    fits["walk"] = fit(model, table, walking, counts(), draws=2000)
    for label, each in fits.items():
        national.add_posterior(rows, label, each, PUBLISHED, table)
        final = each.rt(draws=national.PLOTTED_DRAWS).isel(date=-1)
        rows.add_draws(f"{label}/final_r", 0.449, final)
        each.save(out / f"{label}.nc")
    forecasts = _held_out(rows, table, params, fit)
    forecasts["ISIR"].save(out / "forecast.nc")

    national_figures.write(
        out,
        {
            "figure_02_data": figures.trend(table),
            "figure_03_transmission": figures.transmission(
                rate, known["beta"], refitted, fits["walk"]
            ),
            "figures_04_to_07_fit": figures.reported(table, fits, point_estimates["table_1"]),
            "figures_08_09_hidden": figures.hidden(fits),
            "figure_10_reproduction_number": figures.reproduction_number(fits),
            "grid_profiles": figures.profiles(point_estimates["grid"]),
            "posterior": national_figures.marginals(
                fits,
                PUBLISHED,
                {"Table 1": TABLE_1, "Grid": point_estimates["grid"].values},
            ),
            "baselines": figures.baselines(table, curves),
            "forecast": national_figures.forecasts(forecasts, table),
        },
    )
    fits["objective"].report(out / "report.html")
    return national.finish(rows, out)
