"""A model, its parameters and the data, checked and tied together. Nothing here compiles."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.traversal import ancestors

from bayesepi._arrays import Array
from bayesepi._errors import READ_WARNINGS, InputError, keeping, listed, note, unknown_name, warn
from bayesepi.io.reader import as_dated
from bayesepi.model.checks import RESERVED
from bayesepi.model.structure import Structure
from bayesepi.model.symbols import warnings_about
from bayesepi.model.values import Slot
from bayesepi.observations import aggregation
from bayesepi.observations.delays import usual_lags
from bayesepi.observations.kinds import TriangleCounts, reports_class
from bayesepi.observations.label_likelihood import LabelModel
from bayesepi.observations.label_shares import LabelReports, Shares, samples_of
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.proportions import ShareReports, whole_of
from bayesepi.observations.reports import Reports
from bayesepi.observations.share_likelihood import ShareModel
from bayesepi.observations.spec import Incidence, Observation
from bayesepi.observations.triangle_likelihood import TriangleModel
from bayesepi.parameters.feasibility import preflight
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.references import columns_in_order
from bayesepi.parameters.term import ParameterValues
from bayesepi.problem import columns
from bayesepi.problem.input_warnings import (
    about_the_table,
    durations_for_rates,
    likely_mistakes,
    silent_parts,
)
from bayesepi.problem.population import require_enough_people
from bayesepi.problem.stochastic import require_fitting_observation
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import Moment, Moments, checked_days, elapsed, nudged, some_dates

_PREFLIGHT_DRAWS = 500


class Problem:
    """What is to be fitted. `axis` runs from the start to the last report.

    `said` holds each warning and note about the input, for the fit to keep. With `as_saved`, the
    data are those of an earlier problem, and nothing more is taken out of them. `by_calendar` is as
    for `Reports`.
    """

    def __init__(
        self,
        structure: Structure,
        data: Any,
        params: Mapping[str, Any] | None,
        observe: Mapping[str, Observation] | None,
        start: Any = None,
        *,
        as_saved: bool = False,
        by_calendar: bool = True,
    ) -> None:
        self.structure, self._as_saved = structure, as_saved
        self.by_calendar = by_calendar
        self.said = dict.fromkeys(getattr(data, "attrs", {}).get(READ_WARNINGS, ()), "warning")
        self.said |= dict.fromkeys(warnings_about(structure.symbols), "warning")
        with keeping(self.said):
            self._bind(data, params, observe, start)

    def _bind(self, data: Any, params: Any, observe: Any, start: Any) -> None:
        structure = self.structure
        self.params = structure.complete(params)
        self.defaulted = [name for name in self.params if params is None or name not in params]
        self.observe = _checked_observe(structure, observe)
        labelled_by = aggregation.label_columns(data, list(structure.coords), self.observe)
        reported = aggregation.report_columns(self.observe)
        table = as_dated(data, labelled_by, structure.unit == "hour" or None, reported)
        self.clock = Clock.of(structure.unit, table.index)
        if not self.clock.is_dated:
            structure.require_time_is_free()
        if not self._as_saved:
            for message in about_the_table(data, table.index, structure.unit, self.observe):
                warn(message)
        self.data = columns.observed_table(table, self.observe, [*labelled_by, *reported])
        read = [self._read(column) for column in self.observe]
        latest = min(_latest_start(structure, reports) for reports, _ in read)
        self.start_is_given = start is not None
        self.start = latest if start is None else self.clock.moment(start, "start")
        self.end = max(reports.dates[-1] for reports, _ in read)
        self.parameters = ParameterSet(structure, self.params, self._axis_for([r for r, _ in read]))
        by_column = dict(zip(self.observe, read, strict=True))
        observers = {
            column: self._observer(*by_column[column])
            for column in columns_in_order(self.params, self.observe)
        }
        self.observers = {column: observers[column] for column in self.observe}
        self.axis = self.parameters.axis = self.parameters.with_stops(self.parameters.axis)

    def _observer(self, reports: Reports, grouping: aggregation.Grouping) -> ObservationModel:
        if isinstance(reports, TriangleCounts):
            return TriangleModel(reports, grouping, self.parameters)
        if isinstance(reports, LabelReports):
            return LabelModel(reports, grouping, self.parameters)
        if not isinstance(reports, ShareReports):
            return ObservationModel(reports, grouping, self.parameters)
        among = None
        if whole := whole_of(reports.observation, self.structure):
            rows, labels = self._rows_of(reports.column)
            slot = self._slot(whole.source)
            among, _ = aggregation.by_series(rows, reports.column, whole, slot, labels)
        return ShareModel(reports, grouping, among, self.parameters)

    def _slot(self, source: str) -> Slot:
        return Slot(source, self.structure.results[source].labels(self.structure.coords))

    @property
    def sources(self) -> list[str]:
        """The model's results that the data measure."""
        return [name for each in self.observe.values() for name in each.sources]

    @property
    def main_curve(self) -> str:
        """Whose peak is the epidemic's: the first that was observed, but no share, such as the immune."""
        observers = self.observers.values()
        counted = [each.observation.source for each in observers if not each.reports.unit.is_part]
        infections = [flow.name for flow in self.structure.flows if flow.infection and flow.name]
        return [*counted, *infections, *self.sources][0]

    def _axis_for(self, every: list[Reports]) -> TimeAxis:
        is_discrete, dates = self.structure.discrete, [each.dates for each in every]
        axis = TimeAxis.for_reports(self.clock, is_discrete, self.start, dates)
        starts = [each.starts(each.dates) for each in every if each.cover_periods]
        if is_discrete:
            return axis.showing(*(each[nudged(each) >= self.start] for each in starts))
        return axis.stopping_at(starts)

    @cached_property
    def stops(self) -> TimeAxis:
        """Those rows of the axis at which something is reported or changes. The likelihood needs no more.

        Rates that depend on `m.t` keep them all, so that no step can pass over a brief event.
        """
        s = self.structure
        if s.discrete or s.is_stochastic or s.system.uses_time:
            return self.axis
        needed = [
            self.parameters.changing_rows(),
            *(x.needed_rows for x in self.observers.values()),
        ]
        return self.axis.only(np.logical_or.reduce(needed))

    def _read(self, column: str) -> tuple[Reports, aggregation.Grouping]:
        observation, (rows, labels) = self.observe[column], self._rows_of(column)
        arguments = (column, observation, self._slot(observation.source), labels)
        if isinstance(observation, Incidence) and observation.reported is not None:
            grouping, rows = aggregation.by_report(rows, *arguments)
            checked_days(round(float(elapsed(rows["report"].max(), self.data.index[0]))), 0)
            return TriangleCounts(column, observation, rows, self.clock), grouping
        grouping, series = aggregation.by_series(rows, *arguments)
        if self.clock == Clock():
            checked_days(round(float(elapsed(series.index[-1], series.index[0]))), 0)
        kind = reports_class(observation, self.structure)
        assert kind is not None
        if not self._as_saved and len(dates := kind.false_reports(observation, series)):
            # In the data themselves, so that a saved fit holds what was fitted.
            self.data.loc[self.data.index.isin(dates), column] = np.nan
            rows, _ = self._rows_of(column)
            grouping, series = aggregation.by_series(rows, *arguments)
            note(
                f"{column!r} is taken to have no report of its own on {some_dates(dates)}. Each "
                "report is fitted as all that came since the one before."
            )
        further = aggregation.further_series(rows, *arguments)
        given = (column, observation, series, further, self.clock, self.by_calendar)
        if isinstance(observation, Shares) and issubclass(kind, LabelReports):
            return kind(*given, samples=samples_of(grouping, observation.along)), grouping
        return kind(*given), grouping

    def _rows_of(self, column: str) -> tuple[pd.DataFrame, list[str]]:
        labelled_by = [dim for dim in self.structure.coords if dim in self.data]
        return columns.rows_of(self.data, column, self.observe, labelled_by)

    @property
    def dates(self) -> Moments:
        return self.axis.dates

    def expected(self, solution: Array, parameter_values: ParameterValues) -> dict[str, Array]:
        """For each column, the expected value of each fitted entry, from a solution at the `stops`."""
        return {
            column: observer.expected(solution, parameter_values, self.stops, observer.spans)
            for column, observer in self.observers.items()
        }

    def log_likelihoods(self, solution: Array, parameter_values: ParameterValues) -> list[Array]:
        """For each column, of all its entries together."""
        return [
            self.observers[column]
            .log_likelihood(expected, parameter_values, self.stops)
            .sum(axis=-1)
            for column, expected in self.expected(solution, parameter_values).items()
        ]

    def check_priors(self) -> None:
        """Refuse priors that start the model in an impossible state, and say what looks like a slip."""
        with keeping(self.said):
            self._check_priors()

    def _check_priors(self) -> None:
        if not self.parameters.estimated:
            raise InputError(
                "Every parameter is fixed or assumed, so there is nothing to fit. Give one a "
                "prior, or use be.simulate."
            )
        for message in likely_mistakes(self.parameters, self.observers.values()):
            warn(message)
        for column, observer in self.observers.items():
            if observer.observation.report_column is None and not observer.reports.unit.is_part:
                rows, labels = self._rows_of(column)
                for message in silent_parts(rows, observer, labels):
                    warn(message)
        parameter_values = self.parameters.values(
            self.parameters.draw(_PREFLIGHT_DRAWS, seed=0), self.axis
        )
        for message in durations_for_rates(
            self.structure, self.observers.values(), parameter_values
        ):
            warn(message)
        initial, losses = preflight(self.parameters, parameter_values, _PREFLIGHT_DRAWS)
        for observer in self.observers.values():
            if isinstance(observer, ShareModel):
                observer.require_a_share(initial)
            else:
                require_enough_people(self.parameters, observer, initial)
        for loss in losses:
            chosen = [
                n
                for n in loss.parameters
                if len(parameter_values[n]) > 1 and n not in self.defaulted
            ]
            if loss.share > 0.05 and chosen:
                message = f"About {loss.share:.0%} of the prior is ruled out, because {loss.reason}"
                warn(message)

    def priors(self) -> dict[str, str]:
        """Each prior in words, without the standard normal noise behind walks and pooling."""
        return {
            name: str(each.prior)
            for name, each in self.parameters.unknowns.items()
            if not each.latent
        }

    def assumptions(self) -> dict[str, str]:
        """What `be.Assumed` gives each variable of the posterior, such as "= 0.2" or "~ Beta(...)"."""
        return {t.slot.name: t.assumption for t in self.parameters.every_term if t.assumed}


