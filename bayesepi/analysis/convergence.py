"""The table of a posterior, and whether its chains have converged."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import require_fraction

# The limits of Vehtari et al. 2021, doi:10.1214/20-BA1221.
MOST_R_HAT = 1.01
LEAST_ESS = 400
# A stray divergence in thousands of draws moves no estimate.
MOST_DIVERGING = 0.005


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
        for name, x in scalars(dataset)
    }
    columns = ["mean", "sd", f"{100 * levels[0]:g}%", "median", f"{100 * levels[2]:g}%"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def mixing_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Effective sample sizes and rank-normalised split R-hat, from ArviZ. NaN with too few draws."""
    import arviz

    names, draws = zip(*scalars(dataset), strict=True)
    table = pd.DataFrame(np.nan, list(names), ["ess_bulk", "ess_tail", "r_hat"])
    if dataset.sizes["draw"] < 8:
        return table
    numbers = np.stack(draws, axis=-1)
    if len(numbers) == 1:  # R-hat needs two chains, so one is compared with its own second half.
        numbers = numbers[:, : numbers.shape[1] // 2 * 2].reshape(2, -1, len(names))
    stacked = xr.Dataset({"x": (("chain", "draw", "number"), numbers)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A chain that never moved has no variance.
        table["ess_bulk"] = arviz.ess(stacked, method="bulk")["x"].to_numpy()
        table["ess_tail"] = arviz.ess(stacked, method="tail", prob=(0.05, 0.95))["x"].to_numpy()
        table["r_hat"] = arviz.rhat(stacked)["x"].to_numpy()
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

    @classmethod
    def of(cls, mixing: pd.DataFrame, stats: xr.Dataset) -> "Convergence":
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
        )

    @property
    def converged(self) -> bool:
        return self.r_hat <= MOST_R_HAT and self.ess >= LEAST_ESS

    def __str__(self) -> str:
        if self.converged:
            text = (
                f"The chains have converged: R-hat is at most {self.r_hat:.3f}, with at least "
                f"{self.ess:,.0f} effective draws."
            )
        else:
            faults = []
            if self.r_hat > MOST_R_HAT:
                faults.append(
                    f"the chains disagree about {self.r_hat_of} (R-hat {self.r_hat:.3f}, above {MOST_R_HAT})"
                )
            if self.ess < LEAST_ESS:
                faults.append(
                    f"{self.ess_of} has only {self.ess:,.0f} effective draws (fewer than {LEAST_ESS})"
                )
            text = (
                f"The fit has not converged: {' and '.join(faults)}. Do not rely on its intervals. "
                "Use NUTS with more draws, or narrow the priors of parameters that the data "
                "cannot tell apart."
            )
        if self.divergences:
            text += (
                f" {self.divergences:,} of {self.draws:,} draws diverged, so a narrow part of the "
                "posterior may be missed; raise target_accept."
            )
        return text
