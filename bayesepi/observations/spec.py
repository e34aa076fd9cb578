"""What a column of data measures: a flow, a level or a running total, and how it is reported."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar, TypeAlias, cast

import numpy as np

from bayesepi._docstrings import inherits_args
from bayesepi._errors import InputError, require_choice
from bayesepi._types import DateLike, Dates, FixedValue, ParameterLike, Where
from bayesepi.compiler.ir import Variable
from bayesepi.observations.delays import EstimatedDelay, checked_delay, typical_probabilities
from bayesepi.observations.families import FAMILIES, Family
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import Moment, as_moment, is_number, require_span
from bayesepi.timeline.rhythm import MONTHS_IN

# A number of days, probabilities by day, or a PyMC or SciPy distribution.
DelayLike: TypeAlias = Any


@dataclass(eq=False)
class Observation:
    """The arguments that all kinds share.

    Args:
        source: The name of the flow, compartment or output that the column measures.
        noise: "negative_binomial", "poisson", "normal", "lognormal", "gamma", "student_t" or
            "rounded_normal"; for a stochastic model also "exact".
        overdispersion: For the negative binomial, whose variance is mean + overdispersion *
            mean**2. A number or a prior; by default Gamma(0.5, 0.5).
        scale: For the continuous families, a number or a prior. It is in the data's units, by
            default half-normal with the reports' root mean square as its scale. For "lognormal" it
            is on the log scale, and for "gamma" a share of the mean, by default HalfNormal(1).
        below: A limit of detection, as a number or a column. A value at or under it, such as 0 or
            "<0.5", says only that it lies there.
        reporting: The share that is reported; anything that a parameter can be. By default all.
        delay: The time from event to report, in the model's unit: a number, the probabilities of 0,
            1, 2, ... days or other units, a PyMC or SciPy distribution, or a `be.Delay`,
            which may be estimated. By default none.
        as_of: The data are dated by event and were taken on this date, so recent days are
            incomplete. It needs `delay`.
        report_delay: With `as_of`, the time from the event that dates a row to its report. `delay`
            is then the time from the flow to that event, as from infection to death.
        weekday: Estimate a factor for each day of the week.
        mask: A date, or dates, whose reports are left out.
        negative: For negative counts and falls in a total: "error" refuses them, "mask" leaves them
            out, and "keep" fits them as they are, if the noise allows.
        by: The columns of a long table that hold the strata; () adds up its rows. By default, all
            that are named for a dimension of the model.
        groups: The model's strata within each label of the data, where the data are coarser, as
            {"young": ["0-4", "5-17"]}. With several columns of labels, give {dimension: groups}.
        where: The strata that a column of its own covers, as {"age": "child"}. By default all.

    >>> Incidence("onsets", noise="poisson", delay=[0.5, 0.5], mask="2020-02-13").mask
    (Timestamp('2020-02-13 00:00:00'),)
    """

    source: str | Variable
    _: KW_ONLY
    noise: str = "negative_binomial"
    overdispersion: ParameterLike | None = None
    scale: ParameterLike | None = None
    below: float | str | None = None
    reporting: ParameterLike | None = None
    delay: DelayLike | None = None
    as_of: DateLike | None = None
    report_delay: DelayLike | None = None
    weekday: bool = False
    mask: Dates = ()
    negative: str = "error"
    by: str | Sequence[str] | None = None
    groups: Mapping[Any, Any] | None = None
    where: Where | None = None

    unit: ClassVar[str]

    def __post_init__(self) -> None:
        self.source = getattr(self.source, "name", None) or self.source
        if not isinstance(self.source, str):
            raise InputError(
                f"be.{type(self).__name__} takes a name; got {self.source!r}. To observe an "
                "expression, name it with m.output."
            )
        require_choice("noise", self.noise, self.noises)
        self._check_below()
        require_choice("negative", self.negative, ["error", "mask", "keep"])
        for argument in sorted({name for each in FAMILIES.values() for name in each.parameters}):
            value = getattr(self, argument, None)
            if value is not None and argument not in self.family.parameters:
                takes = ", ".join(f"{name}=" for name in self.family.parameters) or "no parameter"
                raise InputError(f"{self.noise} noise takes {takes}, not {argument}=.")
            if isinstance(value, Real) and not float(value) > 0:
                hint = " For none, use noise='poisson'." * (self.noise == "negative_binomial")
                raise InputError(f"{argument} must be above 0; got {value!r}.{hint}")
        if not isinstance(self.weekday, bool | np.bool_):
            raise InputError(f"weekday must be True or False; got {self.weekday!r}.")
        self.delay, self.report_delay = map(checked_delay, (self.delay, self.report_delay))
        is_thinned = self.weekday or self.reporting is not None or self.as_of is not None
        if self.noise == "exact" and (is_thinned or typical_probabilities(self.delay).max() < 1):
            raise InputError(
                "noise='exact' counts everyone, so it takes no reporting=, weekday=, as_of= or spread "
                "of delays. Leave that out, or give noise='poisson'."
            )
        if self.report_delay is not None and not self.is_dated_by_event:
            raise InputError(
                "report_delay= is for data that are dated by event, so it needs as_of=. If they are "
                "dated by report, join the two in delay=, as be.Delay does with +."
            )
        if self.as_of is not None:
            if self.delay_to_report is None and self.report_column is None:
                raise InputError("as_of= corrects for late reports, so it needs delay=.")
            self.as_of = as_moment(self.as_of, "as_of")
        dates = (
            self.mask if np.iterable(self.mask) and not isinstance(self.mask, str) else [self.mask]
        )
        self.mask = tuple(as_moment(date, "Each entry of mask") for date in dates)
        if self.by is not None:
            self.by = (self.by,) if isinstance(self.by, str) else tuple(self.by)

    def _check_below(self) -> None:
        if self.below is None or isinstance(self.below, str):
            return
        if not is_number(self.below):
            raise InputError(f"below must be a number or a column's name; got {self.below!r}.")
        self.below = float(self.below)

    @property
    def report_column(self) -> str | None:
        """That with each row's date of report, if the table is a reporting triangle."""
        return None

    @property
    def is_dated_by_event(self) -> bool:
        """Whether its last dates still await reports."""
        return self.as_of is not None or self.report_column is not None

    @property
    def delay_to_date(self) -> DelayLike | None:
        """The time from the source to the date of its row."""
        return (
            None if self.delay is self.delay_to_report and self.report_delay is None else self.delay
        )

    @property
    def delay_to_report(self) -> DelayLike | None:
        """The time from the date of a row until it is in the table, where that matters."""
        if self.as_of is None or self.report_column is not None:
            return self.report_delay
        return self.delay if self.report_delay is None else self.report_delay

    @property
    def noises(self) -> Mapping[str, Family]:
        """The families that `noise` may name."""
        return FAMILIES

    @property
    def family(self) -> Family:
        return self.noises[self.noise]

    @property
    def sources(self) -> list[Any]:
        """The names of all the model's results that it reads."""
        return [self.source]

    @property
    def first_format(self) -> int:
        """The oldest format of saved fits that can hold it."""
        is_plain = self.below is None and self.report_delay is None and self.report_column is None
        return (
            self.family.first_format
            if is_plain and not isinstance(self.delay, EstimatedDelay)
            else 3
        )


