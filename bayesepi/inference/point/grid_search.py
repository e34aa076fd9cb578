"""`be.grid_search`: the squared error at every point of a grid, in a compiled loop on all cores."""

import math
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numba import types

from bayesepi._cores import usable_cores
from bayesepi._errors import InputError, require_count
from bayesepi._progress import Work
from bayesepi._types import Data, DateLike, Params
from bayesepi.compiler import native
from bayesepi.compiler.native import (
    DOUBLES,
    INTEGERS,
    CFunction,
    Pointer,
    integers,
    on_stack,
    shift,
)
from bayesepi.inference.point import grid_simd, squared_error
from bayesepi.inference.point.grid_axes import axes_of, with_axes
from bayesepi.inference.point.grid_simd import LANES, Lockstep
from bayesepi.inference.point.least_squares import Estimate
from bayesepi.inference.unconstrained import Coordinates
from bayesepi.model.chance import require_deterministic
from bayesepi.model.model import Model, structure_of
from bayesepi.observations.spec import Observation
from bayesepi.problem.problem import Problem
from bayesepi.solver.vm import interpreter
from bayesepi.solver.vm.assembler import Program

_MAX_POINTS = 10**13
# Compiled code cannot be interrupted, so it returns about this often.
_SECONDS_PER_BATCH = 0.02
# A smaller grid is over before `Lockstep` would have compiled.
_MIN_POINTS_IN_LOCKSTEP = 10_000
# A tally's least errors are overall, then for each value of each axis; and it has two counts.
_OVERALL, _BY_VALUE = range(2)
_BEST_POSITION, _SKIPPED = range(2)
_call_lockstep = native.caller(grid_simd.SIGNATURE)


class GridSearch(Estimate):
    """The best point of a grid. `points` is how many the grid has.

    Args:
        problem: The model, parameters and data, bound together.
        known: The value of each unknown at the best point.
        objective: The squared error there.
        profiles: For each value of each axis, the least error of any point with that value; NaN if
            all were skipped. A flat profile is a parameter that the data do not settle.
        skipped: How many points had no solution.

    >>> import bayesepi as be
    >>> data, observe = be.datasets.boarding_school(), {"in_bed": be.Prevalence("I")}
    >>> params = {"beta": [1.5, 1.7, 1.9], "gamma": [0.35, 0.45, 0.55], "N": 763, "I0": 1}
    >>> grid = be.grid_search(be.models.sir(), data, params, observe, "1978-01-21", progress=False)
    >>> float(grid.profiles["gamma"].idxmin()), grid.points, grid.skipped
    (0.45, 9, 0)
    """

    def __init__(
        self,
        problem: Problem,
        known: Mapping[str, np.ndarray],
        objective: float,
        profiles: dict[str, pd.Series],
        skipped: int,
    ) -> None:
        super().__init__(problem, known, [objective])
        self.profiles, self.skipped = profiles, skipped
        self.points = math.prod(map(len, profiles.values()))

    def _method(self) -> str:
        edges = [
            name
            for name, profile in self.profiles.items()
            if len(profile) > 1 and profile.iloc[1:-1].min() != self.objective
        ]
        note = f" It lies at an end of {', '.join(edges)}." if edges else ""
        return f"The best of {self.points:,} grid points, {self.skipped:,} of them invalid.{note}"


