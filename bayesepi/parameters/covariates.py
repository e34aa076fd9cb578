"""`be.Covariates`: a regression on a dated table, which stands for a `be.Derived`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesepi import _arrays as arrays
from bayesepi._errors import InputError, listed, require_choice, unknown_name
from bayesepi._types import ParameterLike
from bayesepi.compiler.from_pytensor import tabulate
from bayesepi.parameters.covariate_tables import dated_columns
from bayesepi.parameters.spec import LINKS, Derived, Shared, derived_from_table
from bayesepi.parameters.term import safe_name


@dataclass(eq=False)
class Covariates:
    """A parameter that follows a dated table: link(value) = link(base) + sum of effect x column.

    The posterior holds `<name>_base` and, for each column, `<name>_effect_<column>`. A scenario
    can change any of those, or a column by its own name. Each value of the table holds from its date
    until the next, and a forecast that holds the last one says so.

    Args:
        table: Numbers by date or time, with a column for each covariate: a DataFrame, a named
            Series, or a dict of Series. One that differs by stratum is a DataFrame in the dict, with
            a column for each label.
        base: The value where every column is 0: anything that a parameter can be.
        effect: The change on the link's scale for one unit of a column: a prior or a number for
            each alike, or a dict of them by column. The default is normal around 0, with an sd of 1
            over the column's largest size. The "identity" link has no default.
        link: "log" for a rate, "logit" for a share, or "identity".

    >>> import pandas as pd
    >>> import bayesepi as be
    >>> table = pd.DataFrame({"closed": [0, 0, 1]}, pd.date_range("2020-01-01", periods=3))
    >>> beta = Covariates(table, base=0.5, effect=-0.1, link="identity")
    >>> params = {"beta": beta, "gamma": 0.2, "N": 1e6, "I0": 100}
    >>> run = be.simulate(be.models.sir(), params, days=3, start="2020-01-01")
    >>> run["infections"].values.round().tolist()
    [0.0, 58.0, 79.0, 81.0]
    """

    table: pd.DataFrame | pd.Series | Mapping[str, pd.Series | pd.DataFrame]
    base: ParameterLike
    effect: ParameterLike | Mapping[str, ParameterLike] | None = None
    link: str = "log"

    def __post_init__(self) -> None:
        require_choice("link", self.link, LINKS)
        self.table = dated_columns(self.table)
        if self.effect is None and self.link == "identity":
            raise InputError(
                "With link='identity', an effect is in the parameter's own units, so it has no "
                "default. Give effect=, such as pm.Normal.dist(0, 0.1)."
            )
        if isinstance(self.effect, pd.Series):
            self.effect = self.effect.to_dict()
        if isinstance(self.effect, Mapping):
            for column in self.effect:
                if column not in self.table:
                    raise unknown_name("column of the covariates called", column, self.table)
            if lacking := [column for column in self.table if column not in self.effect]:
                raise InputError(
                    f"effect= has nothing for {listed(lacking)}. Give each column a prior or a "
                    "number, or leave it out of the table."
                )


def effect_name(name: str, column: str) -> str:
    return safe_name(f"{name}_effect_{column}")


def usual_sd(column: pd.Series | pd.DataFrame) -> float:
    """That of an effect by which the column's largest value moves the link by about 1."""
    return float(f"{1 / (np.abs(column.to_numpy()).max() or 1):.1g}")


def as_derived(given: Covariates, name: str) -> Derived:
    """What it stands for as the parameter `name`."""
    own: dict[str, Any] = {f"{name}_base": given.base}
    for column, numbers in given.table.items():
        effect = given.effect[column] if isinstance(given.effect, Mapping) else given.effect
        effect = pm.Normal.dist(0, usual_sd(numbers)) if effect is None else effect
        own[effect_name(name, column)] = effect
        # Shared, so that a parameter without strata can read it too.
        own[column] = Shared(numbers) if numbers.ndim == 1 else numbers
    if len(own) <= 2 * len(given.table):
        raise InputError(
            f"A column of the covariates has the name of the base or an effect of {name!r}. Rename it."
        )
    base, *rest = inputs = [pt.dscalar() for _ in own]
    first, *others = (effect * x for effect, x in zip(rest[::2], rest[1::2], strict=True))
    total = sum(others, first)
    if given.link == "log":  # As a product, so that a scenario may set the base to 0.
        value = base * pt.exp(total)
    else:
        value = arrays.from_link(arrays.to_link(base, given.link) + total, given.link)
    return derived_from_table(list(own), tabulate(inputs, [value]), own)
