"""The SEIR+CAQ study's results beside the paper's, as tables and as rows of `comparison.csv`."""

import warnings
from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.studies.common import Comparison
from bayesepi.studies.seir_caq_paper import (
    FIRST_END,
    HORIZON,
    PUBLISHED_PEAKS,
    PUBLISHED_TOTAL,
    REGIONS,
    SECOND_END,
    TABLE_3,
    biases,
    cumulative,
)

# By the run's label, the region and the last date fitted. The protocol's label is empty.
Fits = Mapping[tuple[str, str, str], be.Fit]
Means = Mapping[tuple[str, str, str], pd.DataFrame]
LABELS = {"": "Protocol", "nuts": "NUTS", "negative_binomial": "NUTS, negative binomial"}
# Two right samplers are further apart than this, in any of 60 means, once in 250 runs.
_MAX_ERRORS_APART = 4
# The limits of Vehtari et al. 2021, for the verdict to quote. `fit.convergence` does the judging.
_MAX_R_HAT, _MIN_ESS = 1.01, 400


class Results:
    """`leading` tables and the `verdict` answer the reader's question; `further` tables support it."""

    def __init__(self, fits: Fits, means: Means) -> None:
        self._fits, self.comparison = fits, Comparison()
        bias, totals, peaks = self._biases(), *self._forecasts()
        self.leading = {
            "Table 3: BIAS in %, mean ± sd (range)": bias[
                ["Region", "Window", "Paper", "Protocol"]
            ],
            f"Total cases on {HORIZON}, fitted to {SECOND_END}": totals,
        }
        self.further = {
            "Table 3 by the other methods": bias.drop(columns=["Paper", "Protocol"]),
            f"Peak of daily cases, fitted to {SECOND_END}": peaks,
            "Largest R-hat, and fewest effective draws": self._mixing(),
            f"Posterior mean (sd) outside Hubei, to {FIRST_END}": self._parameters(),
        }
        self.verdict = [self._on_convergence(means), self._on_the_paper()]

    def _biases(self) -> pd.DataFrame:
        rows = []
        for region, title in REGIONS.items():
            by_label = {
                label: biases(self._fits[label, region, FIRST_END], region) for label in LABELS
            }
            for window, published in TABLE_3[region].items():
                cells = [published]
                for label in LABELS:
                    ours, name = by_label[label][window], _named(f"{window}_bias", region, label)
                    self.comparison.add(
                        name, published[0], ours["mean"], ours["lower"], ours["upper"]
                    )
                    cells.append((ours["mean"], ours["sd"], ours["min"], ours["max"]))
                texts = ("{:.1f} ± {:.1f} ({:.1f} to {:.1f})".format(*x) for x in cells)
                rows.append([title, window, *texts])
        return pd.DataFrame(rows, columns=["Region", "Window", "Paper", *LABELS.values()])

    def _forecasts(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        totals = [["Paper", f"{PUBLISHED_TOTAL:,}", ""]]
        peaks = [["Paper", "02-01 or 02-02", "02-01 or 02-02", "02-09"]]
        days, rng = (
            (pd.Timestamp(HORIZON) - pd.Timestamp(SECOND_END)).days,
            np.random.default_rng(0),
        )
        for label, title in LABELS.items():
            parts = []
            peaks.append([title])
            for region in REGIONS:
                fit = self._fits[label, region, SECOND_END]
                # The regions are fitted apart with one seed, so their draws are paired at random.
                last = cumulative(fit, region, HORIZON)[..., -1]
                parts.append(rng.permutation(last.to_numpy().ravel()))
                day = (fit.peak("confirmed", days)["date"] - np.datetime64("2020-01-31")).dt.days
                name = _named("peak_day_of_february", region, label)
                self.comparison.add_draws(name, PUBLISHED_PEAKS[region], day)
                date = pd.Timestamp("2020-01-31") + pd.Timedelta(days=round(float(day.median())))
                peaks[-1].append(f"{date:%m-%d}")
            total = np.sum([draws[: min(map(len, parts))] for draws in parts], axis=0)
            self.comparison.add_draws(_named("total", HORIZON, label), PUBLISHED_TOTAL, total)
            median, low, high = np.quantile(total, [0.5, 0.025, 0.975])
            totals.append([title, f"{median:,.0f}", f"{low:,.0f} to {high:,.0f}"])
        return (
            pd.DataFrame(totals, columns=["", "Total", "95% interval"]),
            pd.DataFrame(peaks, columns=["", *REGIONS.values()]),
        )

    def _mixing(self) -> pd.DataFrame:
        rows = []
        for (region, title), until in product(REGIONS.items(), (FIRST_END, SECOND_END)):
            rows.append([title, until])
            for label in LABELS:
                state = self._fits[label, region, until].convergence
                flaw = "not converged" if not state.converged else "diverges" * state.diverges_often
                rows[-1].append(f"{state.r_hat:.3f}, {flaw or format(state.ess, ',.0f')}")
                self.comparison.add(_named("r_hat", f"{region}/{until}", label), None, state.r_hat)
                self.comparison.add(_named("ess", f"{region}/{until}", label), None, state.ess)
        return pd.DataFrame(rows, columns=["Region", "Fitted to", *LABELS.values()])

    def _parameters(self) -> pd.DataFrame:
        rows = []
        for name in ("S0", "E0", "beta", "rho", "phi"):
            rows.append([name])
            for label in LABELS:
                draws = self._fits[label, "china_ex_hubei", FIRST_END].posterior[name]
                mean, sd = float(draws.mean()), float(draws.std())
                rows[-1].append(f"{mean:,.0f} ({sd:,.0f})" if sd > 10 else f"{mean:.3g} ({sd:.2g})")
                self.comparison.add_draws(_named(name, "china_ex_hubei", label), None, draws)
        return pd.DataFrame(rows, columns=["", *LABELS.values()])

    def _on_convergence(self, means: Means) -> str:
        keys = list(product(REGIONS, (FIRST_END, SECOND_END)))
        states = [self._fits["", *key].convergence for key in keys]
        apart = max(_errors_apart(means["", *key], means["nuts", *key]) for key in keys)
        self.comparison.add("monte_carlo_errors_from_nuts", None, apart)
        r_hat, ess = max(each.r_hat for each in states), min(each.ess for each in states)
        if failed := sum(not each.converged for each in states):
            return (
                f"The protocol has not converged in {failed} of its {len(states)} fits: R-hat "
                f"reaches {r_hat:.2f} (it should be at most {_MAX_R_HAT}) and effective draws fall "
                f"to {ess:,.0f} (they should be at least {_MIN_ESS}). Do not rely on its figures."
            )
        text = (
            f"All {len(states)} fits of the protocol have converged: R-hat is at most {r_hat:.3f}, "
            f"with at least {ess:,.0f} effective draws."
        )
        if not all(self._fits["nuts", *key].convergence.converged for key in keys):
            return f"{text} NUTS has not converged in every fit, so it cannot confirm them."
        return (
            f"{text} They {'agree' if apart <= _MAX_ERRORS_APART else 'do not agree'} with NUTS: "
            f"posterior means differ by up to {apart:.1f} Monte Carlo errors."
        )

    def _on_the_paper(self) -> str:
        table = self.comparison.table()
        fit, forecast = (table.filter(regex=f"^{w}_bias/", axis=0) for w in ("fit", "forecast"))
        as_good = [int((x["reproduced"].round(1) <= x["published"]).sum()) for x in (fit, forecast)]
        _, _, low, high = table.loc[f"total/{HORIZON}"]
        place = (
            "above" if high < PUBLISHED_TOTAL else "below" if low > PUBLISHED_TOTAL else "within"
        )
        return (
            f"BIAS is as low as the paper's in {as_good[0]} of {len(fit)} regions for the fit, and "
            f"in {as_good[1]} for the forecast. The paper's total lies {place} the protocol's 95% "
            "interval."
        )


def _named(quantity: str, subject: str, label: str) -> str:
    return f"{label}/{quantity}/{subject}".lstrip("/")


def posterior_means(fit: be.Fit) -> pd.DataFrame:
    """Each parameter's `mean`, and its Monte Carlo standard `error`."""
    import arviz

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A chain that never moved has no variance.
        errors = arviz.mcse(fit.posterior, method="mean")
    return pd.DataFrame({"mean": fit.posterior.mean().to_pandas(), "error": errors.to_pandas()})


def _errors_apart(first: pd.DataFrame, second: pd.DataFrame) -> float:
    gaps = (first["mean"] - second["mean"]).abs()
    return float((gaps / np.hypot(first["error"], second["error"])).max())
