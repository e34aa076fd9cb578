"""Checking a submission against the rules of a hub's `tasks.json`."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed
from bayesepi._types import PathLike
from bayesepi.io.hub_tasks import Choices, Output, Round, Task, read_rounds
from bayesepi.io.text_table import read_as_text

_TYPE, _ID = "output_type", "output_type_id"
# That of R's all.equal, in which hubs write their checks.
_SUM_TOLERANCE = 1.5e-8


def check_hub(table: pd.DataFrame | PathLike, tasks: PathLike | Mapping[str, Any]) -> list[str]:
    """What a hub's `tasks.json` finds wrong with a submission: a sentence for each fault.

    It checks the columns, the values allowed and required in each, repeated rows, the range and
    order of quantiles, the sum of probabilities, and the number and form of samples. It does not
    check the file's name, the deadline, or rules that a hub keeps elsewhere.

    Args:
        table: The submission, as from `Forecast.to_hub`, or its CSV file.
        tasks: The hub's `tasks.json`, or the dict that it holds.

    >>> import bayesepi as be
    >>> table = fit.forecast(7).to_hub("06", "in bed").drop(columns=["horizon", "target_end_date"])
    >>> allowed = {"reference_date": "1978-02-11", "target": "in bed", "location": "36"}
    >>> levels = {"required": table["output_type_id"].tolist()}
    >>> task = {
    ...     "task_ids": {name: {"optional": [value]} for name, value in allowed.items()},
    ...     "output_type": {"quantile": {"output_type_id": levels, "value": {"minimum": 0}}},
    ... }
    >>> be.check_hub(table, {"rounds": [{"model_tasks": [task]}]})
    ["The hub takes no location '06' for 'in bed'. It takes '36'."]
    """
    rounds = read_rounds(tasks)
    if isinstance(table, str | os.PathLike):
        table = read_as_text(Path(table))
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be a DataFrame or a CSV file; got {type(table).__name__}.")
    if table.empty:
        return ["The table has no rows."]
    if table.columns.has_duplicates:
        return [f"The columns {listed(table.columns[table.columns.duplicated()])} are repeated."]
    cells = table.reset_index(drop=True)
    cells = cells.astype(str).where(cells.notna(), "").replace("NA", "")
    own = [each for each in rounds if _is_named(each, cells)]
    return min((list(_faults(cells, each)) for each in own or rounds), key=len)


def require_accepted(table: pd.DataFrame, tasks: PathLike | Mapping[str, Any]) -> None:
    if faults := check_hub(table, tasks):
        raise InputError("\n".join(["The hub would refuse this table.", *faults]))


def _is_named(round_: Round, cells: pd.DataFrame) -> bool:
    name = round_.column or ""
    return name in cells and any(
        cells[name][0] in task.ids[name].allowed for task in round_.tasks if name in task.ids
    )


def _faults(cells: pd.DataFrame, round_: Round) -> Iterator[str]:
    ids = list(dict.fromkeys(name for task in round_.tasks for name in task.ids))
    wanted = [*ids, _TYPE, _ID, "value"]
    if extra := [name for name in cells if name not in wanted]:
        yield f"The hub takes no column {listed(extra)}. Its columns are {listed(wanted)}."
    if missing := [name for name in wanted if name not in cells]:
        yield f"The table lacks the column {listed(missing)}."
        return
    if round_.column in cells and len(named := cells[round_.column].unique()) > 1:
        yield f"A submission has one {round_.column}, but this has {listed(named, 4)}. Split it."

    choices = [_choices(task, ids) for task in round_.tasks]
    misses = [
        pd.DataFrame({name: ~x.spelt(cells[name]).isin(x.allowed) for name, x in each.items()})
        for each in choices
    ]
    # A row is judged by the task that it is nearest, and above all by that of its target.
    weights = [len(wanted) if name == "target" else 1 for name in [*ids, _TYPE]]
    nearest = np.argmin([each.to_numpy() @ weights for each in misses], axis=0)
    for place, task in enumerate(round_.tasks):
        rows, missed = cells[nearest == place], misses[place][nearest == place]
        rows = rows.assign(**{name: choices[place][name].spelt(rows[name]) for name in ids})
        if "target" in ids and missed["target"].any():
            known = dict.fromkeys(x for each in choices for x in each["target"].allowed)
            unknown = rows["target"][missed["target"]].unique()
            yield f"The hub takes no target {listed(unknown)}. It takes {listed(known)}."
            rows, missed = rows[~missed["target"]], missed[~missed["target"]]
        for name, each in choices[place].items():
            yield from _not_allowed(rows[missed[name]], name, each)
        if rows.empty and _is_required(task, round_):
            needed = {name: each.required for name, each in task.ids.items() if each.required}
            yield f"The hub requires rows with {needed}, and the table has none."
        yield from _of_a_task(rows, task, ids, round_.derived)


def _choices(task: Task, ids: list[str]) -> dict[str, Choices]:
    choices = {name: task.ids.get(name, Choices([], [""], False)) for name in ids}
    return {**choices, _TYPE: Choices([], list(task.outputs), False)}


def _is_required(task: Task, round_: Round) -> bool:
    """Whether a submission needs rows of it, whichever optional values it chooses."""
    free = (round_.column, "target_end_date", *round_.derived)
    ids = [each for name, each in task.ids.items() if name not in free and each.allowed != [""]]
    return (
        bool(ids)
        and all(each.required for each in ids)
        and any(each.is_required for each in task.outputs.values())
    )


def _not_allowed(rows: pd.DataFrame, name: str, choices: Choices) -> Iterator[str]:
    if not rows.empty:
        whose = f" for {listed(rows['target'].unique())}" if "target" in rows else ""
        takes = "only a blank" if choices.allowed == [""] else listed(choices.allowed, 6)
        yield f"The hub takes no {name} {listed(rows[name].unique(), 6)}{whose}. It takes {takes}."


def _fault(rows: pd.DataFrame, what: str) -> Iterator[str]:
    """One sentence for all the rows with a fault, which points at the first."""
    if not rows.empty:
        first = ", ".join(f"{name} {cell}" for name, cell in rows.iloc[0].items() if cell != "")
        yield f"{what}. See {first}{f', and {len(rows) - 1:,} more' * (len(rows) > 1)}."


def _of_a_task(rows: pd.DataFrame, task: Task, ids: list[str], derived: list[str]) -> Iterator[str]:
    if rows.empty:
        return
    if task.is_weekly and {"reference_date", "horizon", "target_end_date"} <= set(ids):
        derived = [*derived, "target_end_date"]
        start, end = (
            pd.to_datetime(rows[name], format="%Y-%m-%d", errors="coerce")
            for name in ("reference_date", "target_end_date")
        )
        off = (end - start).dt.days - 7 * pd.to_numeric(rows["horizon"], errors="coerce")
        yield from _fault(
            rows[off.abs() > 0], "target_end_date must be `horizon` weeks after reference_date"
        )
    for kind, output in task.outputs.items():
        own = rows[rows[_TYPE] == kind]
        if output.is_required:
            lacking = rows[~rows[_TYPE].eq(kind).groupby([rows[x] for x in ids]).transform("any")]
            yield from _fault(lacking[ids].drop_duplicates(), f"The hub requires {kind} rows too")
        if own.empty:
            continue
        for name, choices in task.ids.items():
            if name not in derived:
                others = [each for each in ids if each != name and each not in derived]
                yield from _lacking(own, name, choices, [*others, _TYPE])
        yield from _of_an_output(own.assign(**{_ID: output.ids.spelt(own[_ID])}), kind, output, ids)


def _lacking(rows: pd.DataFrame, name: str, choices: Choices, by: list[str]) -> Iterator[str]:
    if choices.required:
        required = set(choices.required)
        absent = rows.groupby(by, sort=False)[name].agg(lambda held: required - set(held))
        absent = absent[absent.map(len) > 0]
        names = [each for each in choices.required if any(each in some for some in absent)]
        yield from _fault(
            absent.index.to_frame(index=False), f"The required {name} {listed(names, 6)} is missing"
        )


def _of_an_output(rows: pd.DataFrame, kind: str, output: Output, ids: list[str]) -> Iterator[str]:
    yield from _fault(rows[rows.duplicated([*ids, _ID])], "A row is repeated")
    values = pd.to_numeric(rows["value"], errors="coerce").astype(float)
    yield from _fault(rows[~np.isfinite(values)], "A value must be a finite number")
    if (least := output.value.get("minimum")) is not None:
        yield from _fault(rows[values < least], f"A value must be at least {least}")
    if (most := output.value.get("maximum")) is not None:
        yield from _fault(rows[values > most], f"A value must be at most {most}")
    if output.value.get("type") == "integer":
        yield from _fault(rows[values % 1 > 0], "A value must be a whole number")
    if output.samples is not None:
        yield from _of_samples(rows, output.samples, ids)
        return
    yield from _not_allowed(rows[~rows[_ID].isin(output.ids.allowed)], _ID, output.ids)
    yield from _lacking(rows, _ID, output.ids, [*ids, _TYPE])
    forecasts = [rows[name] for name in ids]
    if kind == "pmf":
        off = (values.groupby(forecasts).transform("sum") - 1).abs() > _SUM_TOLERANCE
        yield from _fault(rows[off][ids].drop_duplicates(), "Probabilities must add up to 1")
    if kind in ("quantile", "cdf"):
        order = sorted(output.ids.allowed, key=float) if output.ids.are_numbers else None
        rank = rows[_ID].map({x: n for n, x in enumerate(order or output.ids.allowed)})
        steps = values[rank.dropna().sort_values().index].groupby(forecasts).diff()
        falls = rows.loc[steps.index[steps < 0]]
        yield from _fault(falls, f"A {kind}'s value must not fall as its {_ID} rises")


def _of_samples(rows: pd.DataFrame, rules: Mapping[str, Any], ids: list[str]) -> Iterator[str]:
    yield from _fault(rows[rows[_ID] == ""], f"A sample needs an {_ID}")
    if rules.get("type") == "integer":
        is_whole = pd.to_numeric(rows[_ID], errors="coerce") % 1 == 0
        yield from _fault(rows[~is_whole], f"A sample's {_ID} must be a whole number")
    if (longest := rules.get("max_length")) is not None:
        too_long = rows[rows[_ID].str.len() > longest]
        yield from _fault(too_long, f"A sample's {_ID} must have at most {longest} characters")
    least, most = rules.get("min_samples_per_task", 1), rules.get("max_samples_per_task", np.inf)
    counts = rows.groupby(ids, sort=False)[_ID].nunique().rename("samples").reset_index()
    number = least if least == most else f"{least} to {most}"
    yield from _fault(
        counts[~counts["samples"].between(least, most)], f"The hub takes {number} samples of each"
    )
    # A sample may span more than the hub asks, such as all locations, but never less.
    units = rules.get("compound_taskid_set") or ids
    if spanned := [name for name in ids if name not in units]:
        held = rows.drop_duplicates([*ids, _ID])
        whole = held.assign(span=held.groupby(spanned).ngroup()).groupby(units)["span"]
        short = held.groupby([*units, _ID])["value"].transform("size") < whole.transform("nunique")
        yield from _fault(
            held[short][[*units, _ID]].drop_duplicates(),
            f"Each sample must cover every {listed(spanned)}",
        )
