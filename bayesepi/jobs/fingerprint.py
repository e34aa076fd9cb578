"""A digest of a job's inputs, which is the same in every process and changes when they do."""

import functools
import hashlib
import json
import types
from collections.abc import Mapping
from typing import Any

import cloudpickle
import pandas as pd

from bayesepi import __version__
from bayesepi._errors import InputError
from bayesepi.jobs.source_hash import imported_within, is_library, source_digests
from bayesepi.model import serialization as stored_model
from bayesepi.model.model import Model
from bayesepi.problem.serialization import encode


def digest(*inputs: Any) -> str:
    """A user's function counts by its code and the values that it names; a library's by its name."""
    return hashlib.sha256(json.dumps([__version__, _plain(inputs, ())]).encode()).hexdigest()


def _plain(value: Any, within: tuple[int, ...]) -> Any:
    if id(value) in within:
        return "itself"
    plain = functools.partial(_plain, within=(*within, id(value)))
    if isinstance(value, Mapping):
        return {"items": [[plain(key), plain(each)] for key, each in value.items()]}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(plain(each)) for each in value)
    if isinstance(value, pd.Series | pd.DataFrame):
        return [value.to_csv(), str(value.index.dtype)]
    if isinstance(value, Model):
        return [stored_model.to_json(value.structure), plain(value.structure.defaults)]
    if isinstance(value, functools.partial):
        return plain([value.func, value.args, value.keywords])
    if isinstance(value, types.MethodType):
        return plain([value.__func__, value.__self__])
    if isinstance(value, types.CodeType):
        return plain([value.co_code.hex(), value.co_consts, value.co_names, value.co_varnames])
    if isinstance(value, types.ModuleType):
        return [value.__name__, source_digests([value.__name__])]
    if isinstance(value, types.FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        if is_library(value.__module__):
            return plain([value.__module__, value.__qualname__, captured])
        named = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        imported = imported_within(value.__code__, value.__globals__.get("__package__"))
        defaults = [value.__defaults__, value.__kwdefaults__]
        return plain([value.__code__, defaults, captured, named, source_digests(imported)])
    if hasattr(value, "cache_info") and hasattr(value, "__wrapped__"):  # As from functools.cache.
        return plain(value.__wrapped__)
    try:
        return encode(value)
    except InputError:
        pass
    kind = value if isinstance(value, type) else type(value)
    # A pickle may differ between equal objects, which costs a refit but keeps no stale one.
    state = hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
    return [state, source_digests([kind.__module__])]


def _names(code: types.CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return sorted({*code.co_names, *(name for each in inner for name in _names(each))})
