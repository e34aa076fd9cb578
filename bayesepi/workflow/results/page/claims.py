"""Which way draws point, and how firmly a page may say so."""

from dataclasses import dataclass

import xarray as xr

from bayesepi.reporting.wording import PROBABLE, chance, likelihood, percent


@dataclass(frozen=True)
class Direction:
    """The probabilities that something goes up and down. It may also stand still."""

    up: float
    down: float

    @classmethod
    def of(cls, change: xr.DataArray) -> "Direction":
        values = change.to_numpy()[change.notnull().to_numpy()]
        return cls(chance(values > 0), chance(values < 0))

    @property
    def probability(self) -> float:
        return max(self.up, self.down)

    @property
    def sign(self) -> int:
        """0 unless one direction is probable."""
        return 0 if self.probability < PROBABLE else 1 if self.up > self.down else -1


@dataclass(frozen=True)
class Voice:
    """If `is_doubtful`, no word claims certainty. Without `has_odds`, no probability is given."""

    is_doubtful: bool = False
    has_odds: bool = True

    @property
    def was(self) -> str:
        return "appears to have been" if self.is_doubtful else "was"

    def odds(self, probability: float, of: str = "") -> str:
        """An aside, to follow a claim."""
        if not self.has_odds:
            return ""
        if self.is_doubtful:
            return f" (the model puts the probability{of} at {percent(probability)})"
        return f" (probability{of} {percent(probability)})"

    def claim(self, what: str, probability: float, is_present: bool = False) -> str:
        """Such as "was very likely growing (probability 97%)"."""
        if self.is_doubtful:
            verb = "appears to be" if is_present else self.was
        else:
            verb = f"{'is' if is_present else 'was'} {likelihood(probability)}"
        return f"{verb} {what}{self.odds(probability)}"
