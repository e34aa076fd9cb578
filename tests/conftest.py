from contextlib import contextmanager

import pytest

import bayesepi as be


@pytest.fixture(scope="session")
def _age_structure():
    m = be.Model("seir by age", dims={"age": ["child", "adult", "old"]})
    S, E, I, R = m.compartments("S E I R")
    beta, sigma, gamma = m.parameters("beta sigma gamma")
    N, I0 = m.parameters("N I0", dims="age")
    contact = m.parameters("contact", dims=("age", "age"))
    m.flow(S, E, beta * S * (contact @ (I / N)), name="infections", infection=True)
    m.flow(E, I, sigma * E, name="onsets")
    m.flow(I, R, gamma * I)
    m.initial(S=N - I0, I=I0)
    return m.structure


@pytest.fixture
def age_seir(_age_structure):
    return be.Model.from_structure(_age_structure)


@pytest.fixture(scope="session")
def dask_client():
    """Opens a cluster of two workers on this machine, for the length of a `with`."""
    distributed = pytest.importorskip("distributed")

    @contextmanager
    def opened():
        with (
            distributed.LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            ) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client

    return opened


@pytest.fixture
def tap():
    """A flow `drip` of `rate` a day into `level`, so that every expected value has a closed form."""
    m = be.Model("tap")
    m.flow(None, m.compartments("level"), m.parameters("rate"), name="drip")
    return m
