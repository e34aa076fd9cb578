"""Weekly admissions in many locations at once. See docs/respiratory.md."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayesepi as be
from bayesepi._errors import InputError, listed, warn
from bayesepi._random import stream
from bayesepi.observations.not_counts import never_falls
from bayesepi.recipes import false_zeros, history, revisions
from bayesepi.recipes.history import History
from bayesepi.recipes.weekly_counts import total_column
from bayesepi.recipes.weekly_sirs import WEEKS_FITTED, WeeklySirs

_WEEKS_REMEMBERED = 5 * 52
# In standard deviations, and as a ratio: a last report that is beyond both is named in a warning.
_SUSPECT, _SUSPECT_RATIO = 5, 2
_SUSPECT_IN_ALL = 3
# Enough for a season's peak. More would squeeze the forecast out of its plot.
_WEEKS_SHOWN = 53


def forecast(
    table: pd.DataFrame,
    population: pd.Series,
    vintages: Sequence[pd.DataFrame],
    weeks: int,
    seed: int,
    completeness: float,
    calendar: tuple[pd.Timestamp | None, pd.Timestamp | None],
    **sampling: Any,
) -> "be.Forecast":
    """`table` has a row for every week. `calendar` is the season's crest and the holiday."""
    total = total_column(table, population)
    counts = table.drop(columns=[] if total is None else [total]).iloc[-_WEEKS_REMEMBERED:]
    counts = false_zeros.as_missing(counts)
    if counts.iloc[-WEEKS_FITTED:].isna().all(axis=None):
        raise InputError(
            f"The table's last {WEEKS_FITTED} weeks have no counts. Leave those rows out."
        )
    # The model starts a week before the first that it is fitted to.
    counts = counts.reindex(
        pd.date_range(end=table.index[-1], periods=max(len(counts), WEEKS_FITTED + 1), freq="7D")
    )
    dates = pd.date_range(counts.index[0], periods=len(counts) + weeks, freq="7D", name="date")
    revision, of_revision = revisions.expected(counts, vintages, completeness)
    final = counts * np.exp(revision)
    past = history.learn(
        final.to_numpy(),
        (1 / (counts + 0.5) + of_revision).to_numpy(),
        population[counts.columns].to_numpy(float),
        dates,
        *calendar,
    )
    _warn_of_the_last_weeks(counts, past)

    def weekly(values: Any) -> pd.DataFrame:
        return pd.DataFrame(values, counts.index, counts.columns).reindex(dates, fill_value=0.0)

    sirs = WeeklySirs(
        counts,
        past,
        completeness=np.exp(past.reporting[:, None] - weekly(revision)),
        overdispersion=weekly(of_revision + past.doubt) + past.overdispersion,
    )
    parts = sirs.forecasts(seed, **sampling)
    last = _final_counts(final.iloc[-1:], of_revision.iloc[-1:], parts[0].draws.coords, seed)
    # A change measured from a false zero, or from a total that includes one, would be a sure rise.
    unreported = [
        name for name in counts if pd.isna(counts[name].iloc[-1]) and table[name].iloc[-1] == 0
    ]
    if unreported:
        table = table.copy()
        table.loc[table.index[-1], unreported + [total] * (total is not None)] = np.nan
    return _joined(parts, last, table, total)


def _final_counts(
    final: pd.DataFrame, variance: pd.DataFrame, coords: Any, seed: int
) -> xr.Dataset:
    """Draws of what the last week's counts will be revised to, from which a hub measures change."""
    labels = {dim: coords[dim].to_numpy() for dim in ("chain", "draw")}
    labels |= {"date": final.index, "location": final.columns}
    noise = stream(seed, "revisions").standard_normal([len(each) for each in labels.values()])
    counts = (final.to_numpy() * np.exp(np.sqrt(variance.to_numpy()) * noise)).round()
    return xr.DataArray(counts, labels).to_dataset(name="value")


def _warn_of_the_last_weeks(counts: pd.DataFrame, past: History) -> None:
    last = counts.iloc[-1]
    if last.isna().all():
        warn(
            f"The counts end on {counts.dropna(how='all').index[-1]:%Y-%m-%d}, but the forecast begins after "
            f"the table's last row, {counts.index[-1]:%Y-%m-%d}. To begin sooner, leave out the empty rows."
        )
    before = past.level[-2]
    ratio = (last + 5) / (before + 5)
    is_far = (past.surprise[-1] > _SUSPECT) & (np.abs(np.log(ratio)) > np.log(_SUSPECT_RATIO))
    if is_far.any():
        named = [f"{name}: {last[name]:,.0f}" for name in last.index[is_far]]
        warn(
            f"On {counts.index[-1]:%Y-%m-%d}, some counts are far from what the weeks before and the "
            f"other locations imply ({listed(named)}). They were given less weight. If one is an error, "
            "set it to NaN; if it is real, that forecast is too cautious."
        )
    if totals := [name for name in counts if any(never_falls("", counts[[name]]))]:
        warn(
            f"{listed(totals)} hardly ever falls. If it is a running total, give its weekly changes."
        )
    if past.common_surprise > _SUSPECT_IN_ALL:
        warn(
            f"On {counts.index[-1]:%Y-%m-%d}, the counts jump or fall in most locations at once, far beyond "
            "the usual. The forecast takes that as real. If the week is incomplete or wrong, set it to NaN."
        )
    if silent := list(counts.columns[counts.iloc[-WEEKS_FITTED:].isna().all()]):
        warn(
            f"{listed(silent)} has no count in the last {WEEKS_FITTED} weeks, so its forecast rests on "
            "older ones and on the other locations, and is very wide."
        )


def _joined(
    parts: list["be.Forecast"], last: xr.Dataset, table: pd.DataFrame, total: Any
) -> "be.Forecast":
    """All the table's locations in its order, with a total as the sum of each draw."""

    def whole(datasets: list[xr.Dataset]) -> xr.Dataset:
        joined = xr.concat(
            [each.rename(dict.fromkeys(each, "value")) for each in datasets], "location"
        )
        if total is not None:
            added = joined.sum("location", skipna=False).expand_dims(location=[total])
            joined = xr.concat([joined, added], "location")
        return joined.sel(location=list(table.columns)).transpose(..., "date", "location")

    observed = xr.DataArray(
        table.iloc[-_WEEKS_SHOWN:].rename_axis(index="date", columns="location")
    )
    return replace(
        parts[0],
        draws=whole([each.draws for each in parts]),
        expected=whole([each.expected for each in parts]),
        observed=observed.to_dataset(name="value"),
        origin=table.index[-1],
        columns={"value": next(iter(parts[0].columns.values()))},
        completed=whole([last]),
        history=lambda: whole([each.history() for each in parts if each.history]),
    )