def checked_period(period: Any) -> float | str | None:
    if isinstance(period, str):
        require_choice("period, unless a number of days,", period, ["since_last", *MONTHS_IN])
        return period
    return None if period is None else require_span("period", period)


def masked_dates(observation: Observation, clock: Clock) -> list[Moment]:
    """Its `mask`, as the clock reads it."""
    return [clock.moment(each, "Each entry of mask") for each in cast(tuple, observation.mask)]


@inherits_args
@dataclass(eq=False)
class Incidence(Observation):
    """Each row counts a named flow over the `period` days that end on its date.

    Args:
        source: The name of the flow.
        period: A number of days, or of the model's unit if the data have no calendar; "month",
            "quarter" or "year"; or "since_last" for irregular reports that each cover the time
            since the one before; a 0 that cannot be a true count is then taken as no report. By
            default it is read from the spacing of the dates.
        reported: The column with the date of report, where the table has a row for each date of
            event and of report, holding what that report added. The delay between the two is then
            estimated, and `fit.nowcast()` gives the final counts. `as_of` leaves out later reports,
            and `report_delay` gives the delay a family, for a table too young to show its tail.
        report_weekday: With `reported`, whether the rate of reporting depends on the weekday of the
            report. By default it does, wherever the table can show that.
        report_drift: With `reported`, the standard deviation of a week's change in the logarithm of
            that rate: a number, such as 0, or a prior; by default HalfNormal(0.1).

    >>> import pymc as pm
    >>> cases = Incidence("onsets", reporting=0.4, delay=pm.Gamma.dist(mu=5, sigma=2), weekday=True)
    >>> admissions = Incidence("onsets", reported="report_date")
    """

    _: KW_ONLY
    period: float | str | None = None
    reported: str | None = None
    report_weekday: bool | None = None
    report_drift: ParameterLike | None = None
    unit = "count"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.period = checked_period(self.period)
        if self.reported is not None:
            self._check_triangle()
        elif self.report_weekday is not None or self.report_drift is not None:
            raise InputError("report_weekday= and report_drift= need reported=. Leave them out.")

    def _check_triangle(self) -> None:
        if not isinstance(self.reported, str):
            raise InputError(
                f"reported= names the column with the dates of report; got {self.reported!r}. For "
                "the share that is reported, give reporting=."
            )
        require_choice("noise, with reported=,", self.noise, ["negative_binomial", "poisson"])
        require_choice("negative, with reported=,", self.negative, ["error", "mask"])
        if self.below is not None or self.period == "since_last":
            raise InputError("A reporting triangle takes no below=, and needs regular dates.")
        if self.report_weekday not in (None, True, False):
            raise InputError(f"report_weekday must be True or False; got {self.report_weekday!r}.")
        if self.report_delay is not None and len(typical_probabilities(self.report_delay)) < 2:
            raise InputError("With no delay to the report, leave out reported= and report_delay=.")

    @property
    def report_column(self) -> str | None:
        return self.reported


