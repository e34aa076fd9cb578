"""Edit the descriptions of saved fits at random: each must load safely, or get an InputError.

`test_fuzzed_files.py` runs this briefly, in a process of its own. For a longer run:

    python tests/workflow/results/fuzz_loader.py FOLDER --cases 20000 --compiled 10 --seed 1
"""

import argparse
import copy
import faulthandler
import json
import resource
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any
from unittest import mock

import hypothesis
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.compiler import functions, native
from bayesepi.compiler.operations import ELEMENTWISE, REDUCTIONS
from bayesepi.io import netcdf
from bayesepi.model.packing import packed
from bayesepi.model.structure import Structure

MAX_BYTES = 4 * 2**30
SECONDS_A_CASE, SECONDS_TO_COMPILE = 20, 300
DATES = pd.date_range("2024-01-01", periods=12)
ODD = [
    *(None, True, False, 0, 1, -1, 2, 3, 7, 10**4, 10**8, 2**31, 2**63, 10**400),
    *(0.5, -0.5, 1e308, float("nan"), float("inf"), "", "S", "age", "date", "a/b", "\0", "\ud800"),
    *(
        [],
        [0],
        [-1],
        [3],
        [2, 2],
        [10**4, 10**4],
        [[]],
        [[0], [0]],
        {},
        {"type": "dict", "items": []},
    ),
    *({"type": "date", "value": f"{year}-01-01T00:00:00"} for year in ("0001", 1930, 2100, 9999)),
]
WORDS = [*ELEMENTWISE, *REDUCTIONS, "input", "constant", "shuffle", "gather", "cumsum"]


def stratified() -> tuple[Any, ...]:
    """Strata, movement, ageing, a contact matrix, pooling and a long table."""
    ages, places = ["child", "adult"], [1, 2, 3]
    m = be.Model("strata", dims={"age": ages, "place": places})
    S, I = m.compartments("S I")
    beta, N = m.parameters("beta", dims="age"), m.parameters("N", dims=("age", "place"))
    contact = m.parameters("contact", dims=("age", "age"))
    m.flow(S, I, beta * S * (contact @ (I / N)), name="infections", infection=True)
    m.flow(I, None, 0.2 * I)
    m.flow(S[:1], S[1:], 0.001 * S[:1])
    m.move(I, m.parameters("travel", dims=("place", "place")), along="place")
    m.initial(S=N - 10, I=10)
    m.output("ill", pt.cumsum(I.sum(axis=0)), dims="place")
    params = {
        "beta": be.Pooled(pm.LogNormal.dist(-2.5, 0.3), scale=0.1),
        "N": pd.Series(1e4, pd.MultiIndex.from_product([ages, places], names=["age", "place"])),
        "contact": xr.DataArray([[3, 1], [1, 2]], {"age": ages, "age_2": ages}),
        "travel": be.Assumed(0.01),
    }
    data = pd.DataFrame({"age": ages * 12, "cases": 10 + np.arange(24) % 5}, DATES.repeat(2))
    return m, data, params, {"cases": be.Incidence("infections", noise="poisson")}


def walking() -> tuple[Any, ...]:
    """Walks, Derived, a delay, weekdays, and priors that are truncated or stored by name."""
    params = {
        "beta": be.Derived(
            lambda R, gamma: R * gamma, R=be.RandomWalk(pm.LogNormal.dist(0.3, 0.2), every=5)
        ),
        "gamma": be.Step(0.2, {"2024-01-06": pm.Truncated.dist(pm.Gamma.dist(20, 100), upper=0.9)}),
        "N": be.Assumed(1e4),
        "I0": pm.Wald.dist(40, 1000),
    }
    reporting = be.Spline(pm.Beta.dist(8, 2), scale=0.1)
    cases = be.Incidence(
        "infections", delay=[0.7, 0.3], weekday=True, reporting=reporting, mask="2024-01-04"
    )
    data = pd.DataFrame({"cases": 10 + np.arange(12) % 5}, DATES)
    return be.models.sir(), data, params, {"cases": cases}


