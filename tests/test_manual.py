"""Every example in the README, the docs and the notebooks runs."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

import bayesepi as be
from bayesepi.cli import main
from docs.pictures import PAGES, ROOT, examples, run

ANALYSES = ROOT.parent / "shared" / "data" / "analyses"
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=name_of)
def test_a_pages_examples_run(page, tmp_path):
    for picture, figure in run(page, tmp_path).items():
        assert any(ax.has_data() for ax in figure.axes), picture.name


@pytest.mark.slow
def test_the_readmes_command_finds_a_decline_and_warns_of_nothing(tmp_path, monkeypatch):
    command = next(code for code, _ in examples(ROOT / "README.md") if isinstance(code, list))
    monkeypatch.chdir(ROOT)
    main([*command, "--out", str(tmp_path)])
    fit = be.load(tmp_path / "fit.nc")
    rt = fit.rt().median(["chain", "draw"])
    assert fit.check().ok
    assert 1 < rt.max() < 3
    assert rt[-1] < 1


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
@pytest.mark.notebook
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
