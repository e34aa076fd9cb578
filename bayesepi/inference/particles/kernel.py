"""The bootstrap filter (Gordon, Salmond and Smith 1993) with systematic resampling, for all models.

A report's expected value is a weighted sum of a particle's results over some rows. Each particle
builds that sum up in a slot of its own, which it carries through resampling until the report is due.
So periods and delays need no history, and memory does not grow with the length of the series.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bayesepi.compiler import native
from bayesepi.compiler.blocks import LANES
from bayesepi.compiler.native import (
    DOUBLES,
    INTEGERS,
    CFunction,
    Pointer,
    doubles,
    integers,
    jit_internal,
    shift,
)
from bayesepi.inference.particles.weights import IMPOSSIBLE, weigh
from bayesepi.solver import buffers
from bayesepi.solver.stochastic import steps
from bayesepi.solver.stochastic.elementary import exp, inlined, position, substream, uniform
from bayesepi.solver.stochastic.runs import COURSE, FAILED_AT, FAILED_ROW, key_of, set_parameters
from bayesepi.solver.stochastic.steps import NONE, PLAN

# It ended early, as no particle explains a report or the likelihood is below the least asked for.
ENDED = -1


class Job(NamedTuple):
    """Counts and addresses. Terms and reports are in order of row; `..._from` has each row's first."""

    particles: int
    slots: int
    terms_from: int
    term_columns: int
    term_slots: int
    term_weights: int
    reports_from: int
    report_slots: int
    noises: int
    observed: int
    first_arguments: int
    second_arguments: int
    # Room for the blocks before and after resampling, and for a number or two for each particle.
    blocks: int
    spare_blocks: int
    log_weights: int
    weights: int
    parameters: int
    # Over (resampling, particle). Without `keeps_ancestors`, one row serves for all.
    ancestors: int
    keeps_ancestors: int
    # Without it, each particle's forebear some reports ago is followed, in two rows.
    founders: int
    # For each report: its log likelihood and effective particles; if it fails, its lowest and highest
    # mean; and where a stretch of reports ends, the chance that two particles share their founder.
    results: int


_JOB = native.offsets(Job)
LOG_LIKELIHOOD, EFFECTIVE, LOWEST, HIGHEST, KINSHIP, RESULTS = range(6)
# Over a long series all particles come to share one forebear, however good the filter is.
_STRETCH = 50


@jit_internal
def _summed(count: int, log_weights: Pointer, weights: Pointer) -> tuple[float, float]:
    """The log of the mean weight, and the effective number. `weights` get a largest of 1."""
    # The order of numbers with one sign is that of their bits, whose maximum vectorises.
    bits, largest = integers(weights), np.int64(2**63 - 1)
    for i in range(count):
        weights[i] = 1e4 - log_weights[i] if log_weights[i] > IMPOSSIBLE / 2 else -IMPOSSIBLE
    for i in range(count):
        largest = min(largest, bits[i])
    bits[0] = largest
    peak = 1e4 - weights[0]
    if not peak > IMPOSSIBLE / 2:
        return -math.inf, 0.0
    total, squares = 0.0, 0.0
    for i in range(count):
        below = log_weights[i] - peak
        weights[i] = exp(below) if below > -300.0 else 0.0
    for i in range(count):
        total += weights[i]
        squares += weights[i] * weights[i]
    return peak + math.log(total / count), total * total / squares


def _choose(count: int, u: float, weights: Pointer, ancestors: Pointer) -> None:
    """Each particle marks the place of its first copy, and the marks then run on to the right."""
    total = 0.0
    for i in range(count):
        weights[i], total = total, total + weights[i]
        ancestors[i] = 0
    for i in range(count):
        ancestors[min(int(weights[i] / total * count + u), count)] = i
    last = 0
    for i in range(count):
        last = ancestors[i] = max(last, ancestors[i])


_chosen = jit_internal(_choose, reorder=False)


@jit_internal
def _kinship(count: int, is_first: bool, ancestors: Pointer, founders: Pointer) -> float:
    """Follow the founders through one resampling, which keeps those who share one side by side."""
    for i in range(count):
        founders[count + i] = ancestors[i] if is_first else founders[ancestors[i]]
    pairs, kin, last = 0, 0, -1
    for i in range(count):
        founders[i] = founders[count + i]
        kin, last = (kin + 1) * (founders[i] == last), founders[i]
        pairs += kin
    return 2.0 * pairs / max(count * (count - 1), 1)


