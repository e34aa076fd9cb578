"""What `bayesepi fit` makes of its options about time, and what it chooses where they are silent.

The library is imported where it is used, so that `--help` is quick.
"""

from typing import Any

from bayesepi._errors import InputError

UNITS = ("hour", "day", "week", "month", "year")
NAMED_PERIODS = ("week", "month", "quarter", "year")
# These two are the same at the default rates.
_LEAD_IN_DAYS, _LEAD_IN_GENERATIONS = 14, 1.75
_MIN_DAYS_FOR_WEEKDAYS = 21


class Timing:
    """For a table with this index, and a model whose rates are per `unit`."""

    def __init__(self, index: Any, unit: str) -> None:
        from bayesepi.timeline.clock import Clock

        self._clock = Clock.of(unit, index)

    def moment(self, option: str, text: str | None) -> Any:
        """A date or, for a table without a calendar, a number."""
        if text is None:
            return None
        if self._clock.is_dated:
            from bayesepi.timeline.moments import as_date

            as_date(text, option)  # Its refusal does not offer a number.
            return self._clock.moment(text, option)
        try:
            number = float(text)
        except ValueError:
            raise InputError(
                f"{option} takes a number, as the table has no calendar; got {text!r}."
            ) from None
        return self._clock.moment(number, option)

    def between(self, since: str | None, until: str | None) -> slice:
        """The rows to use. A last date with no time of day includes the whole day."""
        from bayesepi.timeline.moments import DAY, just_before

        last = self.moment("--until", until)
        if until is not None and self._clock.is_dated and ":" not in until:
            last = just_before(last + DAY)
        return slice(self.moment("--since", since), last)

    def shows_weekdays(self, reported: Any) -> bool:
        if self._clock.kind != "dates":
            return False
        consecutive = (reported.diff().days == 1).sum()
        return bool(consecutive >= max(_MIN_DAYS_FOR_WEEKDAYS - 1, len(reported) / 2))

    def between_steps(self, reported: Any, given: float | None) -> float:
        """A week, or two reports: with a step for each, a walk could pass through them all."""
        import numpy as np

        from bayesepi.timeline.moments import DAYS_IN, as_moment, gaps
        from bayesepi.timeline.rhythm import rhythm_of, usual_gap

        clock = self._clock
        if given is not None:
            return as_moment(given, "--every")
        if clock.unit == "day":
            return max(7, 2 * int(np.median(gaps(reported))))
        gap = clock.in_units((rhythm_of(reported) or usual_gap(reported)).step)
        week = round(7 / DAYS_IN[clock.unit])
        return as_moment(max(week, 2 * gap), "--every")

    def with_lead_in(self, problem: Any) -> Any:
        """A start that lets the exposed and the infectious settle into proportion by the first report."""
        import numpy as np

        from bayesepi.timeline.moments import shifted

        # A stay in hospital and the time in a vector must settle too.
        slow = [name for name in ("delta", "sigma_v", "mu_v") if name in problem.params]
        if self._clock.unit == "day" and not slow:
            return shifted(problem.start, -_LEAD_IN_DAYS)
        if "sigma" not in problem.params:
            return problem.start
        drawn = problem.parameters.values(problem.parameters.draw(101, seed=0), problem.axis)
        generation = sum(1 / np.median(drawn[name]) for name in ("sigma", "gamma", *slow))
        span = float(f"{_LEAD_IN_GENERATIONS * generation * self._clock.one_unit.step:.2g}")
        return shifted(problem.start, -(np.ceil(span) if self._clock.kind == "dates" else span))


def period_of_a_count(text: str) -> Any:
    """As `be.Incidence` takes it."""
    try:
        number = float("7" if text == "week" else text)
    except ValueError:
        return text
    return int(number) if number.is_integer() else number
