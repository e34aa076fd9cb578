"""A problem laid out for the compiled filter, and the memory in which one thread runs it."""

import heapq
from dataclasses import dataclass

import numpy as np

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi.compiler.blocks import LANES
from bayesepi.inference.particles import kernel
from bayesepi.inference.particles.kernel import ENDED, Job
from bayesepi.inference.particles.weights import NOISES
from bayesepi.model.failures import describe_failure
from bayesepi.model.packing import packed
from bayesepi.parameters.term import ParameterValues
from bayesepi.problem.problem import Problem
from bayesepi.solver import buffers
from bayesepi.solver.stochastic.process import steps_between
from bayesepi.solver.stochastic.runs import FAILED_AT, FAILED_ROW, FAILURE_LENGTH, course_of
from bayesepi.timeline.moments import format_date


class Layout:
    """The reports of all columns in order of time, and the terms whose sums are their expected values."""

    def __init__(self, problem: Problem) -> None:
        self.problem, observers = problem, list(problem.observers.values())
        rows, sizes = np.arange(len(problem.axis) + 1), [len(each.observed) for each in observers]
        due = np.concatenate([each.windows.until for each in observers])
        self.order = np.argsort(due, kind="stable")
        # For each report, its column and its place among that column's entries.
        self.entries = [(x, i) for x in observers for i in range(len(x.observed))]
        self.entries = [self.entries[k] for k in self.order]
        self._terms = [each.contributions() for each in observers]
        firsts = np.cumsum([0, *sizes])
        entry = np.concatenate(
            [t.entry + first for t, first in zip(self._terms, firsts, strict=False)]
        )
        term_rows = np.concatenate([each.row for each in self._terms])
        self._term_order = np.argsort(term_rows, kind="stable")
        opens = due.copy()
        np.minimum.at(opens, entry, term_rows)
        slots = _slots(opens, due)
        self.slots, self.rows = int(slots.max()) + 1, due[self.order]
        noises = np.repeat([NOISES.index(each.observation.noise) for each in observers], sizes)
        tables = {
            "terms_from": term_rows[self._term_order].searchsorted(rows),
            "term_columns": np.concatenate([t.column for t in self._terms])[self._term_order],
            "term_slots": slots[entry][self._term_order],
            "reports_from": self.rows.searchsorted(rows),
            "report_slots": slots[self.order],
            "noises": noises[self.order],
        }
        self.tables = {name: each.astype(np.int64) for name, each in tables.items()}
        observed = np.concatenate([each.observed for each in observers])
        self.tables["observed"] = observed[self.order].astype(float)
        s, varying = problem.structure, problem.parameters.terms
        self.columns = s.slot_indices(name for name in s.parameters if varying[name].varies)
        self.splits = np.cumsum(
            [s.parameter_count, len(problem.axis) * len(self.columns), len(entry), len(due)]
        )
        self.size = int(self.splits[-1]) + len(due)

    def inputs(self, parameter_values: ParameterValues) -> Array:
        """All that the filter reads of some values over (date or 1, cell), as numbers or as a graph."""
        problem, weights, arguments = self.problem, [], ([], [])  # type: ignore[var-annotated]
        constants, schedule, _ = packed(problem.structure, parameter_values, len(problem.axis))
        for observer, terms in zip(problem.observers.values(), self._terms, strict=True):
            weights.append(observer.weights_of(terms, parameter_values))
            own = list(
                observer.noise_arguments(parameter_values, problem.axis, observer.spans).values()
            )
            for place, each in enumerate(arguments):
                each.append(
                    (own[place] if place < len(own) else 0.0) * np.ones(len(observer.observed))
                )
        ordered = [arrays.joined(weights)[self._term_order]]
        ordered += [arrays.joined(each)[self.order] for each in arguments]
        return arrays.joined([constants, schedule.reshape((-1,)), *ordered])


def _slots(opens: np.ndarray, closes: np.ndarray) -> np.ndarray:
    """A number for each span of rows, which no other span that overlaps it has."""
    slots, taken = np.zeros(len(opens), dtype=int), list[tuple[int, int]]()
    for k in np.argsort(opens, kind="stable"):
        is_free = taken and taken[0][0] < opens[k]
        slots[k] = heapq.heappop(taken)[1] if is_free else len(taken)
        heapq.heappush(taken, (closes[k], slots[k]))
    return slots


@dataclass(frozen=True)
class Failure:
    """Why a filter gave no likelihood. `status` is `ENDED`, with a report as `at`, or the solver's."""

    status: int
    row: int
    at: int


