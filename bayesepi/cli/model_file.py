"""Running a user's Python file, and finding the model in it."""

import inspect
import runpy
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bayesepi as be
from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.cli import options

# Not "__main__", so that a script can keep its own fit under `if __name__ == "__main__":`.
_RUN_AS = "model_file"


class FileError(InputError):
    """A mistake in Python, whose message is therefore not put in the words of the options."""


def load(path: Path, name: str | None) -> tuple["be.Model", dict[str, Any]]:
    """A copy of the model, and whichever of `params`, `observe` and `start` the file defines."""
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}. Check --model.")
    with _running(path):
        names = runpy.run_path(str(path), run_name=_RUN_AS)
    model = _only_model(path, names) if name is None else _named_model(path, names, name)
    given = {
        key: names[key] for key in ("params", "observe", "start") if names.get(key) is not None
    }
    for key, example in (
        ("params", "'gamma': 0.2"),
        ("observe", "'cases': be.Incidence('onsets')"),
    ):
        if not isinstance(given.get(key, {}), Mapping):
            raise FileError(
                f"{path}: {key} must be a dict, such as {{{example}}}; got "
                f"{type(given[key]).__name__}. If it is something else, rename it."
            )
    try:
        model.structure.with_defaults(given.get("params"))
    except InputError as error:
        raise FileError(f"{path}, in params: {error}") from None
    return be.Model.from_structure(model.structure), given


def _only_model(path: Path, names: dict[str, Any]) -> "be.Model":
    models = {name: each for name, each in names.items() if isinstance(each, be.Model)}
    if len(set(map(id, models.values()))) == 1:
        return next(iter(models.values()))
    if models:
        raise FileError(
            f"{path} has several models: {listed(models)}. Choose one, as in --model "
            f"{path}:{next(iter(models))}."
        )
    if functions := _own_functions(names):
        raise FileError(
            f"{path} has no variable that is a be.Model. If one of its functions returns the model "
            f"({listed(functions)}), name it, as in --model {path}:{functions[0]}."
        )
    raise FileError(
        f"{path} has no variable that is a be.Model. Make one, as in m = be.Model('mine'), outside "
        "any `if __name__ == '__main__':`."
    )


def _named_model(path: Path, names: dict[str, Any], name: str) -> "be.Model":
    if name not in names:
        models = [key for key, each in names.items() if isinstance(each, be.Model)]
        error = unknown_name("model or function", name, [*models, *_own_functions(names)])
        raise FileError(f"{path}: {error}")
    found, verb = names[name], "is"
    if callable(found):
        try:
            inspect.signature(found).bind()
        except (TypeError, ValueError):
            raise FileError(
                f"{path}: {name} needs arguments. Give them defaults, or call it in the file, as in "
                f"m = {name}(...)."
            ) from None
        with _running(path):
            found, verb = found(), "returns"
    if not isinstance(found, be.Model):
        got = "None. End it with `return m`" if found is None and verb == "returns" else None
        got = got or f"{type(found).__name__}. Name a be.Model, or a function that returns one"
        raise FileError(f"{path}: {name} {verb} {got}.")
    return found


def _own_functions(names: dict[str, Any]) -> list[str]:
    return [name for name, x in names.items() if inspect.isfunction(x) and x.__module__ == _RUN_AS]


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """It can import the files beside it, as under `python`. Errors and warnings name its line."""

    def show(message: Any, category: Any, filename: str, lineno: int, *_: Any, **__: Any) -> None:
        where = f"{path}, line {lineno}: " * (filename == str(path))
        print(f"bayesepi: warning: {where}{message}", file=sys.stderr)

    before = list(sys.path)
    sys.path.insert(0, str(path.resolve().parent))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and error.code == options.INTERRUPTED:
            raise
        raise FileError(_described(error, path)) from None
    finally:
        sys.path[:] = before


def _described(error: BaseException, path: Path) -> str:
    """The error, at the last line of the user's file that led to it."""
    what = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SystemExit):
        what = "It ends the program. Put that under `if __name__ == '__main__':`."
    frames = traceback.extract_tb(error.__traceback__)
    lines = [(frame.lineno, frame.line) for frame in frames if frame.filename == str(path)]
    if isinstance(error, SyntaxError) and error.filename == str(path) and error.lineno:
        lines, what = [(error.lineno, error.text)], f"{type(error).__name__}: {error.msg}"
    if not lines:
        return f"{path}: {what}"
    number, text = lines[-1]
    return f"{path}, line {number}, `{(text or '').strip()}`: {what}"
