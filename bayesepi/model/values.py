"""Fixed parameter values: numbers, tables matched by label, and series matched by date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed
from bayesepi.model.structure import Structure
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import Moment, Moments, as_index, format_date, nudged, time_dim


@runtime_checkable
class Schedule(Protocol):
    """A value that changes on given dates, such as `be.Step`."""

    first: Any
    changes: Mapping[Moment, Any]


@dataclass(frozen=True)
class Slot:
    """A place that takes a value: its name and the labels of each of its axes."""

    name: str
    labels: Mapping[str, Sequence[Any]]
    pulse: bool = False
    # A pulse lasts for one of these.
    unit: str = "day"

    @classmethod
    def of(cls, structure: Structure, name: str) -> "Slot":
        labels = structure.parameters[name].labels(structure.coords)
        return cls(name, labels, name in structure.pulses, structure.unit)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.labels.values())

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


def is_dated(value: Any, slot: Slot | None = None) -> bool:
    """Whether it is a table over dates or times. In the `slot`, "time" may be a stratum instead."""
    has_times = slot is None or "time" not in slot.labels
    if isinstance(value, xr.DataArray):
        return "date" in value.dims or (has_times and "time" in value.dims)
    if not isinstance(value, pd.Series | pd.DataFrame):
        return False
    if has_times and value.index.name == "time" and value.index.dtype.kind in "iuf":
        return True
    return value.index.inferred_type in ("datetime64", "datetime", "date")


def _index(value: Any) -> Moments:
    index = pd.Index(value[time_dim(value)]) if isinstance(value, xr.DataArray) else value.index
    return as_index(
        index if index.dtype.kind in "iuf" else pd.DatetimeIndex(index).tz_localize(None)
    )


def on_clock(value: Any, slot: Slot, clock: Clock) -> Any:
    """A dated table with its dates as the clock reads them."""
    moments = clock.moments(_index(value), f"Each date of {slot.name!r}")
    if isinstance(value, xr.DataArray):
        return value.assign_coords({time_dim(value): moments.to_numpy()})
    return value.set_axis(moments)


def changes_on_clock(schedule: Schedule, slot: Slot, clock: Clock) -> Moments:
    what = f"The date of a change of {slot.name!r}"
    moments = pd.Index([clock.moment(each, what) for each in schedule.changes])
    if moments.has_duplicates:
        twice = format_date(moments[moments.duplicated()][0])
        raise InputError(f"be.Step has two values for {twice}. Keep one.")
    return as_index(moments.astype("datetime64[ns]" if clock.is_dated else float))


def constant(value: Any, slot: Slot) -> np.ndarray:
    """A number or a labelled table as the slot's flat values."""
    if isinstance(value, np.ndarray | xr.DataArray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real | np.bool_):
        numbers = np.full(slot.size, float(value))
    elif slot.labels and isinstance(value, Mapping | pd.Series | pd.DataFrame | xr.DataArray):
        numbers = _by_label(value, slot)
    elif slot.labels and isinstance(value, list | tuple | np.ndarray):
        raise InputError(
            f"The values of {slot.name!r} have no labels, and strata are never matched by "
            f"position. Give a pandas Series or DataFrame labelled by {listed(slot.labels)}."
        )
    else:
        raise InputError(
            f"{slot.name!r} cannot be the {type(value).__name__} "
            f"{' '.join(str(value).split())[:40]!r} here. It "
            "must be a number, or a Series with a DatetimeIndex or an index named 'time'; a fit also "
            "takes a PyMC .dist()."
        )
    if not np.isfinite(numbers).all():
        raise InputError(f"{slot.name!r} holds a missing or infinite value. Give finite numbers.")
    return numbers


def require_labels(given: Sequence[Any], wanted: Sequence[Any], name: str, axis: str) -> None:
    """Refuse labels that are not exactly the model's, in some order."""
    index = pd.Index(given)
    faults = {
        "repeats": index[index.duplicated()],
        "has the unknown": [label for label in index if label not in wanted],
        "lacks": [label for label in wanted if label not in index],
    }
    complaints = [f"{fault} {listed(labels)}" for fault, labels in faults.items() if len(labels)]
    if complaints:
        raise InputError(
            f"Along {axis!r}, {name!r} {' and '.join(complaints)}. Give each of {list(wanted)} once."
        )


def _by_label(value: Any, slot: Slot) -> np.ndarray:
    axes = list(slot.labels)
    if isinstance(value, Mapping):
        nested = all(isinstance(row, Mapping) for row in value.values())
        value = pd.DataFrame.from_dict(dict(value), orient="index") if nested else pd.Series(value)
    if isinstance(value, pd.Series) and value.index.nlevels > 1:
        if value.index.has_duplicates:
            raise InputError(f"{slot.name!r} has a stratum twice. Give each once.")
        value = value.to_xarray()
    if isinstance(value, xr.DataArray):
        if unlabelled := [dim for dim in value.dims if dim not in value.coords]:
            raise InputError(f"{slot.name!r} has no labels along {listed(unlabelled)}. Add coords.")
        indexes = [value.indexes[dim] for dim in value.dims]
    else:
        indexes = value.axes
    names = _axis_names(indexes, slot)
    for index, axis in zip(indexes, names, strict=True):
        require_labels(index, slot.labels[axis], slot.name, axis)
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{slot.name!r} holds something other than numbers. Give numbers."
        ) from None
    table = xr.DataArray(
        numbers, [(n, list(index)) for n, index in zip(names, indexes, strict=True)]
    )
    table = table.sel({axis: list(slot.labels[axis]) for axis in names})
    table = table.expand_dims({a: len(slot.labels[a]) for a in axes if a not in names})
    return table.transpose(*axes).to_numpy().ravel()


