"""From a column of dated values to the entries of a likelihood. `kinds` has each kind's own rules."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed
from bayesepi.observations.families import FAMILIES
from bayesepi.observations.spec import Observation, masked_dates
from bayesepi.observations.units import UNITS
from bayesepi.observations.windows import Spans
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import (
    MAX_DAYS,
    Moment,
    Moments,
    elapsed,
    format_date,
    just_before,
    nudged,
)
from bayesepi.timeline.rhythm import Rhythm, rhythm_of

# The likelihood adds up the chance of each count up to the limit.
_MAX_CENSORED_COUNT = 1000


class Reports:
    """One column over (date, series), checked. `spans` and `values` hold every entry, in order.

    `rhythm` is that of regular reports, or None. `usable` marks the entries to fit.
    `further` holds the other columns that the noise family reads, likewise, by their argument.
    Without `by_calendar`, reports a month apart are irregular ones.
    """

    # Its source is a named flow, and not a compartment or an output.
    of_a_flow: ClassVar[bool] = True
    # The entries are the changes of a running total.
    are_increments: ClassVar[bool] = False
    # The entries are the running totals themselves.
    are_totals: ClassVar[bool] = False
    # What is wrong with an entry below zero, and the slip that most often lies behind one.
    when_negative: ClassVar[tuple[str, str]] = (
        "is negative",
        "came from differencing daily counts as if they were cumulative",
    )

    def __init__(
        self,
        column: str,
        observation: Observation,
        table: pd.DataFrame,
        further: Mapping[str, pd.DataFrame],
        clock: Clock,
        by_calendar: bool = True,
    ) -> None:
        self.column, self.observation, self.further = column, observation, further
        self.clock, self._by_calendar = clock, by_calendar
        self.as_of = None if observation.as_of is None else clock.moment(observation.as_of, "as_of")
        self.unit = UNITS[observation.unit]
        reported = table.dropna(how="all").index
        self.table = table.loc[reported[0] : reported[-1]]
        self.rhythm, self.dates = self._rhythm(reported), reported
        if self.rhythm and elapsed(reported[-1], reported[0]) / self.rhythm.step <= MAX_DAYS:
            self.dates = self.rhythm.filled(reported)
        self.table = self.table.reindex(self.dates)
        self.spans, self.values, falls = self._entries()
        self.masked = self._masked()
        self._require_usable_limits()
        self.usable = self._checked(falls)

    @property
    def period(self) -> Any:
        """The span between regular reports, unless they follow the calendar's months."""
        return self.rhythm.step if self.rhythm and not self.rhythm.months else None

    @property
    def cover_periods(self) -> bool:
        """Whether an entry adds up a flow since an earlier moment."""
        return self.of_a_flow and not self.are_totals

    # The rules that a kind may override.

    @classmethod
    def false_reports(cls, observation: Observation, table: pd.DataFrame) -> Moments:
        """The dates of rows that stand for no report, and that this kind can do without."""
        return table.index[:0]

    @property
    def has_unreported_days(self) -> bool:
        """Whether `likely_mistakes` names days that are fitted, though nothing was reported on them."""
        return False

    def starts(self, dates: Moments) -> Moments:
        """The moment after which a report on each of the consecutive `dates` begins."""
        return just_before(dates)

    def latest_start(self, lead: int) -> Moment:
        """The latest start that explains the first report, if its source is 0 for `lead` steps."""
        return self.clock.one_unit.after(self.dates[0], -max(lead - 1, 0))[0]

    def explicable(self, start: Moment) -> np.ndarray:
        """Which entries a model that starts on that date can explain."""
        return np.asarray(nudged(self.spans.after) >= start)

    def initial_total(self, start: Moment, labels: Mapping[str, list]) -> np.ndarray | None:
        """What each series' flow is added to, if entries are running totals."""
        return None

    def likely_mistakes(self) -> Iterator[str]:
        """A message for each thing about the column that can be fitted, but is more likely a slip."""
        return iter(())

    def _rhythm(self, reported: Moments) -> Rhythm | None:
        return rhythm_of(reported, self._by_calendar)

    def _entries(self) -> tuple[Spans, np.ndarray, np.ndarray]:
        """Each entry's span and value, and whether it went the way that it should not."""
        values = self.table.to_numpy().ravel()
        present = ~np.isnan(values)
        spans = Spans.grid(self.starts(self.dates), self.dates, self.table.shape[1])
        return spans[present], values[present], self._falls()[present]

    def _falls(self) -> np.ndarray:
        """Over all the table's cells, flat."""
        return self.table.to_numpy().ravel() < 0

    def _allows_negative(self) -> bool:
        return False

    # What all kinds share.

    def _masked(self) -> np.ndarray:
        masked = np.zeros(len(self.values), dtype=bool)
        for date in masked_dates(self.observation, self.clock):
            masked |= (nudged(self.spans.after) < date) & (date <= nudged(self.spans.until))
        return masked

    def _dates_of(self, chosen: np.ndarray) -> str:
        return listed(map(format_date, self.spans.until[chosen].unique()), 6).replace("'", "")

    def _checked(self, falls: np.ndarray) -> np.ndarray:
        """Refuse values that the observation cannot explain. Returns the entries that remain."""
        observation, name = self.observation, repr(self.column)
        family, falls = observation.family, falls & ~self.masked
        if falls.any() and observation.negative == "error" and not self._allows_negative():
            fault, slip = self.when_negative
            raise InputError(
                f"{name} {fault} on {self._dates_of(falls)}. Either earlier figures were revised, or "
                f"the column {slip}. To leave those dates out, give negative='mask'."
            )
        kept = ~self.masked & ~(falls & (observation.negative == "mask"))
        if family.positive and (impossible := kept & (self.values < 0)).any():
            raise InputError(
                f"{observation.noise} noise cannot explain the negative values of {name} on "
                f"{self._dates_of(impossible)}. Give negative='mask', or noise='student_t'."
            )
        fractional = kept & (np.abs(self.values - self.values.round()) > 1e-6)
        if family.whole and fractional.any():
            raise InputError(
                f"{observation.noise} noise needs whole counts, but {name} has "
                f"{self.values[fractional][0]:g} on {self._dates_of(fractional)}. Round them, or give "
                f"noise= one of {listed(n for n, each in FAMILIES.items() if not each.whole)}."
            )
        if not family.allows_zero and (zero := kept & (self.values == 0)).any():
            raise InputError(
                f"{observation.noise} noise cannot explain the zeros of {name} on "
                f"{self._dates_of(zero)}. If they lie under a limit of detection, give that as "
                "below=. Otherwise use the default noise for whole counts, or noise='normal'."
            )
        for argument, values in self.further_at(self.spans).items():
            if (lacking := kept & np.isnan(values)).any():
                raise InputError(
                    f"{name} has a value on {self._dates_of(lacking)}, but "
                    f"{getattr(observation, argument)!r} has none. Fill it in, or give mask=."
                )
        return kept

    def further_at(self, spans: Spans) -> dict[str, np.ndarray]:
        """The values of the further columns that the noise family reads."""
        return {name: self.values_at(name, spans) for name in self.observation.family.columns}

    def values_at(self, argument: str, spans: Spans) -> np.ndarray:
        """A further column's values for some entries; NaN where the data have none."""
        table = self.further[argument].reindex(spans.until).to_numpy()
        return table[np.arange(len(spans.series)), spans.series]

    def limits_at(self, spans: Spans) -> np.ndarray:
        """Each entry's limit of detection; NaN where it has none."""
        below = self.observation.below
        if isinstance(below, str):
            limits = self.values_at("below", spans)
        else:
            limits = np.full(len(spans.series), np.nan if below is None else below)
        return np.floor(limits) if self.observation.family.whole else limits

    @property
    def is_censored(self) -> np.ndarray:
        """For each of the `values`."""
        return self.values <= self.limits_at(self.spans)

    def _require_usable_limits(self) -> None:
        family, limits = self.observation.family, self.limits_at(self.spans)
        if self.observation.below is not None and family.log_tail is None:
            raise InputError(f"{self.observation.noise} noise takes no below=. Leave it out.")
        if family.positive and ((limits < 0) | ((limits == 0) & (not family.allows_zero))).any():
            raise InputError(
                f"{self.observation.noise} noise never gives {self.column!r} a value as low as below="
                f"{np.nanmin(limits):g}. Give the least value that could have been detected."
            )
        if family.whole and (limits > _MAX_CENSORED_COUNT).any():
            raise InputError(
                f"For counts, below= is at most {_MAX_CENSORED_COUNT:,}. Give noise='gamma' or 'lognormal'."
            )
