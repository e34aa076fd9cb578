"""What a column of data measures: a flow, a level or a running total, and how it is reported."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from bayesepi._errors import InputError, require_choice, require_count
from bayesepi.model.time_axis import as_date
from bayesepi.observations.delays import EstimatedDelay, delay_probabilities
from bayesepi.observations.families import FAMILIES, Family


@dataclass(eq=False)
class Observation:
    """The arguments that all kinds share.

    noise: "negative_binomial", "poisson", "normal", "lognormal" or "student_t".
    overdispersion: for the negative binomial, whose variance is mean + overdispersion * mean**2.
    scale: for the continuous families.
    reporting: the share that is reported; anything that a parameter can be.
    delay: days from event to report, as a number, probabilities or a distribution.
    as_of: the data are dated by event and were taken on this date, so recent days are incomplete.
    weekday: estimate a factor for each day of the week.
    mask: dates whose reports are left out.
    negative: "mask" leaves out negative counts and falls in a total; "keep" fits them as they are.
    by: the columns of a long table that hold the strata; () adds up its rows.
    groups: the model's strata within each label of the data, where the data are coarser.
    where: the strata that a column of its own covers.

    >>> Incidence("onsets", noise="poisson", delay=[0.5, 0.5], mask="2020-02-13").mask
    (Timestamp('2020-02-13 00:00:00'),)
    """

    source: Any
    _: KW_ONLY
    noise: str = "negative_binomial"
    overdispersion: Any = None
    scale: Any = None
    reporting: Any = None
    delay: Any = None
    as_of: Any = None
    weekday: bool = False
    mask: Any = ()
    negative: str = "error"
    by: str | Sequence[str] | None = None
    groups: Mapping[Any, Any] | None = None
    where: Mapping[str, Any] | None = None

    unit: ClassVar[str]

    def __post_init__(self) -> None:
        self.source = getattr(self.source, "name", None) or self.source
        if not isinstance(self.source, str):
            raise InputError(
                f"be.{type(self).__name__} takes a name; got {self.source!r}. To observe an "
                "expression, name it with m.output."
            )
        require_choice("noise", self.noise, FAMILIES)
        require_choice("negative", self.negative, ["error", "mask", "keep"])
        for argument in sorted({name for each in FAMILIES.values() for name in each.parameters}):
            value = getattr(self, argument, None)
            if value is not None and argument not in self.family.parameters:
                takes = ", ".join(f"{name}=" for name in self.family.parameters) or "no parameter"
                raise InputError(f"{self.noise} noise takes {takes}, not {argument}=.")
            if isinstance(value, Real) and not float(value) > 0:
                raise InputError(
                    f"{argument} must be above 0; got {value!r}. For none, use noise='poisson'."
                )
        if not isinstance(self.weekday, bool | np.bool_):
            raise InputError(f"weekday must be True or False; got {self.weekday!r}.")
        if self.delay is not None and not isinstance(self.delay, EstimatedDelay):
            self.delay = delay_probabilities(self.delay)
        if self.as_of is not None:
            if self.delay is None:
                raise InputError("as_of= corrects for late reports, so it needs delay=.")
            self.as_of = as_date(self.as_of, "as_of")
        dates = (
            self.mask if np.iterable(self.mask) and not isinstance(self.mask, str) else [self.mask]
        )
        self.mask = tuple(as_date(date, "Each entry of mask") for date in dates)
        if self.by is not None:
            self.by = (self.by,) if isinstance(self.by, str) else tuple(self.by)

    @property
    def family(self) -> Family:
        return FAMILIES[self.noise]


@dataclass(eq=False)
class Incidence(Observation):
    """Each row counts a named flow over the `period` days that end on its date.

    `period` is read from the spacing of the dates. Give a number of days, or "since_last" for
    irregular reports that each cover the time since the one before. `help(be.Observation)` lists
    the other arguments.

    >>> import pymc as pm
    >>> cases = Incidence("onsets", reporting=0.4, delay=pm.Gamma.dist(mu=5, sigma=2), weekday=True)
    """

    _: KW_ONLY
    period: int | str | None = None
    unit = "count"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.period, str):
            require_choice("period, unless a number of days,", self.period, ["since_last"])
        elif self.period is not None:
            self.period = require_count("period", self.period)


@dataclass(eq=False)
class Prevalence(Observation):
    """Each row is the size of a compartment or an output on its date.

    `help(be.Observation)` lists the other arguments.

    >>> in_bed = Prevalence("I", noise="poisson")
    """

    unit = "people"


@dataclass(eq=False)
class Cumulative(Observation):
    """Each row is the running total of a named flow.

    `fit="increments"` fits the changes between reports, whose errors are about independent, and
    forecasts onward from the last total. `fit="levels"` fits the totals themselves, as many papers
    do, and gives intervals that are too narrow. `initial` is then the total on the start date: by
    default the report of that date, or 0 if there is none. `help(be.Observation)` lists the rest.

    >>> totals = Cumulative("confirmed", mask=["2020-02-13"], negative="mask")
    """

    fit: str = "increments"
    _: KW_ONLY
    initial: Any = None
    unit = "running total"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("fit", self.fit, ["increments", "levels"])
        if self.initial is not None and self.fit != "levels":
            raise InputError("initial= applies to fit='levels'; increments do not depend on it.")
