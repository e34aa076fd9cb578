"""What the ISIR and awareness studies share: China's national series, and rows about their fits."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

import bayesepi as be
from bayesepi.studies.common import Comparison, print_table

# Sources date Hubei's change of case definition, and Wuhan's revision, up to two days apart.
HUBEI_JUMP = ("2020-02-12", "2020-02-13", "2020-02-14")
WUHAN_REVISION = ("2020-04-15", "2020-04-16", "2020-04-17")
LAST_FITTED, DAYS_AHEAD = "2020-02-29", 14
PLOTTED_DRAWS = 1000
# A 95% interval above this share of the prior's, on a log scale, is mostly the prior's work.
_VAGUE = 2 / 3


def series(path: Path | None, columns: Iterable[str], first: str, last: str) -> pd.DataFrame:
    """The bundled table or a file, with `active` worked out if it is not given."""
    table = be.datasets.china_national() if path is None else be.read(path)
    if "active" not in table and {"confirmed", "recovered", "deaths"} <= set(table):
        table = table.assign(active=table["confirmed"] - table["recovered"] - table["deaths"])
    columns, dates = list(columns), pd.date_range(first, last, name="date", unit="ns")
    if absent := [column for column in columns if column not in table]:
        raise be.InputError(f"{path} has no column {absent[0]!r}. This study needs {columns}.")
    table = table.reindex(dates)
    if (gaps := table[columns].isna().any(axis=1)).any():
        raise be.InputError(
            f"{path} lacks a value on {dates[gaps][0]:%Y-%m-%d}. This study needs {columns} on "
            f"every day from {first} to {last}."
        )
    return table


def rate(median: float) -> Any:
    """A prior for a share or a daily rate below 1: 95% of it within 7 times the median's odds."""
    return pm.LogitNormal.dist(special.logit(median), 1)


def daily_changes(flow: str) -> be.Cumulative:
    """A negative binomial on a total's changes, without the two revisions or any fall."""
    return be.Cumulative(flow, mask=HUBEI_JUMP + WUHAN_REVISION, negative="mask")


def objective_scale(best: be.Estimate) -> float:
    """The scale at which exp(-squared error / (2 scale**2)) can serve as a likelihood.

    Errors in levels carry over from day to day. With a correlation of rho, n of them hold the
    information of n (1 - rho) / (1 + rho) independent ones, so the scale is widened to match.
    """
    errors = best.fitted.assign(error=lambda rows: rows["observed"] - rows["expected"])
    lagged = errors.groupby("column")["error"].shift().to_numpy()
    rho = np.nansum(errors["error"].to_numpy() * lagged) / best.objective
    return float(np.sqrt(best.objective / len(errors) * (1 + rho) / (1 - rho)))


def add_estimate(
    rows: Comparison, label: str, best: be.Estimate, published: Mapping[str, Any]
) -> None:
    """The error, each column's R-squared, and the values of the parameters in `published`."""
    rows.add(f"{label}/squared_error", None, best.objective)
    for column, share in best.r_squared.items():
        rows.add(f"{label}/r_squared/{column}", None, share)
    for name, value in published.items():
        rows.add(f"{label}/{name}", value, best.values[name])


def add_convergence(rows: Comparison, label: str, fit: be.Fit) -> None:
    summary = fit.summary()
    rows.add(f"{label}/r_hat", None, max(fit.convergence.r_hat, summary["r_hat"].max()))
    rows.add(f"{label}/ess", None, min(fit.convergence.ess, summary["ess_bulk"].min()))
    rows.add(f"{label}/divergences", None, fit.convergence.divergences)


def add_posterior(
    rows: Comparison, label: str, fit: be.Fit, published: Mapping[str, Any], data: pd.DataFrame
) -> None:
    """Each parameter and how far the data narrow it, BIAS in sample, and convergence."""
    names = [name for name in published if name in fit.posterior]
    for name in names:
        rows.add_draws(f"{label}/{name}", published[name], fit.posterior[name])
    for name in names:
        after, before = (
            np.ptp(np.log(np.quantile(group[name], [0.025, 0.975])))
            for group in (fit.posterior, fit.idata["prior"])
        )
        rows.add(f"{label}/share_of_prior_width/{name}", None, after / before)
    median = fit.predict(draws=PLOTTED_DRAWS).expected.median(["chain", "draw"])
    for column in fit.observe:
        bias = be.scores.bias(median[column].to_numpy(), data[column].to_numpy())
        rows.add(f"{label}/bias/{column}", None, 100 * bias)
    add_convergence(rows, label, fit)


def add_forecast(rows: Comparison, label: str, fit: be.Fit, data: pd.DataFrame) -> None:
    """BIAS and coverage on the days after the fit."""
    for column, scores in fit.forecast(DAYS_AHEAD).score(data).groupby("column", sort=False):
        rows.add(f"{label}/bias/{column}", None, 100 * scores["bias"].mean())
        rows.add(f"{label}/coverage_90/{column}", None, scores["coverage_90"].mean())
    add_convergence(rows, label, fit)


def finish(rows: Comparison, out: Path) -> pd.DataFrame:
    """Write the comparison, and print its published figures, scores and convergence."""
    table = rows.write(out)
    is_score = table.index.str.contains("squared_error|bias|r_hat|/ess")
    shown = table[table["published"].notna() | is_score]
    cells = shown.map(lambda x: "" if np.isnan(x) else f"{x:.4g}").reset_index().to_numpy()
    header = ["", "Paper", "Ours", "2.5%", "97.5%"]
    print_table("From comparison.csv; BIAS is in %", header, cells)
    widths = table["reproduced"].filter(like="/share_of_prior_width/")
    vague = [name.replace("/share_of_prior_width", "") for name in widths.index[widths > _VAGUE]]
    print(f"Barely narrowed by the data: {', '.join(vague) or 'none'}.")
    return table
