"""A Sphinx extension that writes the API reference from the docstrings, and links names to it.

docs/api.md sets the order. Each of its sections becomes a page, with the names that open its rows.
"""

import inspect
import re
import shutil
from collections.abc import Iterator
from functools import cached_property, reduce
from pathlib import Path
from textwrap import indent
from typing import Any

from docutils import nodes
from navigation import toctree
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.util.nodes import make_refnode

import bayesepi as be
from bayesepi.analysis.convergence import Convergence
from bayesepi.analysis.findings import Findings
from bayesepi.analysis.scores import BiasSummary, WisParts
from bayesepi.jobs.runner import Outcome
from bayesepi.workflow.evaluation.sbc import Calibration

OVERVIEW, FOLDER = "docs/api", "reference"
# Classes that users are handed, but that have no name in `be`.
UNNAMED = {
    each.__name__: each
    for each in (Findings, Convergence, Calibration, Outcome, WisParts, BiasSummary)
}
# Users do not construct these, so their constructors are left out.
RESULTS = {
    *(be.Fit, be.Forecast, be.Backtest, be.Fits, be.Effect, be.Plan),
    *(be.Estimate, be.GridSearch, be.Filtered, *UNNAMED.values()),
}
# The other classes only describe something, and their methods are for the package's own use.
WITH_METHODS = {be.Model, be.Report, *RESULTS}
# What the manual calls an instance, as in `fit.rt()`.
INSTANCES = {"m": "be.Model", "fit": "be.Fit", "forecast": "be.Forecast"}
# A star or a bar is plain text. Those in code, in examples and before an argument are left alone.
MARKUP = re.compile(r"`[^`]*`|^>>>.*?(?:\n\n|\Z)|^ {4}\*+\w+:|([*|])", re.M | re.S)
# A paragraph whose lines each read "name: meaning".
LIST = re.compile(r"(?<=\n\n)(?:\w+(?:, \w+)*: .*\n){2,}(?=\n)")


def sections(app: Sphinx) -> dict[str, list[str]]:
    """The names under each heading of the overview."""
    text = Path(app.srcdir, f"{OVERVIEW}.md").read_text(encoding="utf-8")
    parts = (part.split("\n", 1) for part in re.split(r"^## ", text, flags=re.M)[1:])
    return {title: re.findall(r"^\| `([\w.]+)` \|", body, re.M) for title, body in parts}


def page_of(title: str) -> str:
    return f"{FOLDER}/" + re.sub(r"\W+", "_", title.lower())


def signature(function: Any) -> str:
    """The arguments and their defaults. The docstring says in words what each may be."""
    full = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name != "self"]
    text, returned = str(inspect.Signature(bare)), full.return_annotation
    if inspect.isclass(function) or not inspect.isclass(returned) or returned is Any:
        return text
    name, package = returned.__name__, returned.__module__.partition(".")[0]
    prefix = "be." if name in be.__all__ and package == "bayesepi" else f"{package}."
    return f"{text} -> {'' if prefix in ('builtins.', 'bayesepi.') else prefix}{name}"


def described(thing: Any) -> str:
    """Its docstring as reStructuredText."""
    text = inspect.getdoc(thing) or ""
    if inspect.isclass(thing) and thing in RESULTS:
        # Only the arguments that it keeps as attributes matter to a user.
        source = inspect.getsource(thing)
        kept = {*inspect.get_annotations(thing), *re.findall(r"self\.(\w+)", source)}
        entry = r"^ {4}(\w+): .*\n(?: {8}.*\n)*"
        text = re.sub(entry, lambda found: found[0] if found[1] in kept else "", text, flags=re.M)
        text = text.replace("Args:\n\n", "").replace("Args:\n", "Attributes:\n")
        if (fields := inspect.get_annotations(thing)) and "Attributes:" not in text:
            text += "\n\nIts attributes are " + ", ".join(f"`{name}`" for name in fields) + "."
    text = LIST.sub(lambda found: re.sub(r"^(\w[\w, ]*):", r"- `\1`:", found[0], flags=re.M), text)
    text = MARKUP.sub(lambda found: "\\" + found[1] if found[1] else found[0], text)
    return str(GoogleDocstring(text, Config(napoleon_use_ivar=True)))


def members(cls: type) -> Iterator[str]:
    """Its public methods and properties, in the order of the source."""
    owners = (owner for owner in cls.__mro__ if owner.__module__.startswith("bayesepi"))
    for name in dict.fromkeys(name for owner in owners for name in vars(owner)):
        member = inspect.getattr_static(cls, name)
        if name.startswith("_"):
            continue
        if isinstance(member, property | cached_property):
            yield directive("property", name, described(member))
        elif inspect.isfunction(member):
            yield directive("method", name + signature(member), described(member))


def directive(kind: str, head: str, *body: str) -> str:
    return f".. py:{kind}:: {head}\n\n" + indent("\n\n".join(body), "   ") + "\n"


def entry(name: str) -> str:
    thing = UNNAMED.get(name) or reduce(getattr, name.split(".")[1:], be)
    if inspect.ismodule(thing):
        return directive("data", name, described(thing))
    if not callable(thing):
        return directive("data", name, f"`{thing!r}`")
    if not inspect.isclass(thing):
        return directive("function", name + signature(thing), described(thing))
    if issubclass(thing, Exception):
        return directive("exception", name, described(thing))
    head = name if thing in RESULTS else name + signature(thing)
    return directive(
        "class", head, described(thing), *(members(thing) if thing in WITH_METHODS else ())
    )


def public_names() -> Iterator[str]:
    yield from UNNAMED
    for name in be.__all__:
        inner = getattr(getattr(be, name), "__all__", None)
        yield from (f"be.{name}.{each}" for each in inner) if inner else [f"be.{name}"]


def write_pages(app: Sphinx) -> None:
    by_title, docs = sections(app), Path(app.srcdir, OVERVIEW).parent
    if missing := set(public_names()).difference(*by_title.values()):
        raise ExtensionError(f"{OVERVIEW}.md needs a row for {', '.join(sorted(missing))}.")
    shutil.rmtree(docs / FOLDER, ignore_errors=True)
    (docs / FOLDER).mkdir()
    for title, names in by_title.items():
        text = "\n".join([title, "=" * len(title), "", *map(entry, names)])
        (docs / f"{page_of(title)}.rst").write_text(text, encoding="utf-8")


def list_pages(app: Sphinx, page: str, source: list[str]) -> None:
    if page == OVERVIEW:
        source[0] += toctree(map(page_of, sections(app)))


def link_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    """On any page, code such as `be.fit` or `fit.rt()` leads to its entry."""
    entries = app.env.domains["py"].objects
    for code in list(tree.findall(nodes.literal)):
        first, dot, rest = code.astext().partition("(")[0].partition(".")
        found = entries.get((INSTANCES.get(first, first) if dot else first) + dot + rest)
        if found and not isinstance(code.parent, nodes.reference | nodes.title):
            link = make_refnode(app.builder, page, found.docname, found.node_id, code.deepcopy())
            code.replace_self(link)


def reword_fields(app: Sphinx, tree: nodes.document) -> None:
    """Sphinx parts a name from its meaning with two hyphens, and calls attributes variables."""
    for field in tree.findall(nodes.field):
        for text in list(field.findall(nodes.Text)):
            if plainer := {" -- ": ": ", "Variables": "Attributes"}.get(text):
                text.parent.replace(text, nodes.Text(plainer))


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_pages)
    app.connect("doctree-read", reword_fields)
    app.connect("doctree-resolved", link_names)