def discrete() -> tuple[Any, ...]:
    """Discrete time, a derivative, a pulse and running totals."""
    m = be.Model("steps", time="discrete")
    I, x = m.compartments("I x")
    m.flow(None, I, m.parameters("rate") * (1 + x * (m.t > 3)), name="new", infection=True)
    m.flow(None, I, m.parameters("imports", pulse=True), name="new")
    m.derivative(x, -0.1 * x)
    m.initial(x=1)
    params = {"rate": pm.Uniform.dist(1, 30), "imports": pd.Series([2.0, 1.0], DATES[[2, 5]])}
    data = pd.DataFrame({"total": np.cumsum(10 + np.arange(12) % 5)}, DATES)
    return m, data, params, {"total": be.Cumulative("new", fit="levels", initial=0, noise="normal")}


def places(value: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


class Original:
    """A saved fit. Its places are grouped by kind, or long lists would draw all the edits."""

    def __init__(self, arguments: tuple[Any, ...], path: Path) -> None:
        be.fit(*arguments, sampler="laplace", draws=4, chains=1, seed=1, progress=False).save(path)
        self.tree, self.description = netcdf.read(path)
        kinds = defaultdict(list)
        for place in places(self.description):
            kinds[tuple(key if isinstance(key, str) else 0 for key in place)].append(place)
        self.kinds = list(kinds.values())
        self.table_kinds = [kind for kind in self.kinds if "expressions" in kind[0]]


def edit(draw: Any, description: dict[str, Any], original: Original, donor: Original) -> None:
    kind = draw(
        st.sampled_from(
            draw(st.sampled_from([original.kinds, original.table_kinds, original.kinds]))
        )
    )
    *path, key = draw(st.sampled_from(kind))
    holder = reduce(getitem, path, description)
    value, way = holder[key], draw(st.integers(0, 7))
    if way == 0:
        del holder[key]
    elif way == 1:
        holder[key] = [*value, *value[-1:]] if isinstance(value, list) else [value]
    elif way == 2:
        holder[key] = copy.deepcopy(draw(st.sampled_from(ODD)))
    elif way in (3, 4) and type(value) in (int, float):
        holder[key] = value + draw(st.sampled_from([-1, 1, -2, 2, 100]))
    elif way in (3, 4) and value in WORDS:
        holder[key] = draw(st.sampled_from(WORDS))
    else:  # What is valid elsewhere gets furthest.
        source, kind = (donor, draw(st.sampled_from(donor.kinds))) if way == 5 else (original, kind)
        holder[key] = copy.deepcopy(
            reduce(getitem, draw(st.sampled_from(kind)), source.description)
        )


def graft(draw: Any, description: dict[str, Any]) -> None:
    """Give a result a new node of the right shape, which is sound often enough to reach a kernel."""
    table = description["model"]["expressions"]
    nodes, results = table["nodes"], table["results"]
    place = draw(st.integers(0, len(results) - 1))
    shape, arguments = nodes[results[place]][2], st.integers(0, len(nodes) - 1)
    op = draw(st.sampled_from(["mul", "second", "gather", "gather", "shuffle", "sum", "cumsum"]))
    args, detail = [draw(arguments)], []
    if op in ("mul", "second"):
        args.append(draw(arguments))
    elif op == "gather":
        moves = draw(st.lists(st.tuples(st.integers(-1, 6), st.integers(-1, 6)), max_size=2))
        detail = [[[target for target, _ in moves], [source for _, source in moves]]]
    else:
        detail = draw(st.lists(st.integers(-1, 2), max_size=2))
    results[place] = len(nodes)
    nodes.append([op, args, list(shape), detail])


class Guarded:
    """A pointer to exactly `size` numbers."""

    def __init__(self, values: Any) -> None:
        self.values = values

    def __getitem__(self, i: int) -> Any:
        assert 0 <= i < len(self.values), "A kernel reads out of bounds."
        return self.values[i]

    def __setitem__(self, i: int, value: Any) -> None:
        assert 0 <= i < len(self.values), "A kernel writes out of bounds."
        self.values[i] = value


def matrix_product(pointers: Any, offsets: Any, rows: int, columns: int, on_the_left: bool) -> None:
    result, vector = (columns, rows) if on_the_left else (rows, columns)
    for pointer, offset, size in zip(
        pointers, offsets, (result, rows * columns, vector), strict=True
    ):
        pointer[offset], pointer[offset + size - 1]


def as_python(text: str, name: str, global_env: dict[str, Any]) -> Any:
    names = {k: Guarded(x) if isinstance(x, np.ndarray) else x for k, x in global_env.items()}
    # Only the indices matter, and Python's own functions would raise where Numba's give NaN.
    ones = mock.Mock(**dict.fromkeys(("erf", "erfc", "gamma", "lgamma"), lambda x: np.float64(1)))
    names |= {"matrix_product": matrix_product, "math": ones, "psi": ones.erf}
    exec(text, names)
    return names[name]


def run_kernels_guarded(s: Structure) -> None:
    """Run the generated source as Python, on buffers of the sizes that the declarations give."""

    def size(quantities: Any) -> int:
        return sum(int(np.prod([len(s.coords[d]) for d in q.dims])) for q in quantities.values())

    system, states, parameters = s.system, size(s.compartments), size(s.parameters)
    prepare, rates = system._rates
    coefficients = functions.size_of(prepare.results)
    further = functions.size_of([*system.stepper.further_rates(system), *rates.kept])
    with (
        mock.patch.object(functions, "compile_numba_function_src", as_python),
        mock.patch.object(native, "jit_internal", lambda function, inline: function),
        mock.patch.object(functions, "through_pytensor", return_value=None),
    ):
        for function, out in (
            (prepare, coefficients),
            (rates, states + size(s.totals) + further),
            (system.function(system.initial), states),
            (system.function(system.outputs), size(s.outputs)),
        ):
            assert functions.size_of([*function.results, *function.kept]) == out
            if routine := replace(function).value:  # A copy, which caches this apart.
                sizes = (states, parameters + coefficients, out, routine.workspace)
                with suppress(ZeroDivisionError):
                    routine.function(np.float64(1), *(Guarded(np.ones(n)) for n in sizes))


def require_arguments_fit(fit: be.Fit) -> None:
    """The arrays that the solver would be given have the lengths that it reads."""
    problem, s = fit.problem, fit.problem.structure
    values = problem.parameters.values(fit._posterior.draws(1).free_values, problem.axis)
    constants, schedule, columns = packed(s, values, len(problem.axis))
    assert constants.shape[-1] == s.parameter_count
    assert schedule.shape[-2:] == (len(problem.axis), len(columns))
    assert all(0 <= column < s.parameter_count for column in columns)


def try_case(
    description: dict[str, Any], original: Original, options: argparse.Namespace, tally: Counter
) -> None:
    try:
        # Reading the groups again, which no edit touches, would take most of the time.
        with mock.patch.object(netcdf, "read", return_value=(original.tree, description)):
            fit = be.load("edited.nc")
    except be.InputError as error:
        assert not isinstance(error.__cause__, MemoryError)
        tally["refused"] += 1
        return
    tally["loaded"] += 1
    is_new = json.dumps(description["model"]) != json.dumps(original.description["model"])
    with suppress(be.InputError):  # As for a written model that has no solution.
        require_arguments_fit(fit)
        if is_new:
            run_kernels_guarded(fit.problem.structure)
            tally["guarded"] += 1
        kind, most = ("compiled", options.compiled) if is_new else ("solved", options.solved)
        if tally[kind] < most:
            tally[kind] += 1
            faulthandler.dump_traceback_later(SECONDS_TO_COMPILE, exit=True)
            netcdf.write(original.tree, description, options.folder / "edited.nc")
            be.load(options.folder / "edited.nc").forecast(7)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    for name, default in {"cases": 150, "solved": 4, "compiled": 1, "seed": None}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options, tally = parser.parse_args(), Counter()
    warnings.simplefilter("ignore")
    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
    makers = (stratified, walking, discrete)
    originals = [Original(make(), options.folder / f"{make.__name__}.nc") for make in makers]

    @hypothesis.settings(
        max_examples=options.cases,
        derandomize=options.seed is None,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(st.data())
    def fuzz(data: st.DataObject) -> None:
        original, donor = (originals[data.draw(st.integers(0, 2))] for _ in range(2))
        description = copy.deepcopy(original.description)
        edits = data.draw(st.sampled_from([1, 1, 1, 2, 3, 0]))
        if not edits:
            graft(data.draw, description)
        for _ in range(edits):
            with suppress(LookupError, TypeError):  # An earlier edit took that place away.
                edit(data.draw, description, original, donor)
        # Kept for whoever must find out why the process ended.
        (options.folder / "last.json").write_text(json.dumps(description))
        faulthandler.dump_traceback_later(SECONDS_A_CASE, exit=True)
        try_case(description, original, options, tally)
        faulthandler.cancel_dump_traceback_later()

    (fuzz if options.seed is None else hypothesis.seed(options.seed)(fuzz))()
    print(json.dumps(tally))


if __name__ == "__main__":
    main()
