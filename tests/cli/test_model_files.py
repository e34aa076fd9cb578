"""`bayesepi fit --model FILE.py`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli import main, models

MODEL = """import pymc as pm
import bayesepi as be
m = be.Model("mine")
S, R = m.compartments("S R")
I = m.compartments("I", stages=2)
beta, gamma, N = m.parameters("beta gamma N")
m.flow(S, I, beta * S * I / N, name="infections", infection=True)
m.flow(I, R, gamma * I, name="recoveries")
m.initial(S=N - 5, I=5)
m.defaults(beta=pm.LogNormal.dist(0, 1))
"""
WHOLE = f"""{MODEL}
params = {{"gamma": 0.25, "N": 1000}}
observe = {{"cases": be.Incidence("infections", noise="poisson")}}
start = "2023-12-25"
if __name__ == "__main__":
    raise RuntimeError
"""
FIT = "fit cases.csv --model mine.py"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cases.csv").write_text(
        "date,cases,ill\n2024-01-01,3,9\n2024-01-02,5,8\n2024-01-03,9,15\n"
    )


def test_a_file_can_give_everything_and_nothing_is_added(posed, capsys):
    Path("mine.py").write_text(WHOLE)
    problem = posed(FIT)
    assert (problem.params["gamma"], problem.params["N"]) == (0.25, 1000)
    assert problem.observe["cases"].noise == "poisson"
    assert problem.start == pd.Timestamp("2023-12-25")
    assert not problem.parameters.transmission_walks
    assert "params for 'gamma', 'N'; observe for 'cases'; start." in capsys.readouterr().out


def test_options_replace_what_the_file_gives_and_say_so(posed, capsys):
    Path("mine.py").write_text(WHOLE)
    options = "--observe ill=I --population 500 --param gamma=1/2 --start 2023-12-20 --every 7"
    problem = posed(f"{FIT} {options}")
    assert {name: type(x) for name, x in problem.observe.items()} == {"ill": be.Prevalence}
    assert (problem.params["N"], problem.assumptions()) == (500, {"gamma": "= 0.5"})
    assert problem.start == pd.Timestamp("2023-12-20")
    assert problem.parameters.transmission_walks
    assert capsys.readouterr().out.count("replace") == 3


def test_a_function_can_make_the_model_from_a_file_beside_it(posed):
    Path("own").mkdir()
    Path("own/beside_mine.py").write_text(MODEL)
    Path("own/mine.py").write_text("def make():\n    from beside_mine import m\n    return m")
    before = list(sys.path)
    options = "--observe cases=infections --population 500 --param gamma=0.5"
    assert posed(f"fit cases.csv --model own/mine.py:make {options}").structure.name == "mine"
    assert sys.path == before


def test_a_drive_is_not_taken_for_a_name():
    assert models.file_and_name(r"C:\work\m.py") == (Path(r"C:\work\m.py"), None)
    assert models.file_and_name(r"C:\work\m.py:make") == (Path(r"C:\work\m.py"), "make")


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        (MODEL, " --model other.py", "There is no file 'other.py'"),
        ("x = 1", "", "has no variable that is a be.Model"),
        ("def make(): pass", "", "as in --model mine.py:make"),
        ("def make(): pass", ":make", "End it with `return m`"),
        ("def make(n): pass", ":make", "make needs arguments"),
        ("def make(): pass", ":mkae", "Did you mean 'make'?"),
        (MODEL + "other = be.models.sir()", "", "several models: 'm', 'other'"),
        ("x = 1\ny = (", "", "mine.py, line 2, `y = (`: SyntaxError"),
        (MODEL + "m.flow(S, Q, 1)", "", "line 11, `m.flow(S, Q, 1)`: NameError"),
        ("raise SystemExit", "", "It ends the program"),
        (MODEL + "params = [1]", "", "params must be a dict"),
        (MODEL + "params = {'gama': 1}", "", "in params: There is no parameter 'gama'"),
        (MODEL, "", "or define observe in mine.py"),
        (MODEL, " --column cases", "one of 'S', 'R', 'I', 'infections', 'recoveries'."),
        (MODEL, " --observe ill=I --population 99", "Give --param gamma=VALUE"),
        (MODEL, " --observe ill=I --param gamma=1", "Give --population"),
        (WHOLE, " --unit week", "are per day"),
        (WHOLE, " --delay 3", "--delay describes --column"),
        (WHOLE, " --doses ill", "--doses is for --model seir_vaccination"),
        (WHOLE + "params['beta'] = be.RandomWalk(1)", " --every 7", "has no such beta"),
        (WHOLE + "m.output('x', pm.math.stack([S, R]).sort()[0])", "", "cannot be saved"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_mistake_is_named(text, more, message, refusal):
    Path("mine.py").write_text(text)
    assert message in refusal(FIT + more)


@pytest.mark.slow
def test_strata_without_infection_are_fitted_and_reported_without_the_file(capsys):
    Path("mine.py").write_text(
        "import pymc as pm\nimport bayesepi as be\n"
        "m = be.Model('growth', dims={'place': ['north', 'south']})\n"
        "C, r = m.compartments('C'), m.parameters('r', dims='place')\n"
        "m.flow(None, C, r * C, name='cases')\nm.initial(C=1000)\n"
        "m.defaults(r=pm.LogNormal.dist(-2, 1))"
    )
    rows = [
        (date, place, round(1000 * np.exp(r * day) * np.expm1(r)))
        for day, date in enumerate(pd.date_range("2024-01-01", periods=14))
        for place, r in {"north": 0.1, "south": 0.2}.items()
    ]
    pd.DataFrame(rows, columns=["date", "place", "n"]).to_csv("cases.csv", index=False)
    quick = "--sampler laplace --draws 100 --quiet --out out"
    main(f"{FIT} --column n --by place --noise poisson {quick}".split())
    assert be.load("out/fit.nc").posterior["r"].median(("chain", "draw")).values == pytest.approx(
        [0.1, 0.2], rel=0.01
    )
    assert "no R0 or Rt" in capsys.readouterr().out
    assert not Path("out/rt.csv").exists()
    Path("mine.py").unlink()
    main(["report", "out/fit.nc"])
    assert "south" in Path("out/fit.html").read_text()