@inlined
def _copy_rows(
    first: int, last: int, lanes: int, size: int, ancestors: Pointer, old: Pointer, block: Pointer
) -> None:
    for row in range(first, last):
        source, target = shift(old, row * LANES), shift(block, row * LANES)
        for i in range(lanes):
            parent = np.uint64(ancestors[i])
            target[i] = source[
                (parent // np.uint64(LANES)) * np.uint64(size) + parent % np.uint64(LANES)
            ]


@inlined
def _add_terms(job: Pointer, row: int, lanes: int, y: Pointer, sums: Pointer) -> None:
    firsts, weights = integers(job[_JOB.terms_from]), doubles(job[_JOB.term_weights])
    columns, slots = integers(job[_JOB.term_columns]), integers(job[_JOB.term_slots])
    for k in range(firsts[row], firsts[row + 1]):
        amounts, total, weight = (
            shift(y, columns[k] * LANES),
            shift(sums, slots[k] * LANES),
            weights[k],
        )
        for i in range(lanes):
            total[i] += weight * amounts[i]


@inlined
def _weigh_all(job: Pointer, report: int, size: int, sums: Pointer, result: Pointer) -> float:
    """It empties the report's slot, and returns the log of the mean weight since resampling."""
    count, log_weights = job[_JOB.particles], doubles(job[_JOB.log_weights])
    noise, y = integers(job[_JOB.noises])[report], doubles(job[_JOB.observed])[report]
    first, second = doubles(job[_JOB.first_arguments]), doubles(job[_JOB.second_arguments])
    slot = shift(sums, integers(job[_JOB.report_slots])[report] * LANES)
    for start in range(0, count, LANES):
        lanes, means = min(LANES, count - start), shift(slot, start // LANES * size)
        weigh(noise, y, first[report], second[report], lanes, means, shift(log_weights, start))
    mean, result[EFFECTIVE] = _summed(count, log_weights, doubles(job[_JOB.weights]))
    result[LOWEST], result[HIGHEST] = math.inf, -math.inf
    for start in range(0, count, LANES):
        lanes, means = min(LANES, count - start), shift(slot, start // LANES * size)
        for i in range(lanes if result[EFFECTIVE] == 0.0 else 0):
            result[LOWEST] = min(result[LOWEST], means[i])
            result[HIGHEST] = max(result[HIGHEST], means[i])
        for i in range(lanes):
            means[i] = 0.0
    return mean


@cache
def compiled() -> CFunction:
    advance: Any = steps.advance().linked()

    def run(
        plan: Pointer,
        course: Pointer,
        job: Pointer,
        key: int,
        least: float,
        work: Pointer,
        failure: Pointer,
    ) -> int:
        count, columns = job[_JOB.particles], plan[PLAN.row]
        size = (columns + job[_JOB.slots]) * LANES
        blocks, spare = doubles(job[_JOB.blocks]), doubles(job[_JOB.spare_blocks])
        times, counts = doubles(course[COURSE.times]), integers(course[COURSE.steps])
        terms, reports = integers(job[_JOB.terms_from]), integers(job[_JOB.reports_from])
        log_weights, ancestors = doubles(job[_JOB.log_weights]), integers(job[_JOB.ancestors])
        p = doubles(job[_JOB.parameters])
        before, total, is_due = shift(p, course[COURSE.parameters]), 0.0, False
        resamplings = 0
        for row in range(course[COURSE.rows]):
            p, before = before, p
            set_parameters(course, row, p)
            own, failure[FAILED_ROW] = key_of(key, row), max(row - 1, 0)
            if is_due:
                blocks, spare = spare, blocks
            for start in range(0, count, LANES):
                lanes, y = min(LANES, count - start), shift(blocks, start // LANES * size)
                if is_due:  # Resampling, a block at a time, while that block is in the cache.
                    parents = shift(ancestors, start)
                    _copy_rows(0, plan[PLAN.states], lanes, size, parents, spare, y)
                    _copy_rows(columns, size // LANES, lanes, size, parents, spare, y)
                if row:
                    begin, end = times[row - 1], times[row]
                    bad = advance(plan, lanes, own, start, counts[row], begin, end, y, before, work)
                else:
                    bad = steps.begin(plan, lanes, y, p, work)
                    for i in range(columns * LANES, size):
                        y[i] = 0.0
                if bad != NONE:
                    failure[FAILED_AT] = bad
                    return buffers.BAD_RATE if row else buffers.NEGATIVE_START
                if terms[row] < terms[row + 1]:
                    steps.add_outputs(plan, lanes, times[row], y, p, work)
                    _add_terms(job, row, lanes, y, shift(y, columns * LANES))
            if is_due:
                ancestors = shift(ancestors, (count + 1) * job[_JOB.keeps_ancestors])
            is_due = reports[row] < reports[row + 1]
            if is_due:
                for i in range(count):
                    log_weights[i] = 0.0
                so_far = 0.0
                for report in range(reports[row], reports[row + 1]):
                    result = shift(doubles(job[_JOB.results]), report * RESULTS)
                    mean = _weigh_all(job, report, size, shift(blocks, columns * LANES), result)
                    result[LOG_LIKELIHOOD], so_far = mean - so_far, mean
                    if not total + mean > least:
                        failure[FAILED_AT] = report
                        return ENDED
                total += so_far
                u = uniform(substream(own, -1), position(1))
                _chosen(count, u, doubles(job[_JOB.weights]), ancestors)
                if not job[_JOB.keeps_ancestors]:
                    last, founders = reports[row + 1], integers(job[_JOB.founders])
                    kinship = _kinship(count, resamplings % _STRETCH == 0, ancestors, founders)
                    resamplings += 1
                    ends = resamplings % _STRETCH == 0 or last == reports[course[COURSE.rows]]
                    doubles(job[_JOB.results])[(last - 1) * RESULTS + KINSHIP] = kinship * ends
        return buffers.SOLVED

    integer = types.int64
    signature = integer(INTEGERS, INTEGERS, INTEGERS, integer, types.float64, DOUBLES, INTEGERS)
    key = native.digest("filter", native.source_digest("inference/particles", "observations"))
    return CFunction(jit_internal(run), signature, key)
