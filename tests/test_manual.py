"""Every example in the README, the docs and the notebooks runs."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import bayesepi as be
from bayesepi.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ANALYSES = ROOT.parent / "shared" / "data" / "analyses"
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def examples(page):
    """Python blocks, and shell lines that fit, forecast or report. The studies have tests of their own."""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            yield block
        for line in block.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if line.startswith(("bayesepi fit", "bayesepi forecast", "bayesepi report")):
                yield shlex.split(line, comments=True)[1:]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda p: p.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for example in examples(page):
        if isinstance(example, list):
            main(example)
        else:
            exec(compile(example, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_runs_and_is_stored_with_its_plots(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    if path.stem == "published_analyses" and not ANALYSES.is_dir():
        pytest.skip("its data are not in ../shared/data/analyses")
    monkeypatch.setenv("BAYESEPI_ANALYSES", str(ANALYSES))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize("name", be.__all__)
def test_each_public_name_is_in_the_reference_and_has_an_example(name):
    assert re.search(rf"`be\.{name}\b", (ROOT / "docs" / "api.md").read_text())
    public = getattr(be, name)
    members = [getattr(public, each) for each in getattr(public, "__all__", ())] or [public]
    assert all(">>>" in member.__doc__ for member in members if callable(member))