class Filter:
    """`results`, `failure` and `lineage` are of its last run. `finer` splits each step into so many."""

    def __init__(
        self, layout: Layout, particles: int, keeps_ancestors: bool = False, finer: int = 1
    ) -> None:
        problem = layout.problem
        self.layout, self.particles, self._process = layout, particles, problem.structure.process
        self._run, self._work = kernel.compiled(), self._process.work()
        self._times = np.ascontiguousarray(problem.axis.times, dtype=float)
        self.steps = finer * steps_between(self._times, problem.structure.dt or 1.0)
        self._inputs = np.zeros(layout.size)
        constants, schedule, weights, first, second = np.split(self._inputs, layout.splits)
        self._columns = layout.columns.astype(np.int64)
        self._course = course_of(self._times, self.steps, constants, schedule, self._columns)
        self._resampled_at = np.unique(layout.rows)
        room = -(-particles // LANES) * LANES * (self._process.sizes.row + layout.slots)
        kept = len(self._resampled_at) if keeps_ancestors else 1
        self._ancestors = np.zeros((kept, particles + 1), np.int64)
        self.results = np.zeros((len(layout.rows), kernel.RESULTS))
        self._arrays = layout.tables | {
            "term_weights": weights,
            "first_arguments": first,
            "second_arguments": second,
            "blocks": np.zeros(room),
            "spare_blocks": np.zeros(room),
            "log_weights": np.zeros(particles),
            "weights": np.zeros(particles),
            "parameters": np.zeros(2 * constants.size),
            "ancestors": self._ancestors,
            "founders": np.zeros(2 * particles, np.int64),
            "results": self.results,
        }
        addresses = {name: each.ctypes.data for name, each in self._arrays.items()}
        job = Job(particles, layout.slots, keeps_ancestors=keeps_ancestors, **addresses)
        self._job, self._failure = np.array(job, np.int64), np.zeros(FAILURE_LENGTH, np.int64)
        self.failure: Failure | None = None

    def __call__(self, inputs: np.ndarray, key: int, least: float = -np.inf) -> float:
        """The log likelihood. It is minus infinity once the reports so far take it below `least`."""
        self._inputs[:] = inputs
        given = (self._process.plan, self._course, self._job, key, least, self._work, self._failure)
        status, self.failure = self._run(*given), None
        if status == buffers.SOLVED:
            return float(self.results[:, kernel.LOG_LIKELIHOOD].sum())
        self.failure = Failure(status, *self._failure[[FAILED_ROW, FAILED_AT]])
        return -np.inf

    @property
    def variance(self) -> float:
        """Of the log likelihood, roughly: the fewer the founders that have descendants, the higher.

        It is the estimator of Chan and Lai (2013, doi:10.1214/13-AOS1172), added up over stretches.
        """
        return float(-np.log1p(-self.results[:, kernel.KINSHIP].clip(max=0.999)).sum())

    @property
    def founders(self) -> float:
        """The effective number of particles that have descendants, in the worst stretch of reports."""
        return float(1 / max(self.results[:, kernel.KINSHIP].max(), 1 / self.particles))

    def lineage(self, u: float) -> np.ndarray:
        """Of the last particle that `u` picks: the number of its forebear on the way to each row."""
        numbers = [int(u * self.particles)]
        for ancestors in self._ancestors[::-1]:
            numbers.append(ancestors[numbers[-1]])
        return np.array(numbers[::-1])[self._resampled_at.searchsorted(np.arange(len(self._times)))]

    def why_it_failed(self) -> str:
        """With the likely cause, to follow "the filter failed:"."""
        assert self.failure is not None
        problem, failure = self.layout.problem, self.failure
        if failure.status != ENDED:
            when = format_date(problem.axis.dates[failure.row])
            return describe_failure(problem.structure, failure.status, when, failure.at)
        observer, entry = self.layout.entries[failure.at]
        lowest, highest = self.results[failure.at, [kernel.LOWEST, kernel.HIGHEST]]
        value, stratum = (
            observer.observed[entry],
            observer.grouping.describe(observer.spans.series[entry]),
        )
        opening = (
            f"none of {self.particles:,} particles explains that {observer.column!r}{stratum} is "
            f"{value:g} {'on' if problem.clock.is_dated else 'at'} "
            f"{format_date(observer.spans.until[entry])}."
        )
        if not lowest <= highest:
            return f"{opening} The model's value is not a number. Look for a division by zero."
        if highest <= 0 < value:
            return (
                f"{opening} In all of them it is 0, as when the outbreak has died out or not yet begun. "
                "Start earlier or with more infected, raise transmission, or add imported cases."
            )
        if lowest <= value <= highest:
            return (
                f"{opening} They range from {lowest:g} to {highest:g}, but none hits it along with the "
                "other reports. Give more particles=, or a noise that allows for errors."
            )
        return (
            f"{opening} They range only from {lowest:g} to {highest:g}. Check that report and the "
            "parameters, or give a noise that allows for errors."
        )
