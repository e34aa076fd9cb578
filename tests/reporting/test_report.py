import html
import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be

SCRIPT = "<script>alert(1)</script>"
IMAGE = '"><img src=missing.png onerror=alert(2)>'
QUICK = {"sampler": "laplace", "draws": 100, "chains": 2, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning", "ignore:No installed font")


@pytest.fixture(scope="module")
def marked_up_fit(tmp_path_factory):
    """A loaded fit with strata, a walk, two columns and a gap, and markup wherever text can go."""
    m = be.Model(IMAGE, dims={"place": [IMAGE, "武汉"]})
    S, I = m.compartments("S I")
    beta, gamma = m.parameters("beta gamma")
    m.flow(S, I, beta * S * I / 1000, name="infections", infection=True)
    m.flow(I, None, gamma * I)
    m.initial(S=1000, I=10)
    run = be.simulate(m, {"beta": 0.4, "gamma": 0.2}, days=12, start="2024-01-01")
    data = run[["infections", "I"]].isel(date=slice(1, None)).round().to_dataframe()
    data = data.reset_index("place").rename(columns={"infections": SCRIPT, "I": "住院"})
    data.iloc[5, data.columns.get_loc(SCRIPT)] = np.nan
    params = {"beta": be.RandomWalk(pm.LogNormal.dist(-1, 0.5), every=7), "gamma": 0.2}
    observe = {
        SCRIPT: be.Incidence("infections"),
        "住院": be.Prevalence("I", noise="poisson", by=()),
    }
    path = tmp_path_factory.mktemp("report") / "fit.nc"
    be.fit(m, data, params, observe, **QUICK).save(path)
    return be.load(path)


@pytest.fixture(scope="module")
def page(marked_up_fit, tmp_path_factory):
    return marked_up_fit.report(tmp_path_factory.mktemp("report") / "fit.html", days=7)


@pytest.mark.slow
def test_the_browser_would_notice_a_script_and_a_request(browser, tmp_path):
    (path := tmp_path / "unescaped.html").write_text(SCRIPT + IMAGE)
    browser.open(path)
    assert "1" in browser.dialogs
    assert browser.requests == [path.as_uri(), (tmp_path / "missing.png").as_uri()]


@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 360])
def test_the_report_shows_its_figures_runs_nothing_and_fetches_nothing(browser, page, width):
    browser.open(page, width)
    assert browser.dialogs == []
    assert browser.requests == [page.as_uri()]
    assert browser.value("document.querySelectorAll('script, [onerror]').length") == 0
    assert SCRIPT in browser.value("document.querySelector('h1').innerText")
    assert browser.value("document.querySelector('h2').innerText") == "Findings"
    shown = browser.value("[...document.images].map(i => [i.alt, i.naturalWidth, i.clientWidth])")
    assert all(natural > 0 and 200 < seen <= width for _, natural, seen in shown)
    names = [name for name, *_ in shown]
    assert names.count(f"Reported and predicted {SCRIPT}, place 武汉") == 2
    assert {"The reproduction number over time", "beta over time"} <= set(names)
    assert "Prior and posterior of beta_first" in names
    assert browser.value("document.documentElement.scrollWidth") <= width


@pytest.mark.slow
def test_users_text_is_escaped_in_the_page_and_the_notebook(marked_up_fit, page):
    notebook = marked_up_fit._repr_html_()
    for text in (page.read_text("utf-8"), notebook, marked_up_fit.model._repr_html_()):
        assert "<script" not in text
        assert "<img src=missing" not in text
        assert IMAGE in html.unescape(text)
        assert "cannot be shown" not in text
    assert "beta_first" in notebook
    assert "normal approximation" in notebook


@pytest.mark.slow
def test_the_reports_code_repeats_the_fit(marked_up_fit, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    marked_up_fit.save("fit.nc")
    code = re.search("<pre>(.*?)</pre>", page.read_text("utf-8"), re.DOTALL)[1]
    exec(html.unescape(code), names := {})
    assert names["new"].posterior.equals(marked_up_fit.posterior)


def test_a_section_that_cannot_be_made_says_why(tap, tmp_path):
    data = pd.DataFrame({"seen": [70, 65, 80]}, pd.date_range("2024-01-07", periods=3, freq="7D"))
    observe = {"seen": be.Incidence("drip", noise="poisson")}
    rate = be.Derived(lambda weekly: weekly / 7, weekly=pm.LogNormal.dist(4, 1))
    fit = be.fit(tap, data, {"rate": rate}, observe, **QUICK)
    text = fit.report(tmp_path / "fit.html", days=3).read_text("utf-8")
    assert "No report falls within 3 days" in text
    assert "no reproduction number" in text
    assert "<mfrac><mi>weekly</mi><mn>7</mn></mfrac>" in text
    with pytest.raises(be.InputError, match="no folder"):
        fit.report(tmp_path / "absent" / "fit.html")
    with pytest.raises(be.InputError, match="days"):
        fit.report(tmp_path / "other.html", days=-1)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.html"]
