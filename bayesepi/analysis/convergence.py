"""The table of a posterior, and whether its chains have converged."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import require_fraction
from bayesepi.analysis.mixing import diagnostics

# The limits of Vehtari et al. 2021, doi:10.1214/20-BA1221.
MAX_R_HAT = 1.01
MIN_ESS = 400
# A stray divergence in thousands of draws moves no estimate.
MAX_DIVERGING = 0.005
_UNKNOWNS_AT_ONCE = 16  # The diagnostics take several copies of their draws.

RUN_LONGER = "Raise draws= and tune=, or use sampler='nuts'."


def scalars(dataset: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Each single number's draws over (chain, draw), named like `beta` or `beta[child]`."""
    for name, variable in dataset.data_vars.items():
        variable = variable.transpose("chain", "draw", ...)
        labels = [variable.indexes[dim].astype(str) for dim in variable.dims[2:]]
        numbers = variable.to_numpy()
        for cell in np.ndindex(numbers.shape[2:]):
            strata = ", ".join(own[i] for own, i in zip(labels, cell, strict=True))
            yield f"{name}[{strata}]" if cell else str(name), numbers[:, :, *cell]


def interval_table(dataset: xr.Dataset, level: float = 0.95) -> pd.DataFrame:
    """Mean, sd, median and the central interval of every number."""
    require_fraction("level", level)
    levels = [(1 - level) / 2, 0.5, (1 + level) / 2]
    rows = {
        name: [x.mean(), x.std(ddof=min(x.size - 1, 1)), *np.quantile(x, levels)]
        if np.ptp(x) != 0
        else [x.flat[0], 0.0, *[x.flat[0]] * 3]  # Sums would leave rounding error in a constant.
        for name, x in scalars(dataset)
    }
    columns = ["mean", "sd", f"{100 * levels[0]:g}%", "median", f"{100 * levels[2]:g}%"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def standardised_within(dataset: xr.Dataset, groups: np.ndarray) -> xr.Dataset:
    """Each draw less its group's mean over all chains, in that group's standard deviations.

    Fits at different assumed values differ on purpose, which says nothing of how the chains mix.
    """
    parts = (dataset.isel(draw=groups == group) for group in np.unique(groups))
    over = ("chain", "draw")
    with np.errstate(invalid="ignore", divide="ignore"):
        return xr.concat([(part - part.mean(over)) / part.std(over) for part in parts], "draw")


def mixing_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Effective sample sizes and rank-normalised split R-hat. NaN with too few draws."""
    names, draws = zip(*scalars(dataset), strict=True)
    table = pd.DataFrame(np.nan, list(names), ["ess_bulk", "ess_tail", "r_hat"])
    if dataset.sizes["draw"] < 8:
        return table
    numbers = np.stack(draws).astype(float)
    if dataset.sizes["chain"] == 1:  # R-hat needs two chains, so its halves stand for them.
        numbers = numbers[..., : numbers.shape[2] // 2 * 2].reshape(len(names), 2, -1)
    for first in range(0, len(names), _UNKNOWNS_AT_ONCE):
        rows = slice(first, first + _UNKNOWNS_AT_ONCE)
        table.iloc[rows] = diagnostics(numbers[rows])
    return table


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and bulk effective sample size, whose they are, and the divergences.

    >>> fit.convergence.converged
    True
    """

    r_hat: float
    r_hat_of: str
    ess: float
    ess_of: str
    divergences: int
    draws: int
    # What to do if it has not converged.
    advice: str = field(default=RUN_LONGER, repr=False)
    # Those of the two names that the summary leaves out unless it is asked.
    latent: frozenset[str] = field(default=frozenset(), repr=False)

    @classmethod
    def of(cls, mixing: pd.DataFrame, stats: xr.Dataset, advice: str = RUN_LONGER) -> "Convergence":
        """The worst of a table of diagnostics.

        Args:
            mixing: The columns `r_hat` and `ess_bulk`, with a row for each unknown.
            stats: The group `sample_stats`.
            advice: What to do if it has not converged.
        """
        r_hat, ess = mixing["r_hat"].fillna(np.inf), mixing["ess_bulk"].fillna(0.0)
        divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
        draws = stats.sizes["chain"] * stats.sizes["draw"]
        return cls(
            float(r_hat.max()),
            str(r_hat.idxmax()),
            float(ess.min()),
            str(ess.idxmin()),
            divergences,
            draws,
            advice,
        )

    @property
    def converged(self) -> bool:
        return self.r_hat <= MAX_R_HAT and self.ess >= MIN_ESS

    @property
    def cited_r_hat(self) -> str:
        """To three decimals, or as many as show that it is above the limit."""
        over = (n for n in range(3, 9) if round(self.r_hat, n) > MAX_R_HAT)
        return f"{self.r_hat:.{next(over, 3)}f}"

    @property
    def where_to_look(self) -> str:
        """A sentence to append if a warning cites a row that the usual summary lacks."""
        at_fault = [self.r_hat_of] * (self.r_hat > MAX_R_HAT) + [self.ess_of] * (self.ess < MIN_ESS)
        if not (hidden := [name for name in dict.fromkeys(at_fault) if name in self.latent]):
            return ""
        return (
            f" The table of estimates leaves out {' and '.join(hidden)}: see "
            "fit.summary(latent=True)."
        )

    def __str__(self) -> str:
        if self.converged:
            text = (
                f"The chains have converged: R-hat is at most {self.r_hat:.3f}, with at least "
                f"{self.ess:,.0f} effective draws."
            )
        else:
            faults = []
            if self.r_hat > MAX_R_HAT:
                faults.append(
                    f"the chains disagree about {self.r_hat_of} (R-hat {self.cited_r_hat}, above {MAX_R_HAT})"
                )
            if self.ess < MIN_ESS:
                faults.append(
                    f"{self.ess_of} has only {self.ess:,.0f} effective draws (fewer than {MIN_ESS})"
                )
            text = (
                f"The fit has not converged: {' and '.join(faults)}. Do not rely on its intervals."
                f"{self.where_to_look} {self.advice}"
            )
        if self.divergences:
            text += f" {self.diverged}"
        return text

    @property
    def diverges_often(self) -> bool:
        return self.divergences > MAX_DIVERGING * self.draws

    @property
    def diverged(self) -> str:
        """The divergences in a sentence."""
        effect = "so a narrow part of the posterior may be missed"
        effect = effect if self.diverges_often else "which is a small share"
        return f"{self.divergences:,} of {self.draws:,} draws diverged, {effect}."
