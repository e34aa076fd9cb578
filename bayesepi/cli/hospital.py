"""What sets the epidemic's size in `seir_hospital`, whose columns count only a share of the ill."""

import math
from typing import Any

from bayesepi._errors import InputError

# Each target, with the parameters whose product is its share of the infections.
SHARES = {
    **dict.fromkeys(("admissions", "H", "discharges"), ("p_admit",)),
    **dict.fromkeys(("deaths", "D"), ("p_admit", "p_die")),
}
_DRAWS = 2001


def untold(problem: Any) -> list[str]:
    """The estimated shares that the columns cannot tell from the number of infections."""
    shares = [SHARES.get(each.source, ()) for each in problem.observe.values()]
    in_all = [name for name in ("p_admit", "p_die") if all(name in each for each in shares)]
    return [name for name in in_all if name not in problem.assumptions()]


def require_a_size(problem: Any, population: float) -> None:
    """Else the fit shrinks a share until running out of susceptibles explains the fall in counts."""
    if (names := untold(problem)) and problem.parameters.transmission_walks:
        raise InputError(
            f"These columns cannot tell {' or '.join(names)} from the number of infections, and Rt "
            f"would be wrong too. Give it from other evidence, as with --assume {names[0]}=LOW:HIGH, or "
            f"observe {'onsets' if 'p_admit' in names else 'admissions'} too."
        )
    for column, observer in problem.observers.items():
        names = list(SHARES.get(observer.observation.source, ()))
        if not names or observer.reports.unit.is_part:
            continue
        values = observer.observed
        are_new = observer.reports.cover_periods and not observer.reports.are_totals
        counted = float(values.sum() if are_new else values.max())
        if counted > population * (share := _share(problem, names)):
            raise InputError(
                f"{column!r} counts {counted:,.0f} people. With {' * '.join(names)} at {share:.2g}, that "
                f"takes more infections than --population ({population:,.0f}). Give a higher value or "
                f"range{'; if the column is a running total, give kind=cumulative' * are_new}."
            )


def _share(problem: Any, names: list[str]) -> float:
    """Every value of an assumed range must do, but only some value of a prior."""
    import numpy as np

    drawn = problem.parameters.values(problem.parameters.draw(_DRAWS, seed=0), problem.axis)
    assumed = problem.assumptions()
    return math.prod(float(np.quantile(drawn[x], 0.025 if x in assumed else 1)) for x in names)
