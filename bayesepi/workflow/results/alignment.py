"""Actual values and a forecast's draws, brought to the same strata and the same spans of days."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayesepi._errors import InputError, unknown_name
from bayesepi._random import stream
from bayesepi.io.reader import as_dated, numeric_column
from bayesepi.observations.aggregation import headings, label_texts, own_rows
from bayesepi.observations.detection_limits import censored_column, column_or_number
from bayesepi.observations.label_shares import with_absent_labels
from bayesepi.observations.unreported import on_its_rhythm, unreported
from bayesepi.timeline.moments import (
    Moment,
    Moments,
    are_dates,
    as_index,
    elapsed,
    format_date,
    gaps,
    moments_of,
    shifted,
    snapped,
    time_dim,
)
from bayesepi.timeline.rhythm import rhythm_of
from bayesepi.workflow.results.columns import Column, on_own_dates

# The names under which a column's limits and numbers tested lie beside its actual values.
_LIMIT, _TESTED = "the limit of {}", "the number tested for {}"


class Predicted(Protocol):
    """The parts of a `Forecast` that say what its draws cover."""

    @property
    def draws(self) -> xr.Dataset: ...
    @property
    def observed(self) -> xr.Dataset: ...
    @property
    def origin(self) -> Moment: ...
    @property
    def columns(self) -> Mapping[str, Column]: ...
    @property
    def label_columns(self) -> Sequence[str]: ...


def as_dataset(forecast: Predicted, actual: pd.DataFrame | pd.Series) -> xr.Dataset:
    """A table in the form of the fitted data, over date and the forecast's strata."""
    if isinstance(actual, pd.Series) and len(forecast.columns) == 1 and actual.name is None:
        actual = actual.rename(next(iter(forecast.columns)))
    dates = moments_of(forecast.draws)
    has_clock = are_dates(dates) and not dates.union(moments_of(forecast.observed)).is_normalized
    named = dict.fromkeys(kind.reported for kind in forecast.columns.values())
    reported = [name for name in named if name is not None and name in headings(actual)]
    table = as_dated(actual, forecast.label_columns, has_clock or None, reported)
    if are_dates(table.index) != are_dates(dates):
        raise InputError(
            f"The forecast lies over {time_dim(forecast.draws)}s, and the actual values do not. Give "
            "them in the form that was fitted."
        )
    table = table.set_axis(snapped(table.index, dates))
    if not (present := [column for column in forecast.columns if column in table]):
        raise unknown_name("column", next(iter(forecast.columns)), table.columns)
    arrays = []
    for column in present:
        rows, labels = own_rows(table, column, list(forecast.label_columns))
        rows = _by_date(forecast, column, rows, labels) if reported else rows
        if along := forecast.columns[column].along:
            rows = with_absent_labels(rows, column, along, labels)
        arrays += _as_forecast(forecast, column, rows)
    return xr.merge(arrays, join="outer")


def _by_date(
    forecast: Predicted, column: str, triangle: pd.DataFrame, labels: list[str]
) -> pd.DataFrame:
    """A row for each date and stratum. A count that is not yet final is missing."""
    kind = forecast.columns[column]
    rows = triangle[triangle[column].notna()]
    if kind.reported is None or kind.reported not in rows:
        return rows.groupby([rows.index, *labels]).first().reset_index(labels)
    totals = numeric_column(rows, column).groupby([rows.index, *(rows[x] for x in labels)]).sum()
    # A date without a row had no events.
    dates = moments_of(forecast.draws).union(rows.index.unique())
    dates = dates[(dates >= rows.index[0]) & (dates <= rows.index[-1])].rename(rows.index.name)
    grid = pd.MultiIndex.from_product([dates, *(rows[x].unique() for x in labels)])
    table = totals.reindex(grid if labels else dates, fill_value=0.0).to_frame()
    table = table.rename_axis([dates.name, *labels]).reset_index(labels)
    table.loc[elapsed(rows[kind.reported].max(), table.index) < kind.final_after, column] = np.nan
    return table


