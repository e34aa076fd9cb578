"""Scores of a forecast against what happened, as pure functions of arrays.

The forecast comes first and the actual values second. A forecast holds draws along its leading
axes, so its shape is `(draws, *actual.shape)` or `(chains, draws, *actual.shape)`. With `levels=`
it holds the quantiles at those levels along its first axis instead.

NaN marks a missing actual value, which scores NaN and leaves any average, or a failed draw, which
leaves the forecast. `scale="log"` scores log(1 + x), so that errors count in relative terms.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayesepi._errors import InputError, require_choice, require_fraction
from bayesepi.io.hub import FLUSIGHT_LEVELS

Floats = NDArray[np.float64]


class BiasSummary(NamedTuple):
    """What `bias_summary` returns, as fractions."""

    mean: float
    sd: float
    min: float
    max: float


class WisParts(NamedTuple):
    """What `wis_parts` returns. The three add up to the weighted interval score."""

    dispersion: Floats
    overprediction: Floats
    underprediction: Floats


def bias(predicted: ArrayLike, actual: ArrayLike) -> float:
    """BIAS as in Wei et al. (2020): the mean of |predicted - actual| / actual, as a fraction.

    Args:
        predicted: One value for each actual value, in the same shape.
        actual: What happened, each above 0. NaN is left out.

    >>> import bayesepi as be
    >>> be.scores.bias([150, 200], [100, 200])
    0.25
    """
    return bias_summary(predicted, actual).mean


def bias_summary(predicted: ArrayLike, actual: ArrayLike) -> BiasSummary:
    """The mean, sample standard deviation and range of the errors that `bias` averages.

    Args:
        predicted: One value for each actual value, in the same shape.
        actual: What happened, each above 0. NaN is left out.

    >>> import bayesepi as be
    >>> be.scores.bias_summary([100, 125, 50], [100, 100, 100])
    BiasSummary(mean=0.25, sd=0.25, min=0.0, max=0.5)
    """
    points, truth = _pair(predicted, actual, "predicted", "actual")
    points, truth = points[_known(truth)], truth[_known(truth)]
    if (truth <= 0).any():
        raise InputError(
            f"BIAS divides by the actual values, which must be above 0; got {truth.min():g}. "
            "Score cumulative counts, or use wis."
        )
    errors = np.abs(points - truth) / truth
    sd = errors.std(ddof=1) if errors.size > 1 else np.nan
    return BiasSummary(float(errors.mean()), float(sd), float(errors.min()), float(errors.max()))


def wis(
    forecast: ArrayLike,
    actual: ArrayLike,
    *,
    levels: ArrayLike | None = None,
    scale: str = "natural",
) -> Floats:
    """The weighted interval score of each actual value, in its units. Lower is better.

    Args:
        forecast: Draws along its leading axes, followed by the shape of `actual`. NaN is a failed
            draw, and is left out.
        actual: What happened. NaN is missing, and scores NaN.
        levels: Says that `forecast` holds the quantiles at these levels along its first axis: 0.5,
            and pairs such as 0.05 and 0.95. By default it holds draws, which are scored at
            FluSight's 23 levels.
        scale: "natural", or "log" to score log(1 + x), so that errors count in relative terms.

    >>> import bayesepi as be
    >>> float(be.scores.wis([7, 10, 13], 16, levels=[0.25, 0.5, 0.75]))
    5.0
    """
    parts = wis_parts(forecast, actual, levels=levels, scale=scale)
    return parts.dispersion + parts.overprediction + parts.underprediction


def wis_parts(
    forecast: ArrayLike,
    actual: ArrayLike,
    *,
    levels: ArrayLike | None = None,
    scale: str = "natural",
) -> WisParts:
    """`wis` split into the cost of being wide, of being too high and of being too low.

    Args:
        forecast: Draws along its leading axes, followed by the shape of `actual`. NaN is a failed
            draw, and is left out.
        actual: What happened. NaN is missing, and scores NaN.
        levels: Says that `forecast` holds the quantiles at these levels along its first axis: 0.5,
            and pairs such as 0.05 and 0.95. By default it holds draws, which are scored at
            FluSight's 23 levels.
        scale: "natural", or "log" to score log(1 + x), so that errors count in relative terms.

    >>> import bayesepi as be
    >>> [float(x) for x in be.scores.wis_parts([7, 10, 13], 16, levels=[0.25, 0.5, 0.75])]
    [1.0, 0.0, 4.0]
    """
    at = np.array(FLUSIGHT_LEVELS) if levels is None else np.sort(_levels(levels))
    if at.size % 2 == 0 or not np.allclose(at + at[::-1], 1):
        raise InputError(
            f"levels must hold 0.5 and pairs such as 0.05 and 0.95; got {at.tolist()}."
        )
    values, truth = _forecast(forecast, actual)
    quantiles, truth = _on_scale(_quantiles(values, at, levels), scale), _on_scale(truth, scale)

    # The median is the innermost interval, of no width, and counts half.
    count = at.size // 2 + 1
    lower, upper = quantiles[:count], quantiles[::-1][:count]
    weights = np.append(np.ones(count - 1), 0.5) / (count - 0.5)
    width = np.where(np.isnan(truth), np.nan, upper - lower)
    return WisParts(
        np.tensordot(weights * at[:count], width, axes=1)[()],
        np.tensordot(weights, np.maximum(lower - truth, 0), axes=1)[()],
        np.tensordot(weights, np.maximum(truth - upper, 0), axes=1)[()],
    )


def crps(forecast: ArrayLike, actual: ArrayLike, *, scale: str = "natural") -> Floats:
    """The continuous ranked probability score of the draws, for each actual value.

    Args:
        forecast: Draws along its leading axes, followed by the shape of `actual`. NaN is a failed
            draw, and is left out.
        actual: What happened. NaN is missing, and scores NaN.
        scale: "natural", or "log" to score log(1 + x), so that errors count in relative terms.

    >>> import bayesepi as be
    >>> float(be.scores.crps([0, 4], 2))
    1.0
    """
    draws, truth = (_on_scale(each, scale) for each in _forecast(forecast, actual))
    errors = np.sort(draws, axis=0) - truth  # failed draws sort last
    count = np.sum(~np.isnan(errors), axis=0)
    count = np.where(count > 0, count, np.nan)
    rank = np.arange(len(draws)).reshape(-1, *[1] * truth.ndim) + 0.5
    return 2 * np.nansum(errors * ((errors > 0) - rank / count), axis=0) / count


def covered(
    forecast: ArrayLike,
    actual: ArrayLike,
    interval: float = 0.9,
    *,
    levels: ArrayLike | None = None,
) -> Floats:
    """1 where the central interval, ends included, holds the actual value, and 0 where not.

    Args:
        forecast: Draws along its leading axes, followed by the shape of `actual`. NaN is a failed
            draw, and is left out.
        actual: What happened. NaN is missing, and scores NaN.
        interval: The probability within the central interval.
        levels: Says that `forecast` holds the quantiles at these levels along its first axis. They
            must include the interval's ends. By default it holds draws.

    >>> import bayesepi as be
    >>> be.scores.covered([[0, 0], [10, 10]], [5, 20]).tolist()
    [1.0, 0.0]
    """
    require_fraction("interval", interval)
    values, truth = _forecast(forecast, actual)
    ends = np.round([(1 - interval) / 2, (1 + interval) / 2], 12)
    lower, upper = _quantiles(values, ends, levels)
    unknown = np.isnan(truth) | np.isnan(lower) | np.isnan(upper)
    return np.where(unknown, np.nan, (lower <= truth) & (truth <= upper))[()]


def coverage(
    forecast: ArrayLike,
    actual: ArrayLike,
    interval: float = 0.9,
    *,
    levels: ArrayLike | None = None,
) -> float:
    """The share of actual values inside the central interval. It is the same on either scale.

    Args:
        forecast: Draws along its leading axes, followed by the shape of `actual`. NaN is a failed
            draw, and is left out.
        actual: What happened. NaN is left out.
        interval: The probability within the central interval.
        levels: Says that `forecast` holds the quantiles at these levels along its first axis. They
            must include the interval's ends. By default it holds draws.

    >>> import bayesepi as be
    >>> be.scores.coverage([[0, 0], [10, 10]], [5, 20], interval=0.5)
    0.5
    """
    inside = np.asarray(covered(forecast, actual, interval, levels=levels))
    return float(inside[_known(_floats(actual, "actual"))].mean())


def skill(score: ArrayLike, baseline: ArrayLike) -> float:
    """The mean score over the baseline's, on the targets that both scored. Below 1 is better.

    Args:
        score: A score for each target, such as `wis` gives; NaN where there is none.
        baseline: The baseline's scores of the same targets, in the same shape.

    >>> import bayesepi as be
    >>> be.scores.skill([1, 3], [4, 4])
    0.5
    """
    ours, theirs = _pair(score, baseline, "score", "baseline")
    shared = ~np.isnan(ours) & ~np.isnan(theirs)
    if not theirs[shared].sum() > 0:
        raise InputError("skill needs a target that both scored, with a baseline score above 0.")
    return float(ours[shared].sum() / theirs[shared].sum())


def _floats(values: ArrayLike, name: str) -> Floats:
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from error


def _known(actual: Floats) -> NDArray[np.bool_]:
    if np.isnan(actual).all():
        raise InputError("There is no actual value to score against; give at least one.")
    return ~np.isnan(actual)


def _require_same_labels(first: object, second: object) -> None:
    """Values are paired by position, which is wrong for labelled arrays that disagree."""

    def labels(values: object) -> list[pd.Index | None]:
        if isinstance(values, xr.DataArray):
            return [values.indexes.get(dim) for dim in values.dims]
        return values.axes if isinstance(values, pd.Series | pd.DataFrame) else []

    for ours, theirs in zip(labels(first)[::-1], labels(second)[::-1], strict=False):
        if ours is None or theirs is None or pd.RangeIndex in (type(ours), type(theirs)):
            continue
        if not ours.equals(theirs):
            raise InputError("The two arrays differ in dates or labels; select the same in both.")


def _pair(first: ArrayLike, second: ArrayLike, name: str, other: str) -> tuple[Floats, Floats]:
    ours, theirs = _floats(first, name), _floats(second, other)
    if ours.shape != theirs.shape:
        raise InputError(
            f"{name} and {other} must have one shape; got {ours.shape} and {theirs.shape}."
        )
    _require_same_labels(first, second)
    return ours, theirs


def _forecast(forecast: ArrayLike, actual: ArrayLike) -> tuple[Floats, Floats]:
    """The forecast with its leading axes made one, and the actual values."""
    values, truth = _floats(forecast, "forecast"), _floats(actual, "actual")
    leading = values.ndim - truth.ndim
    if leading < 1 or values.shape[leading:] != truth.shape or not values.size:
        raise InputError(
            f"forecast must hold draws or quantiles on its first axis, followed by the shape of "
            f"actual, {truth.shape}; got {values.shape}."
        )
    _require_same_labels(forecast, actual)
    return values.reshape(-1, *truth.shape), truth


def _levels(levels: ArrayLike) -> Floats:
    at = _floats(levels, "levels")
    if at.ndim != 1 or not ((at > 0) & (at < 1)).all() or np.unique(at).size != at.size:
        raise InputError(f"levels must be distinct fractions between 0 and 1; got {at.tolist()}.")
    return at


def _quantiles(values: Floats, wanted: Floats, levels: ArrayLike | None) -> Floats:
    """The quantiles at `wanted`, computed from draws or picked from those given at `levels`."""
    if levels is None:
        all_failed = np.isnan(values).all(axis=0)
        quantiles = np.nanquantile(np.where(all_failed, 0, values), wanted, axis=0)
        return np.where(all_failed, np.nan, quantiles)
    given = _levels(levels)
    if len(values) != given.size:
        raise InputError(
            f"forecast must hold {given.size} quantiles, one a level; got {len(values)}."
        )
    if (np.diff(values[np.argsort(given)], axis=0) < 0).any():
        raise InputError("Quantiles must not fall as the level rises; check the order of levels.")
    matches = np.isclose(wanted[:, None], given)
    if not matches.any(axis=1).all():
        raise InputError(f"This interval needs the levels {wanted.tolist()}; choose another.")
    return values[matches.argmax(axis=1)]


def _on_scale(values: Floats, scale: str) -> Floats:
    require_choice("scale", scale, ["natural", "log"])
    if scale == "natural":
        return values
    if (values < 0).any():
        raise InputError(
            f"The log scale needs values of 0 or more; got {np.nanmin(values):g}. "
            "Use scale='natural'."
        )
    return np.log1p(values)
