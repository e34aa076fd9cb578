"""What a column's values are, as far as adding them up over time goes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    """per_period: each value counts what happened in its own period, so values add up.
    accumulates: each value includes those before it.

    A unit that is neither is a level: the size of something on a date.
    """

    per_period: bool = False
    accumulates: bool = False

    @property
    def is_level(self) -> bool:
        return not (self.per_period or self.accumulates)


# By `Observation.unit`. The names are written to a backtest's files, and label plots.
UNITS = {
    "count": Unit(per_period=True),
    "people": Unit(),
    "running total": Unit(accumulates=True),
}
