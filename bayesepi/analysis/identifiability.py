"""Findings about what the data say of each parameter, from its prior and posterior draws."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayesepi.analysis.convergence import scalars
from bayesepi.analysis.findings import Finding, in_words

_MIN_ESS = 50
_UNINFORMED_WIDTH = 0.8
_UNINFORMED_DISTANCE = 0.15
_EDGE = 0.1
_CROWDED_EDGE = 0.3
# The 5% point of the distance from a bound, over its median. It is 0.09 for a normal posterior that
# peaks at the bound, and 0.27 for one that peaks two sds inside.
_TOUCHING = 0.25
_LOOSE_WIDTH = 0.2
_EXPLAINED = 0.9
_MAX_PARTNERS = 3


@dataclass(frozen=True)
class _Marginal:
    """One number's draws. A flat prior has none."""

    name: str
    posterior: np.ndarray
    prior: np.ndarray | None
    support: tuple[float, float]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Logarithms where they exist, so that a product of parameters is a straight line."""
        return np.log(np.maximum(values, 1e-300)) if self.support[0] >= 0 else values

    @property
    def width(self) -> float:
        """The posterior's central 80% over the prior's; on the log scale too, if that is less."""
        if self.prior is None:
            return np.nan
        after, before = (np.quantile(x, [0.1, 0.9]) for x in (self.posterior, self.prior))
        return min(np.ptp(f(after)) / np.ptp(f(before)) for f in (np.asarray, self.scaled))


def findings(
    prior: xr.Dataset,
    posterior: xr.Dataset,
    supports: Mapping[str, tuple[float, float]],
    ess: pd.Series,
) -> list[Finding]:
    """Judge each variable named in `supports`, but no number with too few effective draws."""
    every = []
    for variable, support in supports.items():
        before = dict(scalars(prior[[variable]])) if variable in prior else {}
        for name, draws in scalars(posterior[[variable]]):
            own = before[name].ravel() if before else None
            every.append(_Marginal(name, draws.ravel(), own, support))
    judged = [each for each in every if ess[each.name] >= _MIN_ESS]
    verdicts = []
    if unjudged := [each.name for each in every if not ess[each.name] >= _MIN_ESS]:
        message = (
            f"There are too few effective draws to tell what the data say of {in_words(unjudged)}."
        )
        advice = "Check again once the chains have converged."
        verdicts.append(Finding("convergence", "note", message, advice, tuple(unjudged)))
    if not judged:
        return verdicts
    proper = [each for each in judged if each.prior is not None]
    scope = "" if len(proper) == len(every) else " that could be judged"
    combined = list(_combined(judged))
    # The data do inform a parameter that they tie to others, even if alone it keeps its prior.
    apart = [each for each in proper if not any(each.name in tie.subjects for tie in combined)]
    for check, results, message in (
        ("uninformed", _uninformed(apart), f"The data inform every parameter{scope}."),
        ("bound", _on_bounds(proper), f"No parameter{scope} presses on a bound of its prior."),
        ("combination", combined, f"No parameter{scope} is known only in combination."),
    ):
        verdicts += list(results) or [Finding(check, "passed", message)]
    return verdicts


def _uninformed(marginals: list[_Marginal]) -> Iterator[Finding]:
    distances = {
        each.name: scipy.stats.ks_2samp(each.posterior, each.prior, method="asymp").statistic
        for each in marginals
        if each.width > _UNINFORMED_WIDTH
    }
    if names := [name for name, distance in distances.items() if distance < _UNINFORMED_DISTANCE]:
        one = len(names) == 1
        yield Finding(
            "uninformed",
            "warning",
            f"The data did not inform {in_words(names)}: "
            f"{'its posterior is its prior' if one else 'their posteriors are their priors'}, or nearly.",
            f"Report {'it as an assumption' if one else 'them as assumptions'}, not as estimated, "
            "and fit again at other values to see whether your conclusions depend on that.",
            tuple(names),
            float(min(distances[name] for name in names)),
        )


def _on_bounds(marginals: list[_Marginal]) -> Iterator[Finding]:
    chosen, natural = {}, {}
    for each in marginals:
        assert each.prior is not None
        for side, bound in zip(("lower", "upper"), each.support, strict=True):
            if not np.isfinite(bound):
                continue
            distance = np.abs(each.posterior - bound)
            crowd = float(np.mean(distance <= np.quantile(np.abs(each.prior - bound), _EDGE)))
            nearest, median = np.quantile(distance, [0.05, 0.5])
            if crowd >= _CROWDED_EDGE and nearest <= _TOUCHING * median:
                if bound == 0:
                    natural[each.name] = crowd
                else:
                    chosen[each.name] = (f"{each.name} ({side}, {bound:,.6g})", crowd)
    if chosen:
        texts, crowds = zip(*chosen.values(), strict=True)
        yield Finding(
            "bound",
            "warning",
            f"The posterior presses on a bound of the prior for {in_words(texts)}, so the bound "
            "sets the estimate as much as the data do.",
            "Widen the prior and fit again. If the bound is a known fact, doubt the model.",
            tuple(chosen),
            max(crowds),
        )
    if natural:
        yield Finding(
            "bound",
            "note",
            f"The data cannot tell {in_words(natural)} from 0.",
            "Quote only an upper limit. If the model makes sense with 0 there, that simpler one may "
            "fit as well; be.compare or be.backtest can tell.",
            tuple(natural),
            max(natural.values()),
        )


def _combined(marginals: list[_Marginal]) -> Iterator[Finding]:
    """Parameters that stay loose alone, though a few others all but fix them."""
    if len(marginals) < 2:
        return
    correlation = np.corrcoef([each.scaled(each.posterior) for each in marginals])
    groups: list[set[int]] = []
    shares: dict[int, float] = {}
    for own, each in enumerate(marginals):
        if each.width < _LOOSE_WIDTH:
            continue
        partners, explained = _best_predictors(correlation, own)
        if explained >= _EXPLAINED:
            group, shares[own] = {own, *partners}, explained
            group = group.union(*(other for other in groups if other & group))
            groups = [other for other in groups if not other & group] + [group]
    for group in groups:
        names = tuple(marginals[i].name for i in sorted(group))
        advice = (
            "Do not quote them one by one; quote what follows from them together, such as a "
            "forecast, or fix one from other evidence."
        )
        if all(marginals[i].prior is None for i in group):
            advice += (
                " Their priors are flat, so the posterior may have no end, which no sampler can "
                "explore. Give them proper priors before you try any other remedy."
            )
        yield Finding(
            "combination",
            "warning",
            f"The data pin down {in_words(names)} only in combination: a change in one is made up "
            "for by the rest.",
            advice,
            names,
            max(shares.get(i, 0.0) for i in group),
        )


def _best_predictors(correlation: np.ndarray, own: int) -> tuple[list[int], float]:
    """Forward selection: the fewest others that explain most of one variance, and the share."""
    remaining, partners = correlation.copy(), list[int]()
    while len(partners) < min(_MAX_PARTNERS, len(remaining) - 1):
        gains = remaining[own] ** 2 / np.maximum(remaining.diagonal(), 1e-12)
        gains[[own, *partners]] = -1.0
        partners.append(best := int(gains.argmax()))
        remaining -= np.outer(remaining[best], remaining[best]) / max(remaining[best, best], 1e-12)
        if 1 - remaining[own, own] >= _EXPLAINED:
            break
    return partners, float(1 - remaining[own, own])
