"""The observed columns of one table, which may be laid out for several kinds of observation."""

from collections.abc import Mapping

import pandas as pd

from bayesepi._errors import InputError, note, warn
from bayesepi.io.reader import numeric_column
from bayesepi.observations import aggregation
from bayesepi.observations.detection_limits import censored_column
from bayesepi.observations.label_shares import Shares, with_absent_labels
from bayesepi.observations.spec import Observation
from bayesepi.timeline.moments import some_dates


def observed_table(
    table: pd.DataFrame, observe: Mapping[str, Observation], keys: list[str]
) -> pd.DataFrame:
    """The columns that are read, as numbers, after the `keys` that tell a date's rows apart."""
    further = (aggregation.further_columns(each) for each in observe.values())
    numbers = {
        column: censored_column(table, column, each.below, each.family.whole)
        for column, each in observe.items()
    }
    names = [name for each in further for name in each.values() if name not in numbers]
    numbers |= {name: numeric_column(table, name) for name in names}
    columns = {name: values.to_numpy(copy=True) for name, values in numbers.items()}
    return pd.DataFrame({**{key: table[key].to_numpy() for key in keys}, **columns}, table.index)


def rows_of(
    data: pd.DataFrame, column: str, observe: Mapping[str, Observation], labelled_by: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """A column's own rows, and the labels that they have."""
    observation, (rows, labels) = observe[column], aggregation.own_rows(data, column, labelled_by)
    if observation.report_column is not None or rows[column].isna().all():
        return rows, labels
    if aggregation.report_columns(observe):
        rows = _beside_a_triangle(rows, column, observation, labels)
    if isinstance(observation, Shares):
        if observation.along not in labels:
            raise InputError(f"The rows of {column!r} have no {observation.along!r}. Fill it in.")
        whole = with_absent_labels(rows, column, observation.along, labels)
        known, before = (x[column].groupby(level=0).count() for x in (whole, rows))
        if len(dates := known.index[known > before]):
            note(f"{column!r} is taken to be 0 for labels with no row, on {some_dates(dates)}.")
        if len(dates := known.index[known < before]):
            warn(
                f"{column!r} is blank for a label on {some_dates(dates)}, so those samples are left "
                "out. If it was 0, fill that in."
            )
        return whole, labels
    for each in observe.values():
        if isinstance(each, Shares) and each.along in labels:
            _require_not_repeated(rows, column, each.along, labels)
    return rows, labels


def _beside_a_triangle(
    rows: pd.DataFrame, column: str, observation: Observation, labels: list[str]
) -> pd.DataFrame:
    """A date's value may stand in the row of each report."""
    names = [*labels, column, *aggregation.further_columns(observation).values()]
    rows = rows.loc[rows[column].notna(), list(dict.fromkeys(names))]
    rows = rows[~rows.reset_index().duplicated().to_numpy()]
    if rows[labels].reset_index().duplicated().any():
        raise InputError(
            f"{column!r} has several values for one date. If it is split by date of report too, "
            "give it reported=. Otherwise put it in rows of its own, as pd.concat does."
        )
    return rows


def _require_not_repeated(rows: pd.DataFrame, column: str, along: str, labels: list[str]) -> None:
    """A join puts a total into the row of each label."""
    by_label = rows.set_index(labels, append=True)[column].unstack(along)
    by_label = by_label[by_label.count(axis=1) > 1]
    if by_label.max(axis=1).nunique() > 2 and (by_label.nunique(axis=1) == 1).all():
        raise InputError(
            f"{column!r} is the same for every {along} of a date, so it seems to be their total. Put "
            f"it in rows of its own with no {along}, as pd.concat([sequences, totals]) does."
        )
