"""Chinese names, where the output's encoding has none and where Excel guesses one."""

import codecs
import io
import sys
import time

import pandas as pd
import pytest

import bayesepi as be
from bayesepi import _progress
from bayesepi.cli import main

CASES = pd.DataFrame(
    {"病例": [3, 5, 9, 14, 22, 30, 41, 50]}, pd.date_range("2024-01-01", periods=8, name="date")
)
ESCAPED = r"\u75c5\u4f8b"
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def in_cp1252(monkeypatch):
    """Makes stdout and stderr cp1252, and returns a function that reads what they were given."""
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    return lambda: stream.buffer.getvalue().decode("cp1252")


def test_the_command_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    be.write(CASES, "cases.csv")
    printed = in_cp1252(monkeypatch)
    arguments = (
        "--column 病例 --population 1000 --model sir --sampler laplace --draws 50 --out 结果"
    )
    main(["fit", "cases.csv", *arguments.split()])
    assert ESCAPED in printed()
    assert sys.stdout.errors == "strict"
    assert set(pd.read_csv("结果/forecast.csv")["column"]) == {"病例"}


def test_default_priors_and_progress_are_printed(monkeypatch):
    m = be.Model()
    m.flow(None, m.compartments("level"), m.parameters("病例率"), name="drip")
    m.defaults(病例率=be.models.sir().structure.defaults["beta"])
    settings = {"observe": {"病例": be.Incidence("drip")}, "sampler": "laplace", "seed": 1}
    printed = in_cp1252(monkeypatch)
    be.fit(m, CASES, **settings)
    assert f"reports of '{ESCAPED}'" in printed()
    be.fit_many(m, CASES.assign(place="a"), **settings, by="place", workers=1)
    assert printed().count(f"Default prior: {ESCAPED}") == 2


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("terminal", ["", "1"])
def test_lines_and_bars_of_progress_are_printed(terminal, monkeypatch):
    monkeypatch.setattr(_progress, "_FIRST_LINE_AFTER", 0.01)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1") if terminal else monkeypatch.delenv("FORCE_COLOR", False)
    printed = in_cp1252(monkeypatch)
    with _progress.Work("é 病例", True):
        time.sleep(0.5)
    assert f"é {ESCAPED}" in printed()


def test_only_a_table_beyond_ascii_is_marked_for_excel(tmp_path):
    table = CASES.reset_index()[["病例", "date"]]
    path = be.write(table, tmp_path / "marked.csv")
    assert path.read_bytes().startswith(codecs.BOM_UTF8 + "病例,date\n".encode())
    assert list(pd.read_csv(path)) == ["病例", "date"]
    assert be.read(path)["病例"].tolist() == CASES["病例"].tolist()
    assert be.write(pd.DataFrame({"a": [1]}), path).read_bytes() == b"a\n1\n"
