import html
import pickle
import re

import pandas as pd
import pymc as pm
import pytest

import bayesepi as be

SCRIPT = "<script>alert(1)</script>"
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


@pytest.fixture
def saved(tmp_path):
    return lambda report: report.save(tmp_path / "page.html").read_text("utf-8")


def texts(page, tags):
    found = re.findall(rf"<({tags})(?: [^>]*)?>(.*?)</\1>", page)
    return [f"{tag} {html.unescape(text)}" for tag, text in found]


def test_the_page_follows_the_order_and_nesting_of_its_contents(saved):
    first = be.Report("A", "a", be.Report("A1", "a1"))
    page = saved(be.Report("Title", "opening", "more", first, be.Report("B")))
    expected = "h1 Title, p opening, a A, a B, p more, h2 A, p a, h3 A1, p a1, h2 B"
    assert ", ".join(texts(page, "h1|h2|h3|p|a")) == expected
    targets = [
        re.search(rf'id="{x}">\n<h2>(.)', page)[1] for x in re.findall('href="#(.*?)"', page)
    ]
    assert targets == ["A", "B"]


def test_a_table_keeps_its_labels_and_its_values_of_the_time(saved):
    table = pd.DataFrame({"cases": [1234.0]}, pd.Index(["east"], name="house"))
    report = be.Report("Title", table)
    table.iloc[0, 0] = 0
    assert texts(saved(report), "p|th|td") == ["th house", "th cases", "th east", "td 1,234"]


def test_text_is_never_markup(saved):
    table = pd.DataFrame({SCRIPT: [SCRIPT]}, [SCRIPT])
    page = saved(be.Report(SCRIPT, SCRIPT, be.Report(SCRIPT, table, be.Report(SCRIPT, SCRIPT))))
    assert "<script" not in page
    assert page.count(html.escape(SCRIPT)) == 10


def test_a_fits_section_is_drawn_once_and_travels_without_the_fit(school_fit, saved):
    sent = pickle.dumps(be.Report("School", school_fit, days=3))
    assert b"pytensor" not in sent and b"xarray" not in sent
    page = saved(be.Report("Title", pickle.loads(sent), be.Report("Model", school_fit.model)))
    assert re.findall('<img alt="(.*?)"', page) == [
        "Reported and predicted in_bed",
        "The reproduction number over time",
    ]
    assert f"td {float(school_fit.posterior['beta'].mean()):.4g}" in texts(page, "td")
    assert school_fit.check().headline in html.unescape(page)
    assert "<mi>β</mi>" in page


def test_a_model_without_infection_is_shown_without_rt(tap, saved):
    data = pd.DataFrame({"drops": [4, 6, 5, 5]}, pd.date_range("2024-01-02", periods=4))
    params, observe = {"rate": pm.LogNormal.dist(1, 1)}, {"drops": be.Incidence("drip")}
    fit = be.fit(tap, data, params, observe, sampler="laplace", draws=100, seed=1, progress=False)
    page = saved(be.Report("Tap", fit, days=0))
    assert re.findall('<img alt="(.*?)"', page) == ["Reported and predicted drops"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: be.Report(pd.DataFrame()), "title, as text; got DataFrame"),
        (lambda: be.Report(" "), "title"),
        (lambda: be.Report("Title", ["a", "b"]), "an argument of its own; got list"),
        (lambda: be.Report("Title", be.Report("A"), "late"), "follows the section 'A'"),
        (lambda: be.Report("Title", days=-1), "days must be"),
        (lambda: be.Report("Title").save("no/such/folder/page.html"), "no folder"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(be.InputError, match=message):
        call()
