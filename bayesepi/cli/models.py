"""What `--model` names: a built-in model, with what the command knows of it, or a user's file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bayesepi as be
from bayesepi._errors import InputError, listed, require_choice
from bayesepi.cli import model_file, timing

# Each with the flow that --column counts. In a hospital's table that could be any of three.
BUILT_IN = {
    "sir": "infections",
    "seir": "onsets",
    "seirs": "onsets",
    "seir_hospital": None,
    "seir_vaccination": "onsets",
    "two_strains": "onsets",
    "host_vector": "onsets",
}


@dataclass(frozen=True)
class Choice:
    """A model and, if it came from a `file`, what else that defines."""

    model: Any
    file: Path | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    observe: Mapping[str, Any] = field(default_factory=dict)
    start: Any = None

    @property
    def name(self) -> str | None:
        """That of a built-in model. A user's may be called the same, and mean anything by its names."""
        return None if self.file else self.model.name


def file_and_name(text: str) -> tuple[Path, str | None] | None:
    """The parts of FILE.py or FILE.py:NAME. A path may hold a colon too, as C:\\ does."""
    found = re.fullmatch(r"(.+\.py)(?::([^/\\]*))?", text, re.IGNORECASE)
    return (Path(found[1]), found[2]) if found else None


def chosen(text: str, unit: str | None, stochastic: bool, dt: float | None) -> Choice:
    if dt is not None and not stochastic:
        raise InputError("--dt is the step of a stochastic model. Give --stochastic too.")
    if unit is not None:
        require_choice("--unit", unit, timing.UNITS)
    path, given = None, dict[str, Any]()
    if parts := file_and_name(text):
        path, name = parts
        model, given = model_file.load(path, name)
        if unit not in (None, model.structure.unit):
            raise model_file.FileError(
                f"The rates in {path} are per {model.structure.unit}. Leave out --unit, or write "
                f"be.Model(unit={unit!r}) there, with rates to match."
            )
    elif text in BUILT_IN:
        model = getattr(be.models, text)(unit=unit or "day")
    else:
        raise InputError(
            f"--model must be one of {listed(BUILT_IN)}, or a file such as my_model.py; got {text!r}."
        )
    if stochastic and (dt is not None or not model.structure.is_stochastic):
        model = model.stochastic(dt)
    return Choice(model, path, **given)
