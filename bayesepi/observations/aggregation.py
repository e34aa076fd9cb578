"""From a column of a long or wide table to one series for each observed group of strata."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.io.reader import numeric_column
from bayesepi.model.values import Slot
from bayesepi.observations.spec import Observation
from bayesepi.parameters.scenarios import cells_where


@dataclass(frozen=True)
class Grouping:
    """The observed series' labels, and which cells of the model's result each one adds up.

    `parts` has the labels of the rows that a long table's total is made of.
    """

    labels: dict[str, list[Any]]
    members: np.ndarray
    parts: tuple[tuple[str, ...], ...] = ()

    def describe(self, series: int) -> str:
        """Words to follow the column's name, such as " for child, north"; none if it has no strata."""
        if not self.labels:
            return ""
        cell = np.unravel_index(series, [len(own) for own in self.labels.values()])
        names = (str(own[i]) for own, i in zip(self.labels.values(), cell, strict=True))
        return f" for {', '.join(names)}"


def label_texts(column: pd.Series) -> pd.Series:
    """Labels as they are matched. A column of whole numbers may have come as floats."""
    is_whole = column.dtype.kind == "f" and (column % 1 == 0).all()
    return (column.astype(int) if is_whole else column).astype(str)


def headings(data: Any) -> list[Any]:
    """The names of a table's columns and index levels."""
    return [*getattr(data, "columns", ()), *getattr(getattr(data, "index", None), "names", ())]


def label_columns(data: Any, dims: Sequence[str], observe: Mapping[str, Observation]) -> list[str]:
    """The columns that tell the strata of a long table apart."""
    present = headings(data)
    for observation in observe.values():
        for dim in [*(observation.by or ()), *filter(None, [getattr(observation, "along", None)])]:
            if dim not in dims:
                raise unknown_name("dimension of the model called", dim, dims)
            if dim not in present:
                raise unknown_name("column", dim, [name for name in present if name])
    return [dim for dim in dims if dim in present]


