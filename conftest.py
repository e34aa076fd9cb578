"""Fixtures shared by the tests and the examples in docstrings."""

import gc
import signal

import matplotlib as mpl
import pytest

import bayesepi as be

mpl.use("Agg")
# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C would wait in vain.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Spare the garbage collector a million long-lived objects, which it would walk again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def school_arguments():
    """The model, data and priors of Grinsztajn et al.'s boarding-school case study."""
    import pymc as pm

    return {
        "model": be.models.sir(),
        "data": be.datasets.boarding_school(),
        "params": {
            "beta": pm.TruncatedNormal.dist(2, 1, lower=0),
            "gamma": pm.TruncatedNormal.dist(0.4, 0.5, lower=0),
            "N": 763,
            "I0": 1,
        },
        "observe": {"in_bed": be.Prevalence("I", overdispersion=pm.Exponential.dist(5))},
        "start": "1978-01-21",
    }


@pytest.fixture(scope="session")
def school_fit(school_arguments):
    return be.fit(**school_arguments, seed=1, progress=False)


@pytest.fixture(autouse=True)
def _examples(request):
    """Run each docstring's example in an empty folder, with `fit` if it names one."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        example = request.node.dtest
        source = "".join(line.source for line in example.examples)
        if "fit" in source.replace("be.fit", "").replace("fit=", "") and "fit = " not in source:
            example.globs["fit"] = request.getfixturevalue("school_fit")
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
