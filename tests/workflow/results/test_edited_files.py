"""Files that were edited and given a new checksum are refused, with the reason."""

import hashlib
import json
import shutil
import subprocess
import sys
from functools import reduce
from operator import getitem
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import bayesepi as be
from bayesepi.io import netcdf

STRATIFIED = Path(__file__).parents[2] / "release" / "format_1" / "stratified.nc"


def with_text(folder, change):
    path = shutil.copy(STRATIFIED, folder / "edited.nc")
    with h5py.File(path, "r+") as file:
        text = file.attrs["bayesepi_fit"] = change(file.attrs["bayesepi_fit"])
        file.attrs["bayesepi_fit_sha256"] = hashlib.sha256(text.encode()).hexdigest()
    return path


def with_description(folder, change):
    def edit(text):
        description = json.loads(text)
        change(description)
        return json.dumps(description)

    return with_text(folder, edit)


def put(*path):
    *path, key, value = path
    return lambda description: reduce(getitem, path, description).__setitem__(key, value)


def added(node):
    """Nodes 0 to 7 are the inputs: t, S and I (2), beta, gamma, N and I0 (2), contact (2 by 2)."""
    return lambda description: description["model"]["expressions"]["nodes"].append(node)


def longer_initial_value(description):
    table = description["model"]["expressions"]
    table["results"][4] = len(table["nodes"])
    table["nodes"].append(["second", [3, 3], [2_000_000], []])


def beta(value):
    return put("params", "items", 0, 1, value)


def prior(family, **more):
    return beta({"type": "prior", "family": family, "support": [0, 1], **more})


def derived(arguments, *nodes, own=()):
    function = {"nodes": [["input", [], [], [0]], *nodes], "results": [len(nodes)]}
    own = {"type": "dict", "items": list(own)}
    return {"type": "Derived", "arguments": arguments, "function": function, "own": own}


def doubling(description):
    """Each value is made from the one before twice over, by way of a second."""
    model, items = description["model"], description["params"]["items"]
    for i in range(50):
        model["parameters"][f"x{i}"] = []
        items.append([f"x{i}", derived([f"x{i - 1}", f"x{i - 2}"]) if i > 1 else 1.0])


def walk(**more):
    return beta({"type": "RandomWalk", "arguments": {"first": 0.1, **more}})