def own_rows(
    data: pd.DataFrame, column: str, labelled_by: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """A column's rows, and the labels that they have. A total may stand in rows with no label."""
    is_blank, has_value = data[labelled_by].isna().to_numpy(), data[column].notna().to_numpy()
    if not is_blank.any() or not has_value.any():
        return data, labelled_by
    is_total = is_blank[has_value].all(axis=0)
    totals = [dim for dim, each in zip(labelled_by, is_total, strict=True) if each]
    rows = data[has_value | (is_blank == is_total).all(axis=1)].drop(columns=totals)
    return rows, [dim for dim in labelled_by if dim not in totals]


def by_series(
    data: pd.DataFrame, column: str, observation: Observation, result: Slot, labelled_by: list[str]
) -> tuple[Grouping, pd.DataFrame]:
    """The column over (date, series), with NaN where there is no report."""
    grouping, kept, series, parts = _assigned(data, column, observation, result, labelled_by)
    index = pd.MultiIndex.from_arrays([data.index[kept], series, *parts])
    table = pd.Series(numeric_column(data, column).to_numpy()[kept], index)
    if parts:  # A total is missing where any of its parts is.
        table = table.unstack(list(range(2, index.nlevels))).sum(axis=1, skipna=False)
    table = table.unstack(1).reindex(columns=range(len(grouping.members)))
    return grouping, table.rename_axis(index=data.index.name)


def by_report(
    data: pd.DataFrame, column: str, observation: Observation, result: Slot, labelled_by: list[str]
) -> tuple[Grouping, pd.DataFrame]:
    """A triangle's rows, each with its `date`, `series`, `report` and `count`."""
    grouping, kept, series, _ = _assigned(data, column, observation, result, labelled_by)
    report, count = (data[name].to_numpy()[kept] for name in (observation.report_column, column))
    rows = {"date": data.index[kept], "series": series, "report": report, "count": count}
    return grouping, pd.DataFrame(rows)


def report_columns(observe: Mapping[str, Observation]) -> list[str]:
    """Those that hold dates of report."""
    return list(dict.fromkeys(filter(None, (each.report_column for each in observe.values()))))


def _assigned(
    data: pd.DataFrame, column: str, observation: Observation, result: Slot, labelled_by: list[str]
) -> tuple[Grouping, np.ndarray, np.ndarray, list[np.ndarray]]:
    """The grouping; which rows have a series, and its number; and the labels that it adds up."""
    by = list(labelled_by if observation.by is None else observation.by)
    if lacking := [dim for dim in by if dim not in result.labels]:
        raise InputError(
            f"{result.name!r} has no dimension {listed(lacking)}. Give by=() to fit {column!r} in total."
        )
    if unlabelled := [dim for dim in by if dim not in labelled_by]:
        raise InputError(
            f"The rows of {column!r} have no {listed(unlabelled)}. Leave it out of by=."
        )
    counts = numeric_column(data, column)
    for dim, wanted in (observation.where or {}).items():
        if dim in labelled_by:
            raise InputError(
                "where= is for a table with a column for each stratum. Select the rows of "
                f"{dim!r} = {wanted!r} first."
            )
    groups = _groups(observation.groups, by)
    members = cells_where(result, observation.where)[None, :]
    for dim in set(labelled_by) & set(result.labels) - set(by):
        # A total over the table's rows covers only the strata that the table has.
        present = pd.Index(map(str, result.labels[dim])).isin(label_texts(data[dim]))
        if set(label_texts(data[dim])) <= set(map(str, result.labels[dim])):
            members = members & cells_where(result, {dim: np.array(result.labels[dim])[present]})
    labels: dict[str, list[Any]] = {}
    codes = []
    for dim in by:
        own = groups.get(dim, {label: [label] for label in result.labels[dim]})
        positions = _positions(data[dim], list(own), dim)
        seen = np.unique(positions[counts.notna().to_numpy()])
        names = [list(own)[i] for i in seen]
        codes.append(np.where(np.isin(positions, seen), np.searchsorted(seen, positions), -1))
        cells = np.array([cells_where(result, {dim: own[name]}) for name in names]).reshape(
            -1, result.size
        )
        members = (members[:, None, :] & cells[None, :, :]).reshape(-1, result.size)
        labels[f"{dim}_group" if dim in groups else dim] = names
    if counts.isna().all():
        raise InputError(
            f"The column {column!r} has no values. Choose another column, or other rows."
        )
    kept = np.all([code >= 0 for code in codes], axis=0) if by else np.ones(len(data), dtype=bool)
    shape = [len(names) for names in labels.values()]
    series = (
        np.ravel_multi_index([code[kept] for code in codes], shape)
        if by
        else np.zeros(len(data), int)
    )
    parts = [label_texts(data[dim]).to_numpy()[kept] for dim in labelled_by if dim not in by]
    grouping = Grouping(labels, members, tuple(sorted(set(zip(*parts, strict=True)))))
    return grouping, kept, series, parts


def further_series(
    data: pd.DataFrame, column: str, observation: Observation, result: Slot, labelled_by: list[str]
) -> dict[str, pd.DataFrame]:
    """Likewise each further column that the noise family reads, where `column` has a report."""
    tables = {}
    for argument, name in further_columns(observation).items():
        alongside = data.assign(**{name: data[name].where(data[column].notna())})
        tables[argument] = by_series(alongside, name, observation, result, labelled_by)[1]
    return tables


def further_columns(observation: Observation) -> dict[str, str]:
    """The name of each further column, by the observation's argument that gives it."""
    given = {
        name: getattr(observation, name, None) for name in (*observation.family.columns, "below")
    }
    return {argument: name for argument, name in given.items() if isinstance(name, str)}


def _groups(groups: Mapping[Any, Any] | None, by: list[str]) -> dict[str, dict[Any, list[Any]]]:
    if not groups:
        return {}
    nested = all(isinstance(each, Mapping) for each in groups.values())
    if not nested and len(by) != 1:
        raise InputError(
            "groups= needs one column of labels, by=; or give it as {dimension: groups}."
        )
    by_dim = {}
    for dim, own in (groups if nested else {by[0]: groups}).items():
        if dim not in by:
            raise unknown_name("column of labels", dim, by)
        by_dim[dim] = {
            k: list(v) if isinstance(v, list | tuple | set) else [v] for k, v in own.items()
        }
        every = pd.Index([label for labels in by_dim[dim].values() for label in labels])
        if every.has_duplicates:
            raise InputError(
                f"{listed(every[every.duplicated()])} would be counted in two groups. Put it in one."
            )
    return by_dim


def _positions(column: pd.Series, labels: list[Any], dim: str) -> np.ndarray:
    column = label_texts(column)
    positions = pd.Index([str(label) for label in labels]).get_indexer(pd.Index(column))
    if (positions < 0).any():
        error = unknown_name(dim, column.iloc[int(np.argmin(positions))], labels)
        raise InputError(f"{error} For coarser labels in the data, give groups=.")
    return positions
