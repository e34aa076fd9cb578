"""The bundled tables, public as `be.datasets`. data/README.md gives their sources."""

from pathlib import Path

import pandas as pd

from bayesepi._errors import unknown_name


def _table(name: str) -> pd.DataFrame:
    here = Path(__file__).parent
    # The wheel holds the checkout's data/ folder as io/bundled/.
    folder = here / "bundled" if (here / "bundled").is_dir() else here.parents[1] / "data"
    table = pd.read_csv(folder / f"{name}.csv", index_col="date", parse_dates=True)
    return table.set_axis(table.index.as_unit("ns"))


def boarding_school() -> pd.DataFrame:
    """Pupils `in_bed` with influenza at a school of 763 (British Medical Journal 1978;1:587).

    >>> int(boarding_school()["in_bed"].max())
    298
    """
    return _table("boarding_school")


def china_national() -> pd.DataFrame:
    """China's running totals of `confirmed`, `recovered` and `deaths` (JHU CSSE, CC BY 4.0).

    >>> int(china_national().loc["2020-01-22", "confirmed"])
    548
    """
    return _table("china_national")


def china_regions(region: str | None = None) -> pd.DataFrame:
    """`new` and `cumulative` COVID-19 cases by `region`, or in one region (Wei et al. 2020).

    Args:
        region: "wuhan", "hubei_ex_wuhan" or "china_ex_hubei". By default all three, in one long
            table.

    >>> int(china_regions("wuhan")["cumulative"].iloc[-1])
    20630
    """
    table = _table("china_regions")
    if region is None:
        return table
    if region not in set(table["region"]):
        raise unknown_name("region", region, table["region"].unique())
    return table[table["region"] == region]