@pytest.mark.slow
def test_an_initial_value_of_another_length_does_not_crash_the_report(tmp_path):
    path = with_description(tmp_path, longer_initial_value)
    command = [sys.executable, "-m", "bayesepi", "report", path, "--out", tmp_path / "fit.html"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode > 0, "It was killed by a signal, or took the file."
    assert "initial value of S has the shape (2000000,), where (2,) is needed" in done.stderr
    assert "Traceback" not in done.stderr


TABLE = ("model", "expressions")
N = ("params", "items", 2, 1)
EDITS = [
    (put("model", "tolerance", 0), "tolerance must lie"),
    (put("model", "discrete", "no"), "discrete"),
    (put("model", "coords", "age", ["a", "a"]), "twice"),
    (put("model", "coords", "age", list(range(6000))), "12,000 states"),
    (put("model", "compartments", "S", ["age", "age"]), "dimensions of S"),
    (put("model", "parameters", "S", []), "already used"),
    (put("model", "parameters", "a b", []), "cannot be a name"),
    (put("model", "pulses", ["S"]), "no parameter 'S'"),
    (put("model", "flows", 0, 1, "X"), "no compartment 'X'"),
    (put("model", "flows", 1, 0, None), "at one end"),
    (put("model", "flows", 1, 3, True), "needs a target"),
    (put("model", "flows", 1, 2, "beta"), "already used"),
    (put("model", "initial", ["S", "S"]), "twice"),
    (put("model", "initial", ["S"]), "6 results"),
    (put(*TABLE, "results", 0, 7), r"rate from S to I has the shape \(2, 2\)"),
    (put(*TABLE, "results", 4, 1), "uses a compartment"),
    (put(*TABLE, "results", 0, -1), "results"),
    (put(*TABLE, "nodes", 1, 2, [3]), "shape"),
    (added(["eval", [1], [2], []]), "'eval'"),
    (added(["exp", [1, 1], [2], []]), "arguments"),
    (added(["exp", [-1], [2], []]), "earlier"),
    (added(["exp", [1], [3], []]), "shape"),
    (added(["input", [], [], [8]]), "input"),
    (added(["second", [3, 3], [10**6, 10**6], []]), "limit"),
    (added(["second", [3, 3], [0, 10**12], []]), "limit"),
    (added(["constant", [], [2], [[1.0], "float64"]]), "one number for each"),
    (added(["constant", [], [], [[1.0], "U999999999"]]), "float64"),
    (added(["gather", [1], [2], [[[0], [2]]]]), "outside"),
    (added(["gather", [1], [2], [[[-1], [0]]]]), "outside"),
    (added(["gather", [1], [2], [[[0, 1], [0]]]]), "as many"),
    (added(["shuffle", [7], [2], [0]]), "drops"),
    (added(["sum", [7], [2], [2]]), "axes"),
    (added(["cumsum", [7], [2, 2], [-1]]), "axes"),
    (put("data", "cases.csv"), "data"),
    (put("start", None), "start"),
    (put("start", "value", "now"), "date"),
    (put("start", "value", "1800-01-01T00:00:00"), "limit is 36,525"),
    (put("assumed", [["model", "name"]]), "assumed"),
    (put("assumed", [["params", "items", -1, 1]]), "assumed"),
    (put(*N, "values", 5), "each label"),
    (put(*N, "type", "Popen"), "'Popen'"),
    (beta(reduce(lambda inner, _: [inner], range(300), 1)), "nested"),
    (beta(0.5), "nothing to fit"),
    (prior("Normal", arguments={"mu": 0, "sigma": -1}), "sigma"),
    (prior("Normal", arguments={"mu": 0}), "arguments"),
    (prior("Uniform", arguments={"lower": 1, "upper": 0}), "lower"),
    (prior("Wald", support=[1]), "support"),
    (beta(derived(["gamma"], ["second", [0, 0], [9], []])), "single numbers"),
    (beta(derived(["gamma"], own=[["x", 1]])), "no argument 'x'"),
    (doubling, "made from"),
    (walk(smooth=10**6), "smooth"),
    (walk(), "posterior"),
    (put("params", "items", 3, 1, {"type": "prior", "family": "Wald", "support": [0, 9]}), "I0"),
]


@pytest.mark.parametrize(("change", "reason"), EDITS)
def test_an_edited_description_is_refused(tmp_path, change, reason):
    with pytest.raises(be.InputError, match=f"edited.nc' is damaged.*{reason}.*Copy it again"):
        be.load(with_description(tmp_path, change))


@pytest.mark.parametrize("text", ["", "[]", "{}", "[" * 100_000, "9" * 5000], ids=len)
def test_text_that_is_no_description_is_refused(tmp_path, text):
    with pytest.raises(be.InputError, match="damaged"):
        be.load(with_text(tmp_path, lambda _: text))


def huge_array(file):
    file["posterior"].create_dataset("x", (10**6, 10**6), float, chunks=(10, 10))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda file: file.attrs.pop("tune"), "'tune'"),
        (lambda file: file.attrs.create("seed", -1), "'seed'"),
        (lambda file: file.attrs.create("chains", "four"), "'chains'"),
        (lambda file: file.attrs.create("target_accept", [0.8, 0.9]), "'target_accept'"),
        (lambda file: file.attrs.create("bayesepi_format", 0), "format"),
        (lambda file: file.attrs.create("bayesepi_fit_sha256", [1, 2]), "checksum"),
        (lambda file: file.pop("sample_stats"), "sample_stats"),
        (lambda file: file.__setitem__("more", h5py.SoftLink("/")), "link"),
        (huge_array, "larger than the file"),
    ],
)
def test_edited_attributes_and_groups_are_refused(tmp_path, change, reason):
    path = shutil.copy(STRATIFIED, tmp_path / "edited.nc")
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(be.InputError, match=f"damaged.*{reason}"):
        be.load(path)


@pytest.mark.parametrize(
    ("group", "change"),
    [
        ("posterior", lambda x: x.expand_dims(age=["child", "adult"], axis=2)),
        ("posterior", lambda x: x.isel(draw=slice(0))),
        ("posterior", lambda x: x.astype(str)),
        ("sample_stats", lambda x: x.isel(draw=slice(1))),
        ("prior", lambda x: x.isel(chain=0)),
        ("observed_data", lambda x: x.isel(date=slice(3))),
        ("log_likelihood", lambda x: x.drop_vars("cases")),
    ],
)
def test_draws_of_another_shape_are_refused(tmp_path, group, change):
    tree, description = netcdf.read(STRATIFIED)
    tree[group] = xr.DataTree(change(tree[group].to_dataset()))
    netcdf.write(tree, description, tmp_path / "edited.nc")
    with pytest.raises(be.InputError, match=f"damaged.*{group}"):
        be.load(tmp_path / "edited.nc")


def test_a_fit_that_was_annotated_or_slimmed_before_saving_still_opens(tmp_path):
    fit = be.load(STRATIFIED)
    fit.idata.attrs["note"] = None
    fit.idata["posterior"]["twice"] = 2 * fit.posterior["beta"]
    del fit.idata["log_likelihood"]
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        be.load(tmp_path / "fit.nc").posterior["twice"], fit.posterior["twice"]
    )
