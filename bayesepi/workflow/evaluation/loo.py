"""`be.compare`: several fits of the same data, by leave-one-out cross-validation."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi import _compat
from bayesepi._errors import InputError, listed, warn
from bayesepi.workflow.results.fit import Fit, posterior_of

# Above this Pareto k a report's score is unreliable (Vehtari et al. 2024, JMLR 25(72)).
_MAX_PARETO_K = 0.7


def compare(fits: Mapping[Any, Fit] | Iterable[Fit]) -> pd.DataFrame:
    """Rank fits of the same reports by ArviZ's leave-one-out score, `elpd`, the best first.

    `difference` is the distance from the best, and means little within two `difference_se`.
    `caution` says why a row may mislead, as a `FitWarning` does too. Leaving one report out asks how
    well a model fills a gap, with the later reports in hand; `be.backtest` tests forecasts.

    Args:
        fits: Two or more fits, as {name: fit} or in a list. Those in a list are named for their
            models, or numbered if two models share a name.

    >>> import warnings
    >>> import bayesepi as be
    >>> poisson = {"in_bed": be.Prevalence("I", noise="poisson")}
    >>> other = be.fit(fit.model, fit.data, fit.params, poisson, fit.start, seed=1, progress=False)
    >>> with warnings.catch_warnings(action="ignore", category=be.FitWarning):
    ...     list(be.compare({"poisson": other, "overdispersed": fit}).index)
    ['overdispersed', 'poisson']
    """
    named = _named(fits)
    if any(fit.problem.structure.is_stochastic for fit in named.values()):
        raise InputError(
            "A stochastic fit's paths are shaped by each report, so none can be left out afterwards. "
            "Compare the models by be.backtest."
        )
    _require_same_reports(named)
    rows, scores = {}, {}
    for name, fit in named.items():
        scores[name], pareto_k, parameters = _loo(fit)
        influential = int(np.sum(~(pareto_k <= _MAX_PARETO_K)))
        rows[name] = {
            "elpd": scores[name].sum(),
            "se": _error_of_sum(scores[name]),
            "effective_parameters": parameters,
            "influential_reports": influential,
            "caution": "; ".join(_cautions(fit, influential)),
        }
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fit"))
    table = table.sort_values("elpd", ascending=False, kind="stable")
    gaps = [scores[name] - scores[table.index[0]] for name in table.index]
    table.insert(2, "difference", [gap.sum() for gap in gaps])
    table.insert(3, "difference_se", [_error_of_sum(gap) for gap in gaps])
    if cautions := [f"For {name!r}, {text}." for name, text in table["caution"].items() if text]:
        warn(
            f"Leave-one-out scores may mislead here. {' '.join(cautions)} To choose a model for "
            "forecasting, use be.backtest."
        )
    return table


def _named(fits: Any) -> dict[Any, Fit]:
    pairs = (
        fits.items() if isinstance(fits, Mapping) else enumerate(fits) if np.iterable(fits) else ()
    )
    named = dict(pairs)
    if len(named) < 2 or not all(isinstance(fit, Fit) for fit in named.values()):
        raise InputError("be.compare takes two or more fits, as in {'sir': fit_1, 'seir': fit_2}.")
    names = [fit.problem.structure.name for fit in named.values()]
    if isinstance(fits, Mapping) or len(set(names)) < len(names):
        return named
    return dict(zip(names, named.values(), strict=True))


def _reports(fit: Fit) -> pd.Series:
    """What the likelihood sees, by column, stratum and date, in the order of `log_likelihood`."""
    keys, values = [], []
    for column, observer in fit.problem.observers.items():
        labels = observer.grouping.labels
        strata = list(map(str, pd.MultiIndex.from_product(list(labels.values()) or [[""]])))
        pairs = zip(observer.spans.series, observer.spans.until, strict=True)
        keys += [(column, strata[series], date) for series, date in pairs]
        values += list(observer.observed)
    return pd.Series(values, pd.MultiIndex.from_tuples(keys), dtype=float)


def _require_same_reports(named: Mapping[Any, Fit]) -> None:
    (first, fit), *rest = named.items()
    reports = _reports(fit).sort_index()
    for name, other in rest:
        if not _reports(other).sort_index().equals(reports):
            raise InputError(
                f"The fits {listed([first, name])} do not explain the same reports, so their scores "
                "cannot be compared. Give both the same columns, dates, mask= and fit=, or use be.backtest."
            )


def _loo(fit: Fit) -> tuple[np.ndarray, np.ndarray, float]:
    group = fit.idata["log_likelihood"]
    chains, draws = group.sizes["chain"], group.sizes["draw"]
    parts = [group[each.name].to_numpy() for each in fit.problem.observers.values()]
    entries = np.concatenate([part.reshape(chains, draws, -1) for part in parts], axis=-1)
    order = _reports(fit).index.argsort()
    own = [each.independent_groups for each in fit.problem.observers.values()]
    groups = [(place, number) for place, each in enumerate(own) for number in each]
    numbers = pd.DataFrame(entries.reshape(chains * draws, -1).T[order])
    numbers = numbers.groupby(pd.factorize(pd.Series(groups).iloc[order])[0]).sum(min_count=1)
    effective_draws = posterior_of(fit).mixing["ess_bulk"].mean()
    efficiency = np.clip(np.nan_to_num(effective_draws) / (chains * draws), 0.01, 1)
    with warnings.catch_warnings():
        # The cautions say this, with the names of the fits.
        warnings.filterwarnings("ignore", ".*shape parameter of Pareto")
        pointwise = xr.DataArray(
            numbers.to_numpy().T.reshape(chains, draws, -1), dims=("chain", "draw", "report")
        )
        return _compat.pointwise_loo(pointwise, float(efficiency))


def _error_of_sum(terms: np.ndarray) -> float:
    return float(np.sqrt(terms.size * terms.var()))


def _cautions(fit: Fit, influential: int) -> list[str]:
    findings, cautions = fit.check(), []
    if terms := posterior_of(fit).further_terms:
        cautions.append(
            f"its PyMC model had further terms ({listed(terms)}), which its log likelihood leaves out"
        )
    if any(term.walks for term in fit.problem.parameters.every_term):
        cautions.append(
            "its random walk or spline learns from later reports, which a forecast lacks"
        )
    if fit.problem.parameters.assumed_priors:
        cautions.append("leaving a report out lets the others inform its assumed priors a little")
    if any(observer.reports.are_totals for observer in fit.problem.observers.values()):
        cautions.append("later running totals contain the one that is left out")
    elif findings.subjects("serial_correlation"):
        cautions.append("its residuals are correlated in time, so neighbours give a report away")
    if influential:
        reports = "report sways" if influential == 1 else "reports sway"
        cautions.append(
            f"{influential} {reports} it too much to be scored (Pareto k above {_MAX_PARETO_K})"
        )
    if any(each.check == "convergence" and each.level != "note" for each in findings):
        cautions.append("its draws may not represent its posterior")
    return cautions
