import gc
import subprocess
import sys
import weakref

import pytest

import bayesepi as be
from bayesepi._startup import collector_paused, import_deferring, importing


@pytest.mark.parametrize("pause", [collector_paused, importing])
def test_the_collector_is_left_as_it_was_even_after_an_error(pause):
    with pytest.raises(ZeroDivisionError), pause():
        assert not gc.isenabled()
        raise ZeroDivisionError
    assert gc.isenabled()
    gc.disable()
    try:
        with pause():
            pass
        assert not gc.isenabled()
    finally:
        gc.enable()


def test_using_a_public_name_again_leaves_young_garbage_to_be_collected():
    class Circle:
        pass

    assert be.simulate
    with collector_paused():
        circle = Circle()
        circle.itself, alive = circle, weakref.ref(circle)
        del circle
        assert be.__getattr__("simulate")
        gc.collect(0)
    assert alive() is None


def test_a_deferred_import_happens_on_first_use(tmp_path, monkeypatch):
    (tmp_path / "slow_one.py").write_text("answer = 42")
    (tmp_path / "its_user.py").write_text("import slow_one\ndef ask(): return slow_one.answer")
    monkeypatch.syspath_prepend(tmp_path)
    user = import_deferring("its_user", "slow_one")
    assert "slow_one" not in sys.modules
    assert user.ask() == 42
    del sys.modules["slow_one"], sys.modules["its_user"]


@pytest.mark.slow
def test_a_small_fit_imports_none_of_the_slow_libraries_that_pymc_leaves_out():
    script = """
import sys, pymc as pm, bayesepi as be
slow = {"arviz", "matplotlib", "scipy.stats", "scipy.optimize", "pytensor.link.numba.dispatch"}
slow -= set(sys.modules)
params = {"beta": pm.TruncatedNormal.dist(2, 1, lower=0), "N": 763, "I0": 1}
fit = be.fit(be.models.sir(), be.datasets.boarding_school(), params, {"in_bed": be.Prevalence("I")},
             "1978-01-21", seed=1)
fit.summary(), fit.check()
assert not slow & set(sys.modules), slow & set(sys.modules)
import nutpie, arviz
assert sys.modules["nutpie.sample"].arviz.ess is arviz.ess
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_a_graph_for_pymc_reaches_numba_in_a_process_that_has_made_no_other():
    script = """
import warnings, pytensor, pytensor.tensor as pt, bayesepi as be
beta = pt.dscalar()
last = be.models.sir().solve({"beta": beta, "gamma": 0.2, "N": 1000, "I0": 1}, 10)["I"][-1]
warnings.filterwarnings("error", ".*object mode")
pytensor.function([beta], last, mode="NUMBA")
"""
    subprocess.run([sys.executable, "-c", script], check=True)
