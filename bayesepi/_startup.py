"""Ways to shorten the seconds of importing and compiling that come before a first fit."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

# Python 3.12 freezes a few hundred objects by itself. Any more are the work of the user's program.
_FROZEN_BY_PYTHON = 1000


@contextmanager
def collector_paused() -> Iterator[None]:
    """Hold back the garbage collector, for work that makes a great many objects.

    It would walk through all of them again each time their number grew by a quarter.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def importing() -> Iterator[None]:
    """Pause the collector, and then take what was imported for long-lived, as nearly all of it is."""
    modules = len(sys.modules)
    with collector_paused():
        yield
        if len(sys.modules) > modules and gc.get_freeze_count() < _FROZEN_BY_PYTHON:
            # This pair moves every object to the oldest generation, without walking through them.
            gc.freeze()
            gc.unfreeze()


class _StandIn(ModuleType):
    """Imports the module of its name when one of its attributes is first needed."""

    def __getattr__(self, attribute: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), attribute)


def import_deferring(name: str, dependency: str) -> ModuleType:
    """Import a module, and put off its `import dependency` until it uses that."""
    if name in sys.modules:
        return importlib.import_module(name)
    stand_in = _StandIn(dependency)
    sys.modules.setdefault(dependency, stand_in)
    try:
        with importing():
            return importlib.import_module(name)
    finally:
        if sys.modules.get(dependency) is stand_in:
            del sys.modules[dependency]
