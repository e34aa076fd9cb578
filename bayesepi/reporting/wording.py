"""Numbers, chances and dates as a reader with no statistics would have them said."""

import math
from typing import Any

import numpy as np

from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import Moment, format_date

# From these probabilities on, a thing is called probable, very likely and almost certain.
PROBABLE, VERY_LIKELY, ALMOST_CERTAIN = 0.8, 0.95, 0.99
# strftime would give them in the machine's language.
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def chance(holds: Any) -> float:
    """The probability from a truth for each draw. Few draws cannot show a near certainty."""
    return (np.count_nonzero(holds) + 1) / (np.size(holds) + 2)  # Laplace's rule of succession


def percent(probability: float) -> str:
    """Never 0% or 100%, which no model can know.

    >>> percent(1.0), percent(0.874), percent(0.0)
    ('over 99%', '87%', 'under 1%')
    """
    if probability > ALMOST_CERTAIN:
        return "over 99%"
    return "under 1%" if probability < 1 - ALMOST_CERTAIN else f"{probability:.0%}"


def likelihood(probability: float) -> str:
    """The adverb for something that is at least `PROBABLE`."""
    if probability > ALMOST_CERTAIN:
        return "almost certainly"
    return "very likely" if probability >= VERY_LIKELY else "probably"


def number(value: float, within: float = math.inf) -> str:
    """To two figures, or as many more as make the last worth no more than `within`.

    >>> number(12345), number(12345, within=20), number(0.01234), number(9.96)
    ('12,000', '12,350', '0.012', '10')
    """
    if value == 0:
        return "0"
    place = math.floor(math.log10(abs(value))) - 1
    if 0 < within < math.inf:
        place = max(min(place, math.floor(math.log10(within))), place - 7)
    if not -9 < place < 14:
        return f"{value:.2g}".replace("-", "−")
    text = f"{math.floor(value / 10.0**place + 0.5) * 10.0**place:,.{max(-place, 0)}f}"
    return (text.rstrip("0").rstrip(".") if "." in text else text).replace("-", "−")


def estimate(
    draws: Any, *, whole: bool = False, exact: bool = False, signed: bool = False, suffix: str = ""
) -> tuple[str, str]:
    """The median and the 90% range of the finite draws, rounded no further than keeps them apart.

    With `whole` they are whole numbers, and with `exact` not rounded beyond that.

    >>> estimate(np.arange(80_000, 80_201))
    ('80,100', '80,010 to 80,190')
    """
    values = np.ravel(draws)
    points = np.quantile(values[np.isfinite(values)], [0.05, 0.5, 0.95])
    points = points.round() if whole else points
    within = 1 if exact else (points[2] - points[0]) / 5
    low, median, high = (
        f"{'+' * bool(signed and x > 0)}{number(x, within)}{suffix}" for x in points
    )
    return median, f"{low} to {high}"


def date(moment: Moment, clock: Clock) -> str:
    """Such as "4 February 1978" or, with no calendar, "hour 48"."""
    if not clock.is_dated:
        return f"{clock.unit} {format_date(moment)}"
    time = f", {moment:%H:%M}" * (clock.kind == "times of day")
    return f"{moment.day} {_MONTHS[moment.month - 1]} {moment.year}{time}"


def on(moment: Moment, clock: Clock) -> str:
    return f"{'on' if clock.is_dated or clock.unit == 'day' else 'at'} {date(moment, clock)}"


def quoted(name: object) -> str:
    """A user's name for something, set apart as it may be no English word."""
    return f"“{name}”"