@inherits_args
@dataclass(eq=False)
class Prevalence(Observation):
    """Each row is the size of a compartment or an output on its date.

    Args:
        source: The name of the compartment or output, or the compartment itself.
        negative: For negative values: "mask" leaves them out. Otherwise "normal" and "student_t"
            noise fit them as they are, and other noise refuses them.

    >>> in_bed = Prevalence("I", noise="poisson")
    """

    unit = "people"


@inherits_args
@dataclass(eq=False)
class Cumulative(Observation):
    """Each row is the running total of a named flow.

    Args:
        source: The name of the flow.
        fit: "increments" fits the changes between reports, whose errors are about independent, and
            forecasts onward from the last total. "levels" fits the totals themselves, as many
            papers do, and gives intervals that are too narrow.
        initial: With `fit="levels"`, the total on the start date: by default the report of that
            date, or 0 if there is none.

    >>> totals = Cumulative("confirmed", mask=["2020-02-13"], negative="mask")
    """

    fit: str = "increments"
    _: KW_ONLY
    initial: FixedValue | None = None
    unit = "running total"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.below is not None:
            raise InputError("A running total takes no below=. Fit its changes, with be.Incidence.")
        require_choice("fit", self.fit, ["increments", "levels"])
        if self.initial is not None and self.fit != "levels":
            raise InputError("initial= applies to fit='levels'; increments do not depend on it.")