def _checked_observe(structure: Structure, observe: Any) -> dict[str, Observation]:
    example = "observe={'cases': be.Incidence('infections')}"
    if not isinstance(observe, Mapping) or not observe:
        raise InputError(f"Say what each column of the data measures, as in {example}.")
    levels = {**structure.wholes, **structure.outputs}
    for column, observation in observe.items():
        if not isinstance(column, str) or column in (*RESERVED, *structure.coords):
            raise InputError(
                f"A column called {column!r} cannot be observed. Rename it to other text."
            )
        if (kind := reports_class(observation, structure)) is None:
            raise InputError(
                f"{column!r} must be observed as be.Incidence, be.Prevalence, be.Cumulative, "
                f"be.Proportion or be.Shares, as in {example}; got {observation!r}."
            )
        require_fitting_observation(structure, column, observation)
        is_level, source = not kind.of_a_flow, observation.source
        if source in (structure.totals if is_level else levels):
            fix = (
                "a flow: use be.Incidence or be.Cumulative"
                if is_level
                else (
                    "not a flow: use be.Prevalence, or a named flow "
                    f"({listed(structure.totals) or 'add name= to m.flow'})"
                )
            )
            raise InputError(f"{source!r} is {fix}.")
        if source not in structure.shown:
            wanted = "compartment or output" if is_level else "named flow"
            raise unknown_name(wanted, source, levels if is_level else structure.totals)
    return dict(observe)


def _latest_start(structure: Structure, reports: Reports) -> Moment:
    """The latest date from which the model can explain a column's first report."""
    observation = reports.observation
    start = reports.latest_start(_steps_until_nonzero(structure, observation.source))
    return reports.clock.one_unit.after(start, -usual_lags(observation.delay_to_date))[0]


def _steps_until_nonzero(structure: Structure, source: str) -> int:
    """How many steps it takes people to reach a result from the compartments that start with some."""
    s, filled = (
        structure,
        set(structure.compartments if structure.equilibrium else structure.initial),
    )

    def reads(graph: Any) -> set[str]:
        used = set(ancestors([graph]))
        return {name for name, each in s.compartments.items() if each.graph in used}

    for day in range(len(s.compartments) if s.discrete else 1):
        moving = [flow for flow in s.flows if flow.source is None or flow.source in filled]
        if source in s.totals:
            if any(flow.name == source for flow in moving):
                return day + 1
        elif not (needs := reads(s.results[source].graph)) or needs & filled:
            return day
        filled |= {flow.target for flow in moving if flow.target} | set(s.derivatives)
    return 1
