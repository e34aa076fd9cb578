"""What the three studies share: their options, and the files that they write."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be


@dataclass(frozen=True)
class Options:
    """Settings of `be.fit` that override a study's protocol, where they are not None."""

    sampler: str | None = None
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    seed: int | None = None
    progress: bool | None = None

    def over(self, **protocol: Any) -> dict[str, Any]:
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return {"seed": 1, **protocol, **{name: x for name, x in given.items() if x is not None}}


class Comparison:
    """The rows of `comparison.csv`. `lower` and `upper` are a 95% interval."""

    def __init__(self) -> None:
        self._rows: dict[str, list[Any]] = {}

    def add(
        self, quantity: str, published: Any, reproduced: Any, lower: Any = None, upper: Any = None
    ) -> None:
        self._rows[quantity] = [published, reproduced, lower, upper]

    def add_draws(self, quantity: str, published: Any, draws: Any) -> None:
        """A row with the median and the interval of some draws."""
        self.add(quantity, published, *np.nanquantile(draws, [0.5, 0.025, 0.975]))

    def table(self) -> pd.DataFrame:
        columns = ["published", "reproduced", "lower", "upper"]
        table = pd.DataFrame.from_dict(self._rows, orient="index", columns=columns, dtype=float)
        return table.rename_axis("quantity")

    def write(self, folder: Path) -> pd.DataFrame:
        rounded = self.table().map(lambda x: float(f"{x:.6g}"))
        be.write(rounded, folder / "comparison.csv")
        return self.table()


def print_table(title: str, header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    print(f"\n{title}\n{pd.DataFrame(list(rows), columns=list(header)).to_string(index=False)}")
