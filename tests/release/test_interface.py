"""Every name, argument and command flag of each release still works as it did."""

import json
import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent
RELEASES = {
    path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("interface_*.json"))
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# Defaults that are written differently now, and give results of the same shape.
RESTATED = {("be.fit", "draws"): "None"}


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(FOLDER / "interface.py")["interface"]()


def breaks(name, then, now):
    """Why a call that suited the arguments `then` might not suit those of `now`."""
    found = {
        argument: (position, kind, default)
        for position, (argument, kind, default) in enumerate(now)
    }
    for position, (argument, kind, default) in enumerate(then):
        if argument not in found:
            yield f"{name} has lost {argument}"
            continue
        new_position, new_kind, new_default = found.pop(argument)
        if kind in POSITIONAL and (new_position, new_kind) != (position, kind):
            yield f"{name} has moved {argument}"
        if default is not None and new_default not in (
            default,
            RESTATED.get((name, argument), default),
        ):
            yield f"{name} has another default for {argument}"
    for argument, (_, kind, default) in found.items():
        if default is None and not kind.startswith("VAR"):
            yield f"{name} now needs {argument}"


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_and_arguments_stand(release, today):
    then, now = RELEASES[release]["names"], today["names"]
    assert [
        name for name in then if name not in now or (then[name] is None) != (now[name] is None)
    ] == []
    assert [why for name in then for why in breaks(name, then[name] or [], now[name] or [])] == []


@pytest.mark.parametrize("release", RELEASES)
def test_released_flags_stand(release, today):
    then, now = RELEASES[release]["flags"], today["flags"]
    assert {flag: now.get(flag) for flag in then} == then
    commands = {flag.split()[0] for flag in then}
    new = [flag for flag in now if flag not in then and flag.split()[0] in commands]
    assert [flag for flag in new if now[flag][0]] == [], "A new flag must be optional."


def test_each_kind_of_break_is_seen():
    a, b, c = ["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "1"], ["c", "KEYWORD_ONLY", "2"]
    assert not list(breaks("f", [a, b], [a, b, c]))
    for now in ([a], [b, a], [a, [*b[:2], "3"]], [a, b, [*c[:2], None]]):
        assert list(breaks("f", [a, b], now))
