"""Every public callable documents its arguments, and every module says what it is for."""

import ast
import inspect
import re
import runpy
from functools import reduce
from pathlib import Path

import pytest

import bayesepi as be

PACKAGE = Path(be.__file__).parent
INTERFACE = runpy.run_path(Path(__file__).parent / "release" / "interface.py")
RETURNED, described = INTERFACE["RETURNED"], INTERFACE["described"]


def public_callables():
    """What a user can call, by its dotted name. Users do not construct the returned classes."""
    roots = {name: inspect.signature(maker).return_annotation for name, maker in RETURNED.items()}
    return {
        name: reduce(getattr, name.split(".")[1:], root)
        for root_name, root in {"be": be, **roots}.items()
        for name, arguments in described(root_name, root)
        if arguments is not None and name != root_name
    }


def entries(docstring):
    """The names under `Args:` that have a description, in order and without their stars."""
    section = re.search(r"^Args:\n((?: {4}.*\n?)+)", docstring or "", re.MULTILINE)
    return re.findall(r"^ {4}\*{0,2}(\w+): \S", section[1], re.MULTILINE) if section else []


PUBLIC = public_callables()


@pytest.mark.parametrize("name", PUBLIC)
def test_args_section_lists_the_arguments_in_order(name):
    arguments = [each for each in inspect.signature(PUBLIC[name]).parameters if each != "self"]
    assert entries(inspect.getdoc(PUBLIC[name])) == arguments


def test_the_walk_reaches_every_kind_of_callable():
    expected = {"be.fit", "be.Model", "be.Fit.forecast", "be.models.sir", "Calibration.plot"}
    assert expected <= set(PUBLIC)


def test_a_class_shows_inherited_arguments_unless_it_describes_them_itself():
    text = inspect.getdoc(be.Spline)
    assert "every: The time between knots" in text
    assert "between steps" not in text
    assert text.index("reversion: The share") < text.index(">>>")


def test_every_module_opens_with_a_docstring():
    bare = [
        str(path.relative_to(PACKAGE))
        for path in PACKAGE.rglob("*.py")
        if not ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
    ]
    assert not bare
