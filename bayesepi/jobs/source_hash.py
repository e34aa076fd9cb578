"""The source of a user's own modules, found without importing any."""

import ast
import dis
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType

_LIBRARY_FOLDERS = [
    Path(folder).resolve()
    for folder in (
        *site.getsitepackages(),
        site.getusersitepackages(),
        sysconfig.get_path("stdlib"),
        str(Path(__file__).parents[1]),
    )
]


def is_library(module: str) -> bool:
    """Whether an imported module was installed, or comes with Python."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return bool(file) and _is_installed(Path(str(file)))


def _is_installed(path: Path) -> bool:
    return any(map(path.resolve().is_relative_to, _LIBRARY_FOLDERS))


def source_digests(modules: Iterable[str]) -> dict[str, list[str]]:
    """A digest of each file in the user's packages that hold `modules`, and in all that they import."""
    by_package: dict[str, list[str]] = {}
    waiting = list(modules)
    while waiting:
        package = waiting.pop().partition(".")[0]
        if package and package not in by_package:
            sources = [file.read_bytes() for file in _files(package)]
            by_package[package] = [hashlib.sha256(source).hexdigest() for source in sources]
            waiting += [name for source in sources for name in _imported_by(source)]
    return {package: digests for package, digests in sorted(by_package.items()) if digests}


def _files(package: str) -> list[Path]:
    if (module := sys.modules.get(package)) is not None:
        file, folders = vars(module).get("__file__"), vars(module).get("__path__")
    elif (spec := importlib.util.find_spec(package)) is not None:
        file, folders = spec.origin, spec.submodule_search_locations
    else:
        return []
    places = [Path(each) for each in folders or ([file] if file else [])]
    own = [place for place in places if not _is_installed(place)]
    files = [file for place in own for file in (place, *sorted(place.rglob("*.py")))]
    return [file for file in files if file.is_file()]


def _imported_by(source: bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # Such a file still counts by its bytes.
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module


def imported_within(code: CodeType, package: str | None) -> list[str]:
    """The modules that a function imports when it runs. A relative import counts as `package`."""
    steps = dis.get_instructions(code)
    names = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
    for inner in code.co_consts:
        names += imported_within(inner, package) if isinstance(inner, CodeType) else []
    return [*names, package] if names and package else names
