"""`be.particle_filter`: the likelihood of a stochastic model at fixed values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed, require_count, warn
from bayesepi._random import checked_seed, stream
from bayesepi._types import Data, DateLike, Params
from bayesepi.inference.particles import kernel
from bayesepi.inference.particles.filtering import Filter, Layout
from bayesepi.model.model import Model, structure_of
from bayesepi.observations.spec import Observation
from bayesepi.problem.problem import Problem
from bayesepi.timeline.moments import format_date

# With fewer, one lucky particle more could change the estimate severalfold.
_MIN_EFFECTIVE = 6


@dataclass(frozen=True, repr=False)
class Filtered:
    """What `be.particle_filter` returns.

    Args:
        log_likelihood: Its exponential is an unbiased estimate of the likelihood.
        reports: A row for each report: its `log_likelihood` given those before it, and the
            `effective_particles` that are left once it is weighed.
        sd: A rough standard deviation of `log_likelihood`. If that is unreliable, this is too low.
        founders: The effective number of particles from which those up to 50 reports later descend,
            at its lowest.
        particles: How many there were.
        seed: The one that gives this result.

    >>> reports = pd.DataFrame({"log_likelihood": [-2.0], "effective_particles": [3.0]})
    >>> Filtered(-2.0, reports, 0.6, 3.0, 100, 1).is_reliable
    False
    """

    log_likelihood: float
    reports: pd.DataFrame
    sd: float
    founders: float
    particles: int
    seed: int

    @property
    def is_reliable(self) -> bool:
        """Whether it rests on at least 6 effective particles at each report, and as many founders."""
        return bool(min(self.reports["effective_particles"].min(), self.founders) >= _MIN_EFFECTIVE)

    def __repr__(self) -> str:
        spread = f" ± {self.sd:.2f}" if self.is_reliable else ", unreliable,"
        return (
            f"<Log likelihood {self.log_likelihood:.2f}{spread} from {self.particles:,} particles>"
        )


def particle_filter(
    model: Model,
    data: Data,
    params: Params | None = None,
    observe: Mapping[str, Observation] | None = None,
    start: DateLike | None = None,
    *,
    particles: int = 5000,
    seed: int | None = None,
) -> Filtered:
    """Estimate the log likelihood of a stochastic model, and see which reports it finds hard.

    It warns if the estimate is unreliable. If no particle explains a report, the error names it.

    Args:
        model: What `m.stochastic()` returns.
        data: The reports, as for `be.fit`.
        params: For each parameter a value, which may change in time, and not a prior.
        observe: What each column of `data` measures, with a value for each parameter of its noise.
        start: The date or time of the initial state; by default the latest that lets the first report
            be explained.
        particles: The estimate's variance falls in proportion, and the time rises.
        seed: By default a fresh one.

    >>> import bayesepi as be
    >>> chance = be.models.sir().stochastic()
    >>> params = {"beta": 1.9, "gamma": 0.5, "N": 763, "I0": 1}
    >>> observe = {"in_bed": be.Prevalence("I", overdispersion=0.1)}
    >>> f = be.particle_filter(chance, be.datasets.boarding_school(), params, observe, "1978-01-21", seed=1)
    >>> f.is_reliable, list(f.reports)
    (True, ['column', 'observed', 'log_likelihood', 'effective_particles'])
    """
    structure, seed = structure_of(model), checked_seed(seed)
    if not structure.is_stochastic:
        raise InputError("be.particle_filter needs a stochastic model. Give model.stochastic().")
    problem = Problem(structure, data, params, observe, start)
    if unknown := list(problem.parameters.unknowns):
        raise InputError(
            f"be.particle_filter needs a value for {listed(unknown)}. Give numbers in params and "
            "observe, or estimate them with be.fit."
        )
    layout = Layout(problem)
    filter_ = Filter(layout, require_count("particles", particles))
    values = {name: x[0] for name, x in problem.parameters.values({}, problem.axis).items()}
    total = filter_(layout.inputs(values), int(stream(seed, "filter").integers(2**63)))
    if filter_.failure:
        raise InputError(f"The filter failed: {filter_.why_it_failed()}")
    reports = _by_report(layout, filter_.results)
    result = Filtered(total, reports, filter_.variance**0.5, filter_.founders, particles, seed)
    if not result.is_reliable:
        warn(
            "The log likelihood is unreliable, and most often too low: it rests on rare paths, so its "
            f"tail is heavy. The particles descend from about {result.founders:.0f} of {particles:,}, "
            f"and {_hardest(reports)}. Give many more particles=, or values that explain the data better."
        )
    return result


def _by_report(layout: Layout, results: np.ndarray) -> pd.DataFrame:
    rows = []
    for observer, entry in layout.entries:
        labels = observer.grouping.labels
        cell = np.unravel_index(
            observer.spans.series[entry], [len(x) for x in labels.values()] or 1
        )
        strata = {dim: own[i] for (dim, own), i in zip(labels.items(), cell, strict=False)}
        rows.append({"column": observer.column, **strata, "observed": observer.observed[entry]})
    return pd.DataFrame(rows, layout.problem.axis.dates[layout.rows]).assign(
        log_likelihood=results[:, kernel.LOG_LIKELIHOOD],
        effective_particles=results[:, kernel.EFFECTIVE],
    )


def _hardest(reports: pd.DataFrame) -> str:
    """The report that leaves the fewest effective particles, in words."""
    place = int(reports["effective_particles"].to_numpy().argmin())
    row, word = reports.iloc[place], "on" if reports.index.name == "date" else "at"
    return (
        f"{row['column']!r} {word} {format_date(reports.index[place])} leaves "
        f"{row['effective_particles']:,.1f} effective particles"
    )
