"""R0 over a whole cycle of a model whose rates are forced, as by the seasons.

It is the number by which all transmission must be divided for a few infections to be as many after
one period as before it (Bacaër and Guernaoui 2006; Wang and Zhao 2008). That is, the product of
exp((F(t) / R0 - V(t)) dt) over the period has a spectral radius of 1. For an SIR model it is the mean
of beta / gamma, but with a latent stage it is not. Unlike theirs, the disease-free state is held still.
"""

from numbers import Real

import numpy as np
from scipy.linalg import expm

from bayesepi._errors import InputError, listed, warn
from bayesepi.compiler.graphs import is_periodic_in
from bayesepi.model.reproduction import NextGeneration
from bayesepi.model.structure import Structure
from bayesepi.timeline.moments import DAYS_IN, MAX_DAYS

YEAR = 365
# R0 is seasonal if it varies by this share.
_SEASONAL = 0.01
# Within a week, no season moves it by this share.
_FAST_CYCLE = 0.2
_HOURS, _GOLDEN = 24, (5**0.5 - 1) / 2
_MIN_STEPS, _ROWS_FOR_A_WARNING = 96, 20


def year_in(unit: str) -> float:
    """In days it is 365, as most models write their seasons."""
    return YEAR if unit == "day" else round(DAYS_IN["year"] / DAYS_IN[unit], 2)


def require_period(period: object) -> None:
    if period is not None and not (isinstance(period, Real) and 0 <= float(period) <= MAX_DAYS):
        raise InputError(
            f"period must be the length of a cycle, such as {YEAR} days, or 0; got {period!r}."
        )


def _cycles(
    matrix: NextGeneration, parameters: np.ndarray, times: np.ndarray, share: float
) -> bool:
    """Whether rates cycle, and move R0 by over `share` among `times`, at the first row."""
    if not is_periodic_in(matrix.structure.system.changes, matrix.structure.time):
        return False
    rows = parameters[:1].repeat(len(times), axis=0)
    values = matrix.evaluate(times, matrix.disease_free(rows), rows)
    return bool(np.ptp(values) > share * values.max())


def is_seasonal(matrix: NextGeneration, parameters: np.ndarray) -> bool:
    """Whether R0 cycles with time, at the first row of parameters."""
    times = np.linspace(
        0, year_in(matrix.structure.unit), 54
    )  # Neither whole weeks nor whole days apart.
    return _cycles(
        matrix, parameters, times.round() if matrix.structure.discrete else times, _SEASONAL
    )


def over_a_period(matrix: NextGeneration, parameters: np.ndarray, period: float) -> np.ndarray:
    """R0 over the first `period` units of time, taken as one cycle, for each row of parameters."""
    is_discrete = matrix.structure.discrete
    steps = max(round(period), 1) if is_discrete else max(int(np.ceil(period)), _MIN_STEPS)
    step = 1.0 if is_discrete else period / steps
    middles = step * (np.arange(steps) + (0.0 if is_discrete else 0.5))[:, None]
    # Spread over each step, and shifted from one to the next so that no hour is favoured.
    shifts = (np.arange(steps)[:, None] * _GOLDEN + 0.5) % 1
    spread = step * (np.arange(steps)[:, None] + (np.arange(_HOURS) + shifts) / _HOURS)
    state = matrix.disease_free(parameters)
    moments = (middles if is_discrete else spread).ravel()
    first = (each[:1].repeat(len(moments), axis=0) for each in (state, parameters))
    cells = matrix.cells(moments, *first)
    if not cells.size:
        return np.zeros(len(parameters))

    def means(times: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """F and V over (row, step, cell, cell), each the mean of its step's `times`."""
        states, values = (each[rows].repeat(times.size, axis=0) for each in (state, parameters))
        both = matrix.matrices(np.tile(times.ravel(), len(rows)), states, values, cells)[:2]
        return np.reshape(both, (2, len(rows), *times.shape, *both[0].shape[1:])).mean(axis=3)

    one = np.arange(1)
    is_slow = is_discrete or np.allclose(means(middles, one), means(spread, one), rtol=0.005)
    times = middles if is_slow else spread
    at_once = max(1, matrix.points_at_once(cells) // times.size)
    batches = np.array_split(np.arange(len(state)), -(-len(state) // at_once))
    matrices = (means(times, rows) for rows in batches)
    return np.concatenate([_threshold(f, v, step, is_discrete) for f, v in matrices])


def cycles_within_a_week(matrix: NextGeneration, parameters: np.ndarray) -> bool:
    """Whether Rt at one moment says little of the days around it, at the first row."""
    hours = (np.arange(7 * _HOURS) + 0.5) / _HOURS
    times = hours / DAYS_IN[matrix.structure.unit]
    times = np.unique(np.floor(times)) if matrix.structure.discrete else times
    return _cycles(matrix, parameters, times, _FAST_CYCLE)


def warn_if_seasonal(matrix: NextGeneration, parameters: np.ndarray, r0: float) -> None:
    """`r0` is the start date's, for those rows of parameters."""
    if is_seasonal(matrix, parameters):
        some = parameters[:: -(-len(parameters) // _ROWS_FOR_A_WARNING)]
        year = year_in(matrix.structure.unit)
        warn(
            f"R0 changes with the season, and this is the start date's, {r0:.3g}. Over a whole "
            f"year it is about {np.median(over_a_period(matrix, some, year)):.2g}: give "
            f"period={year:g} for that, or period=0 for the start date's."
        )


def warn_if_dated(structure: Structure, dated: list[str]) -> None:
    """For a user who gave a period, though the seasons are in the `dated` parameters."""
    if dated and not is_periodic_in(structure.system.changes, structure.time):
        warn(
            f"period= follows only rates that cycle with m.t. {listed(dated)} changes by date, and is "
            "held at its first value, so this is still the start date's R0. Write the cycle with m.t."
        )


def _threshold(f: np.ndarray, v: np.ndarray, step: float, is_discrete: bool) -> np.ndarray:
    """From F and V over (point, time, cell, cell), each of which holds for `step` days."""
    from scipy.optimize.elementwise import bracket_root, find_root  # slow to import

    def log_growth(log_r0: np.ndarray, points: np.ndarray) -> np.ndarray:
        rows = points.astype(int).ravel()
        rates = f[rows] * np.exp(-log_r0).reshape(-1, 1, 1, 1) - v[rows]
        factors = np.eye(f.shape[-1]) + rates if is_discrete else expm(step * rates)
        product, log_scale = factors[:, 0], np.zeros(len(rows))
        for time in range(1, factors.shape[1]):
            product = factors[:, time] @ product
            size = np.abs(product).max(axis=(1, 2))  # A year's growth can overflow.
            product, log_scale = product / size[:, None, None], log_scale + np.log(size)
        radius = np.abs(np.linalg.eigvals(np.nan_to_num(product))).max(axis=1)
        return (log_scale + np.log(radius)).reshape(log_r0.shape)

    # The R0 of the mean rates is near, and exact for one stage.
    guess = np.abs(np.linalg.eigvals(f.mean(axis=1) @ np.linalg.pinv(v.mean(axis=1)))).max(axis=1)
    points = np.flatnonzero(guess > 0)
    near = np.log(guess[points])
    with np.errstate(all="ignore"):
        ends = bracket_root(
            log_growth, near - 0.03, near + 0.03, args=(points,), maxiter=12
        ).bracket
        root = find_root(log_growth, ends, args=(points,), tolerances={"xatol": 1e-7})
    guess[points] = np.where(root.success, np.exp(root.x), np.nan)
    return guess