def _axis_names(indexes: Sequence[pd.Index], slot: Slot) -> list[str]:
    """Which of the slot's axes each axis of a table is: by name, else by labels, else in order."""
    axes = list(slot.labels)
    names = [str(index.name) for index in indexes]
    is_matrix = any(f"{axis}_2" in axes for axis in axes)
    if len(set(names) & set(axes)) == len(names) and (len(names) == len(axes) or not is_matrix):
        return names
    if len(indexes) != len(axes):
        raise InputError(
            f"{slot.name!r} needs a table over {listed(axes)} of shape {slot.shape}; got one of "
            f"shape {tuple(map(len, indexes))}."
        )
    if len(axes) == 2 and (names[0] == axes[1] != names[1] or names[1] == axes[0] != names[0]):
        return axes[::-1]
    swapped = zip(indexes, axes[::-1], strict=True)
    if set(indexes[0]) != set(slot.labels[axes[0]]) and all(
        set(i) == set(slot.labels[a]) for i, a in swapped
    ):
        return axes[::-1]
    return axes


def dated_rows(value: Any, slot: Slot) -> tuple[Moments, np.ndarray]:
    """A dated Series, DataFrame or DataArray as its sorted dates and a row of values for each."""
    is_array = isinstance(value, xr.DataArray)
    dates = _index(value)
    value = value.transpose(time_dim(value), ...) if is_array else value
    if dates.empty or dates.hasnans or dates.has_duplicates:
        raise InputError(
            f"The dates of {slot.name!r} are empty, missing or repeated. Give each once."
        )
    missing = np.asarray(value.isnull() if is_array else value.isna())
    if (gaps := missing.reshape(len(dates), -1).any(axis=1)).any():
        raise InputError(
            f"{slot.name!r} is missing on {listed(map(format_date, dates[gaps]), 3)}. Fill the gaps, with "
            ".ffill() or .fillna(0)."
        )
    rows = [constant(value[i] if is_array else value.iloc[i], slot) for i in range(len(dates))]
    order = np.argsort(dates)
    return dates[order], np.array(rows)[order]


def moments_of_change(when: Moments, slot: Slot) -> list[Moments]:
    """Of a table with these dates: each of them, and the end of each pulse."""
    return [when, Clock.of(slot.unit, when).one_unit.after(when, 1)] if slot.pulse else [when]


def on_dates(when: Moments, rows: np.ndarray, dates: Moments, slot: Slot) -> np.ndarray:
    """Each date's row. A value holds until the next one, and a pulse for one unit of time."""
    latest = stage_on(when, dates) - 1
    if slot.pulse:
        lasts = (latest >= 0) & (nudged(dates) < moments_of_change(when, slot)[1][latest])
        return rows[latest] * lasts[:, None]
    if latest[0] < 0:
        raise InputError(
            f"{slot.name!r} has no value before {format_date(when[0])}, but the model starts on "
            f"{format_date(dates[0])}. Add a value for that date, or set start=."
        )
    return rows[latest]


def stage_on(changes: Moments, dates: Moments) -> np.ndarray:
    """How many of the changes have come into force by each date."""
    return changes.searchsorted(nudged(dates), side="right")


def first_value(value: Any, slot: Slot) -> np.ndarray:
    """A fixed value, or the earliest of one that changes."""
    if is_dated(value, slot):
        return dated_rows(value, slot)[1][0]
    return constant(value.first if isinstance(value, Schedule) else value, slot)


def reciprocal(contact: pd.DataFrame, population: pd.Series | Mapping[Any, float]) -> pd.DataFrame:
    """A contact matrix in which group i meets group j as often, in total, as j meets i.

    The two totals, which a survey never finds equal, are averaged.

    Args:
        contact: `contact.loc[i, j]` is the number of daily contacts that one person in i has with
            people in j.
        population: The number of people in each group, by its label.

    >>> import pandas as pd
    >>> ages = ["child", "adult"]
    >>> survey = pd.DataFrame([[8, 4], [2, 6]], index=ages, columns=ages)
    >>> reciprocal(survey, {"child": 1000, "adult": 4000})
           child  adult
    child    8.0    6.0
    adult    1.5    6.0
    """
    if not isinstance(contact, pd.DataFrame):
        raise InputError(
            "contact must be a DataFrame with the groups as its index and its columns."
        )
    groups = list(contact.index.unique())
    slot = Slot("contact", {"rows": groups, "columns": groups})
    matrix = constant(contact, slot).reshape(slot.shape)
    people = constant(population, Slot("population", {"groups": groups}))[:, None]
    if (matrix < 0).any() or (people <= 0).any():
        raise InputError("Contacts cannot be negative, and every group needs a population above 0.")
    totals = matrix * people
    return pd.DataFrame((totals + totals.T) / 2 / people, index=groups, columns=groups)