def grid_search(
    model: Model,
    data: Data,
    params: Params | None = None,
    observe: Mapping[str, Observation] | None = None,
    start: DateLike | None = None,
    *,
    points: int | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> GridSearch:
    """The combination of values with the least summed squared error of what the observations fit.

    Points at which the model has no solution are skipped and counted.

    Args:
        model: A `be.Model`, such as `be.models.sir()`.
        data: The reports, with their dates as the index or in a column.
        params: As for `be.fit`, but a list, range or array may stand wherever a prior may, and is
            an axis of the grid.
        observe: What each column of `data` measures, as for `be.fit`. A list as `reporting` is an
            axis too. Noise is ignored.
        start: The date of the initial state; by default the latest that lets the first report be
            explained.
        points: A prior becomes an axis of this many of its quantiles. Without it, priors are
            refused.
        cores: How many cores to use; by default all.
        progress: Whether to report how far it is, and the time left.

    >>> import numpy as np
    >>> import bayesepi as be
    >>> data, observe = be.datasets.boarding_school(), {"in_bed": be.Prevalence("I")}
    >>> params = {"beta": np.arange(100, 300) / 100, "gamma": [0.4, 0.45, 0.5], "N": 763, "I0": 1}
    >>> be.grid_search(be.models.sir(), data, params, observe, "1978-01-21", progress=False).values
    {'beta': 1.67, 'gamma': 0.45}
    """
    cores = usable_cores() if cores is None else require_count("cores", cores)
    params, observe = (with_axes(x) if isinstance(x, Mapping) else x for x in (params, observe))
    structure = require_deterministic(structure_of(model), "be.grid_search")
    problem = squared_error.without_noise(structure, data, params, observe, start)
    axes = axes_of(problem, points)
    search = _Search(problem, list(axes.values()))
    results = search.run(cores, progress)
    objective, position = min(
        (each.best[_OVERALL], each.counts[_BEST_POSITION]) for each in results
    )
    if objective == np.inf:
        sample = search.free_values(np.linspace(0, search.size - 1, 100).astype(np.int64))
        raise InputError(
            f"No point of the grid is valid: {squared_error.why_invalid(problem, sample)}"
        )
    least = np.min([each.best[_BY_VALUE:] for each in results], axis=0)
    parts = np.split(np.where(least < np.inf, least, np.nan), search.offsets[1:-1])
    profiles = {
        name: pd.Series(part, pd.Index(values, name=name), name="squared_error")
        for (name, values), part in zip(axes.items(), parts, strict=True)
    }
    skipped = sum(int(each.counts[_SKIPPED]) for each in results)
    return GridSearch(problem, search.free_values(position), objective, profiles, skipped)


class _Tally:
    """What one thread has found. Its size depends on the axes' lengths, not on their product."""

    def __init__(self, values: int) -> None:
        self.best = np.full(_BY_VALUE + values, np.inf)
        self.counts = np.zeros(2, dtype=np.int64)


class _Search:
    """Points are numbered with the last axis fastest. Of equal points, the first wins."""

    def __init__(self, problem: Problem, axes: list[np.ndarray]) -> None:
        self.size = math.prod(map(len, axes))
        if self.size > _MAX_POINTS:
            raise InputError(
                f"The grid has about 10^{math.log10(self.size):.0f} points, which would take "
                "years. Give fewer values, or use be.least_squares."
            )
        self.offsets = np.cumsum([0, *map(len, axes)], dtype=np.int64)
        self._axes, self._cells = axes, Coordinates(problem).cells
        unknowns = problem.parameters.unknowns
        inputs = {name: pt.tensor(shape=(each.slot.size,)) for name, each in unknowns.items()}
        self._program = Program(list(inputs.values()), squared_error.squared_error(problem, inputs))
        is_worthwhile = self.size >= _MIN_POINTS_IN_LOCKSTEP and grid_simd.suits(problem)
        self._lockstep = Lockstep(problem, inputs) if is_worthwhile else None
        self._scan, self._taken = _compiled_scan(), 0
        self._lock, self._stop = threading.Lock(), threading.Event()

    def free_values(self, positions: Any) -> dict[str, np.ndarray]:
        """The unknowns at some positions, over (..., cell)."""
        columns: list[np.ndarray] = []
        for axis in reversed(self._axes):
            positions, index = np.divmod(positions, len(axis))
            columns.insert(0, axis[index])
        return {name: np.stack(columns[cells], axis=-1) for name, cells in self._cells.items()}

    def run(self, cores: int, progress: bool) -> list[_Tally]:
        work = Work(f"Trying {self.size:,} points", progress, self.size, lambda: self._taken)
        with work, ThreadPoolExecutor(cores) as pool:
            try:
                running = [pool.submit(self._work) for _ in range(cores)]
                while wait(running, timeout=0.1).not_done:  # Without one, Ctrl-C can go unseen.
                    pass
            finally:
                self._stop.set()
        return [each.result() for each in running]

    def _work(self) -> _Tally:
        values, tally, batch = np.concatenate(self._axes), _Tally(self.offsets[-1]), 1
        count, room, in_lockstep = len(self._axes), self._program.workspace, 0
        if self._lockstep is not None:
            program, in_lockstep = self._lockstep.program, self._lockstep.handle.ctypes.data
            room = max(room, LANES * program.size + program.workspace)
        buffers = np.empty(LANES * count, dtype=np.int64), np.empty(LANES * count + room)
        grid = (count, self.offsets, values, self._program.handle, in_lockstep)
        while not self._stop.is_set():
            with self._lock:
                first = self._taken
                last = self._taken = min(first + batch, self.size)
            if first == last:
                break
            began = time.perf_counter()
            self._scan(first, last, *grid, tally.best, tally.counts, *buffers)
            is_quick = time.perf_counter() - began < _SECONDS_PER_BATCH
            batch = batch * 2 if is_quick else max(batch // 2, 1)
        return tally


def _scan(
    first: int,
    last: int,
    axes: int,
    offsets: Pointer,
    values: Pointer,
    program: Pointer,
    in_lockstep: int,
    best: Pointer,
    counts: Pointer,
    places: Pointer,
    points: Pointer,
) -> int:
    errors, out, work = on_stack(LANES), on_stack(2), shift(points, LANES * axes)
    for group in range(first, last, LANES):
        for lane in range(LANES):
            rest = min(group + lane, last - 1)
            for axis in range(axes - 1, -1, -1):
                rest, index = divmod(rest, offsets[axis + 1] - offsets[axis])
                places[lane * axes + axis] = offsets[axis] + index
                points[lane * axes + axis] = values[offsets[axis] + index]
            errors[lane] = math.nan
        if in_lockstep:
            handle = integers(in_lockstep)
            to_vector, size = (
                integers(handle[grid_simd.HANDLE.program]),
                handle[grid_simd.HANDLE.parameters],
            )
            for lane in range(LANES):
                point, vector = shift(points, lane * axes), shift(work, lane * size)
                interpreter.run(to_vector, point, vector, shift(work, LANES * size))
            _call_lockstep(handle[grid_simd.HANDLE.function], (handle, work, errors))
        for lane in range(min(LANES, last - group)):
            error = errors[lane]
            if math.isnan(error):
                interpreter.run(program, shift(points, lane * axes), out, work)
                error = out[0] if out[1] == 0.0 else math.nan
            if not error < math.inf:
                counts[_SKIPPED] += 1
                continue
            if error < best[_OVERALL]:
                best[_OVERALL], counts[_BEST_POSITION] = error, group + lane
            for axis in range(axes):
                place = _BY_VALUE + places[lane * axes + axis]
                best[place] = min(best[place], error)
    return 0


@cache
def _compiled_scan() -> CFunction:
    signature = types.int64(
        *(types.int64, types.int64, types.int64, INTEGERS, DOUBLES, INTEGERS, types.int64),
        *(DOUBLES, INTEGERS, INTEGERS, DOUBLES),
    )
    key = native.source_digest("inference")
    return CFunction(native.jit_internal(_scan), signature, key)
