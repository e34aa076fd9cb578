"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

import dataclasses
from typing import Any

import xarray as xr
from pytensor.graph.op import Op as _Op


class Op(_Op):
    """An Op whose gradient is written once, as `pullback`."""

    if not hasattr(_Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def as_datatree(idata: Any) -> xr.DataTree:
    """A sampler's result as a DataTree."""
    if isinstance(idata, xr.DataTree):
        return idata
    return xr.DataTree.from_dict({group: idata[group] for group in idata.groups()})


def for_arviz(tree: xr.DataTree) -> Any:
    """A DataTree as the container that the installed ArviZ works on."""
    import arviz

    if not arviz.__version__.startswith("0."):
        return tree
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    return arviz.InferenceData(attrs=dict(tree.attrs), **groups)


def nutpie_model(**known: Any) -> Any:
    """nutpie's wrapper of compiled callbacks. Fields that only its own compiler uses stay empty."""
    from nutpie.compile_pymc import CompiledPyMCModel

    names = [each.name for each in dataclasses.fields(CompiledPyMCModel)]
    return CompiledPyMCModel(**{name: known.get(name) for name in names})


def pointwise_loo(log_likelihood: xr.DataArray, efficiency: float) -> tuple[Any, Any, float]:
    """ArviZ's PSIS-LOO: each report's score and Pareto k, and the effective number of parameters."""
    import arviz

    group = log_likelihood.to_dataset(name="reports")
    tree = xr.DataTree.from_dict({"posterior": group, "log_likelihood": group})
    loo = arviz.loo(for_arviz(tree), pointwise=True, reff=efficiency)
    scores, p = (loo.elpd_i, loo.p) if hasattr(loo, "elpd_i") else (loo.loo_i, loo.p_loo)
    return scores.to_numpy(), loo.pareto_k.to_numpy(), float(p)
