"""`Plan`: what `be.optimise` chose, and how it fares on draws that the search did not see."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayesepi._types import AxesArgument, Panels
from bayesepi.parameters.scenarios import Changes
from bayesepi.workflow.scenarios.levers import in_words


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What `be.optimise` returns.

    Args:
        values: The chosen value of each lever.
        changes: The scenario at those values, for `fit.forecast` and the like.
        cost: Its mean cost, on draws that the search did not see.
        probability: The share of those draws that meet the requirement; None without one.
        error: The Monte Carlo standard error of that share.
        required: The probability that was asked for.
        met: Whether each of those draws meets it, over chain and draw.
        tried: Each plan that the search tried: its levers, and its `cost` and `risk` on a few draws.
        doubts: What `be.optimise` warned of.

    >>> import bayesepi as be
    >>> plan = be.optimise(
    ...     fit, 30, {"cut": (0, 0.9)}, lambda cut: {"beta": be.Scale(1 - cut, start="1978-01-23")},
    ...     lambda cut: cut, lambda curves: curves["I"].max("date") < 150, progress=False)
    >>> plan
    Plan: cut = 0.3..., at a cost of 0.3...
    It meets the requirement with probability ...% (90% was required)...
    """

    values: dict[str, float]
    changes: Changes
    cost: float
    probability: float | None
    error: float | None
    required: float | None
    met: xr.DataArray | None
    tried: pd.DataFrame
    doubts: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [f"Plan: {in_words(self.values)}, at a cost of {self.cost:,.5g}."]
        if self.met is not None:
            lines.append(
                f"It meets the requirement with probability {self.probability:.1%} "
                f"({100 * (self.required or 0):g}% was required), on {self.met.size:,} draws that the "
                f"search did not see. The Monte Carlo error is {self.error:.1%}."
            )
        return "\n".join([*lines, *self.doubts])

    def plot(self, ax: AxesArgument = None) -> Panels:
        """Cost against risk for the plans that were tried; without a requirement, against each lever.

        Args:
            ax: Axes to draw on, one for each panel. By default it makes a figure.

        >>> import bayesepi as be
        >>> plan = be.optimise(
        ...     fit, 30, {"cut": (0, 0.9)}, lambda cut: {"beta": be.Scale(1 - cut, start="1978-01-23")},
        ...     lambda cut, curves: 1000 * cut**2 + curves["I"].max("date"), progress=False)
        >>> plan.plot().get_xlabel()
        'cut'
        """
        from bayesepi.reporting import plan_plots

        if self.probability is None or self.required is None:
            return plan_plots.cost_by_lever(self.tried, self.values, self.cost, ax)
        chosen = (1 - self.probability, self.cost, in_words(self.values))
        return plan_plots.cost_against_risk(self.tried, chosen, 1 - self.required, ax)
