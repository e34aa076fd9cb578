"""What a column's values are, as far as adding them up over time goes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    """per_period: each value counts what happened in its own period, so values add up.
    accumulates: each value includes those before it.
    is_part: each value is a part of some whole, and says nothing of how many people there are.

    A unit that neither adds up nor accumulates is a level: the size of something on a date.
    """

    per_period: bool = False
    accumulates: bool = False
    is_part: bool = False

    @property
    def is_level(self) -> bool:
        return not (self.per_period or self.accumulates)


# By `Observation.unit`. The names are written to a backtest's files, and label plots.
UNITS = {
    "count": Unit(per_period=True),
    "people": Unit(),
    "share": Unit(is_part=True),
    "positives": Unit(is_part=True),
    "number in the sample": Unit(is_part=True),
    "running total": Unit(accumulates=True),
}