def _as_forecast(forecast: Predicted, column: str, table: pd.DataFrame) -> list[xr.DataArray]:
    """A column on its forecast's scale, and any numbers tested or limits that its draws must meet."""
    kind = forecast.columns[column]

    def labelled(values: Any) -> xr.DataArray:
        return _by_stratum(forecast, column, table.assign(**{column: np.asarray(values)}))

    if kind.below is not None:
        are_whole = bool((forecast.draws[column].fillna(0) % 1 == 0).all())
        limits = column_or_number(table, kind.below)
        values = labelled(censored_column(table, column, kind.below, are_whole))
        return [
            values,
            labelled(limits // 1 if are_whole else limits).rename(_LIMIT.format(column)),
        ]
    values = _by_stratum(forecast, column, table)
    is_counted = kind.unit != "share"
    if kind.along:
        along = kind.along if kind.along in values.dims else f"{kind.along}_group"
        tested = values.sum(along, min_count=1).broadcast_like(values)
    elif kind.of is None or (is_counted and not _has(table, kind.of)):
        return [values]
    else:
        tested = labelled(column_or_number(table, kind.of))
    if is_counted and not kind.tested:
        return [values]
    if is_counted:
        _require_as_many_tested(forecast, column, tested)
        return [values]
    return [
        (values / tested.where(tested > 0)).rename(column),
        tested.rename(_TESTED.format(column)),
    ]


def _has(table: pd.DataFrame, given: int | str) -> bool:
    return not isinstance(given, str) or given in table


def _require_as_many_tested(forecast: Predicted, column: str, tested: xr.DataArray) -> None:
    assumed = {pair[0]: pair[1] for pair in forecast.columns[column].tested}
    for moment in moments_of(on_own_dates(forecast.draws[column])).intersection(moments_of(tested)):
        sizes = tested.sel({time_dim(tested): moment}).to_numpy()
        number = assumed.get(format_date(moment), assumed.get(""))
        if (other := sizes[(sizes > 0) & (sizes != number)]).size:
            raise InputError(
                f"The forecast of {column!r} on {format_date(moment)} is of {number:g} tested, but "
                f"{other[0]:g} were. Forecast without of=, which can be scored against any sample."
            )


def _as_measured(draws: xr.DataArray, actual: xr.Dataset) -> xr.DataArray:
    """Draws as the actual reports were made: from a sample of that size, or with that limit."""
    limit, tested = (name.format(draws.name) for name in (_LIMIT, _TESTED))
    if limit in actual:
        limits = actual[limit].reindex_like(draws)
        return draws.where(~(draws < limits), limits)
    if tested not in actual:
        return draws
    sizes = (
        actual[tested].reindex_like(draws).broadcast_like(draws).transpose(*draws.dims).to_numpy()
    )
    chances = stream(0, f"sample {draws.name}").random(draws.shape)
    with np.errstate(all="ignore"):
        return draws.copy(data=scipy.stats.binom.ppf(chances, sizes, draws.clip(0, 1)) / sizes)


def _by_stratum(forecast: Predicted, column: str, table: pd.DataFrame) -> xr.DataArray:
    """A total is over the rows that the fit added up, and missing where any of them is."""
    strata = map(str, forecast.draws[column].dims[3:])
    dims = {dim: dim if dim in table else dim.removesuffix("_group") for dim in strata}
    parts = [tuple(part) for part in forecast.columns[column].parts]
    if parts:
        added = [
            label_texts(table[d])
            for d in forecast.label_columns
            if d in table and d not in dims.values()
        ]
        table = table[pd.MultiIndex.from_arrays(added).isin(parts)]
    keys: list[Any] = [table.index]
    for dim, given in dims.items():
        labels = {str(label): label for label in forecast.draws.indexes[dim]}
        keys.append(pd.Index(label_texts(table[given]).map(labels), name=dim))
    groups = numeric_column(table, column).groupby(keys)
    whole = groups.count() == (len(parts) or groups.size().max())
    values = groups.sum().where(whole).rename(column).to_xarray()
    if forecast.columns[column].is_irregular_count:
        return values.where(
            ~values[time_dim(values)].isin(_false_zeros(values, forecast.observed[column]))
        )
    return values


def _false_zeros(actual: xr.DataArray, fitted: xr.DataArray) -> np.ndarray:
    """As in the fit, these are no reports, and the next one is scored over their days too."""
    later, earlier = (
        each.sum(set(each.dims) - {time_dim(each)}, skipna=False).to_series()
        for each in (actual, fitted)
    )
    return unreported(on_its_rhythm(later.combine_first(earlier).to_frame())).zeros.to_numpy()


def other_spacing(forecast: Predicted, column: str, actual: xr.Dataset) -> float | None:
    """The span between the actual counts, if they are plainly not the forecast's."""
    kind = forecast.columns[column]
    if not kind.rules.per_period or not kind.rhythm or column not in actual:
        return None
    reported = _reported(actual[column])
    rhythms = [rhythm_of(each.sort_values()) for each in (reported, moments_of(actual))]
    spacings = [each.step for each in rhythms if each]
    if len(reported) <= 2 or None in rhythms or np.isclose(spacings, kind.rhythm.step).any():
        return None
    return min(spacings)


def over_same_spans(forecast: Predicted, actual: xr.Dataset) -> xr.Dataset:
    """The forecast's draws, each count over the days that the actual one covers."""
    columns = []
    for column, kind in forecast.columns.items():
        if spacing := other_spacing(forecast, column, actual):
            raise InputError(
                f"The forecast of {column!r} is of {kind.months or kind.period:g}-"
                f"{'month' if kind.months else kind.span_unit} counts, but the actual values "
                f"come every {spacing:.4g} {kind.span_unit}s. Give them in the form that was "
                "fitted, with NaN on "
                "the dates that are missing."
            )
        draws = on_own_dates(forecast.draws[column])
        is_ahead = len(moments_of(draws)) and moments_of(draws)[-1] > forecast.origin
        if kind.is_irregular_count and column in actual and is_ahead:
            earlier = _reported(forecast.observed[column])[-1:]
            first = beginning(kind, moments_of(draws), forecast.origin)
            draws = _added_up(draws, _reported(actual[column]).union(earlier), first)
        columns.append(_as_measured(draws, actual))
    return xr.merge(columns, join="outer")


def _reported(values: xr.DataArray) -> Moments:
    return moments_of(on_own_dates(values))


def beginning(kind: Column, dates: Moments, origin: Moment) -> Moment:
    """When the first row of a forecast of irregular counts begins. It may have lost earlier ones."""
    if kind.by_report or len(dates) < 2:
        return origin
    return max(origin, shifted(dates[0], -gaps(dates).max()))


def _added_up(by_row: xr.DataArray, reported: Moments, first: Moment) -> xr.DataArray:
    """The total since the report before, for each report whose time is all in whole rows."""
    dim, dates = time_dim(by_row), moments_of(by_row)
    edges = as_index(reported[(reported >= first) & (reported <= dates[-1])])
    if len(edges) < 2:
        return by_row.isel({dim: slice(0)})
    totals = by_row.cumsum(dim, skipna=False).reindex({dim: edges})
    return totals.where(totals[dim] != first, 0.0).diff(dim).dropna(dim, how="all")
