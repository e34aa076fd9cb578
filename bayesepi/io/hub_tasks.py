"""A hub's `tasks.json`, read into the rules for each kind of row."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi._errors import InputError
from bayesepi._types import PathLike


@dataclass(frozen=True)
class Choices:
    """What a column must hold and what it may, as text. A blank is ""."""

    required: list[str]
    allowed: list[str]
    are_numbers: bool

    def spelt(self, cells: pd.Series) -> pd.Series:
        """The cells as the choices are written, so that 0.50 is 0.5 but "06" stays "06"."""
        if not self.are_numbers:
            return cells
        return cells.map({cell: _as_number(cell) for cell in cells.unique()})


@dataclass(frozen=True)
class Output:
    """One output type. `samples` has the rules that samples have in place of `ids`."""

    ids: Choices
    samples: Mapping[str, Any] | None
    value: Mapping[str, Any]
    is_required: bool


@dataclass(frozen=True)
class Task:
    ids: Mapping[str, Choices]
    outputs: Mapping[str, Output]
    is_weekly: bool


@dataclass(frozen=True)
class Round:
    """`column` names the round, if any does. The `derived` columns follow from the others."""

    column: str | None
    derived: list[str]
    tasks: list[Task]


def read_rounds(tasks: PathLike | Mapping[str, Any]) -> list[Round]:
    """The rounds of a file, or of what `json.load` made of one."""
    config: Any = tasks
    if isinstance(tasks, str | os.PathLike):
        if not (path := Path(tasks).expanduser()).is_file():
            raise InputError(f"There is no file {str(tasks)!r}. Give the hub's tasks.json.")
        try:
            config = json.loads(path.read_text(encoding="utf-8-sig"))
        except ValueError as error:
            raise InputError(
                f"{str(tasks)!r} is not JSON ({error}). Give the hub's tasks.json."
            ) from None
    try:
        rounds = [_round(each, config.get("derived_task_ids")) for each in config["rounds"]]
    except (KeyError, TypeError, AttributeError):
        rounds = []
    if not rounds or not all(each.tasks for each in rounds):
        raise InputError(
            "These are not a hub's tasks, which have 'rounds' of 'model_tasks', each with 'task_ids' "
            "and 'output_type'. Give the hub's hub-config/tasks.json."
        )
    return rounds


def _round(given: Mapping[str, Any], derived: list[str] | None) -> Round:
    return Round(
        given["round_id"] if given.get("round_id_from_variable") else None,
        given.get("derived_task_ids") or derived or [],
        [
            Task(
                {name: _choices(each) for name, each in task["task_ids"].items()},
                {name: _output(each) for name, each in task["output_type"].items()},
                any(each.get("time_unit") == "week" for each in task.get("target_metadata", ())),
            )
            for task in given["model_tasks"]
        ],
    )


def _output(given: Mapping[str, Any]) -> Output:
    ids, samples = given.get("output_type_id") or {}, given.get("output_type_id_params")
    # Older schemas say it among the samples' rules, or by requiring some ids.
    implied = (samples or {}).get("is_required", bool(ids.get("required")))
    return Output(_choices(ids), samples, given["value"], given.get("is_required", implied))


def _choices(given: Mapping[str, Any]) -> Choices:
    required = given.get("required") or []
    values = [*required, *(given.get("optional") or [])]
    texts = [
        "" if x in (None, "NA") else x if isinstance(x, str) else _as_number(x) for x in values
    ]
    are_numbers = any(isinstance(each, int | float) for each in values)
    return Choices(texts[: len(required)], texts or [""], are_numbers)


def _as_number(value: str | float) -> str:
    try:
        return repr(float(value)).removesuffix(".0")
    except ValueError:
        return str(value)
