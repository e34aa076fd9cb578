"""What a table's past says of its seasons and its noise: the settings of the many-location model.

In logarithms that model is nearly linear and normal, so years of data take milliseconds:

    growth[week, location] = season + holiday + common + local - braking,

where `common` and `local` are autoregressions. The mean growth over locations gives the season, the
holiday and the size of `common`, by Bayesian regression. What is left in each location gives the
size of `local` and the noise of its reports, by a Kalman filter over a grid of both. The model is
then fitted with these held fixed, which is empirical Bayes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from bayesepi.recipes import seasons

# The share of each that lasts from one week to the next.
COMMON_KEPT, LOCAL_KEPT, PROTECTION_KEPT = 0.75, 0.5, 0.9
# The weekly growth that is lost at the highest burden so far, or at a modest one if that is higher.
_BRAKING, _MODEST_BURDEN = 0.3, 2e-5
# In weeks of data: how firmly a location is taken to have the rate of all.
_WEEKS_LIKE_THE_REST = 6
# The variance of one location's growth about the common growth, beyond that of counting.
_SCATTER = 0.04
# Priors: the means and deviations of the drift, the usual wave, its shift in time, and the holiday.
_MEANS, _DEVIATIONS = np.array([0, 0.96, 0, 1]), np.array([0.03, 0.63, 0.2, 0.4])
_WITHOUT_A_SEASON = np.array([0, 0, 0, 1]), np.array([0.03, 0.4, 0.4, 0.4])
_COMMON_STEP = 0.09
_COMMON_MEMORY, _LOCAL_MEMORY = 0.85, 0.96
_LOCAL_STEPS = np.array([0.015, 0.03, 0.05, 0.08, 0.12, 0.18])
_OVERDISPERSIONS = np.array([0.001, 0.003, 0.008, 0.02, 0.05, 0.12])
# In variances: a report that is further than this from the filter's forecast is believed less.
_SURPRISE = 6.0


@dataclass(frozen=True)
class History:
    """Arrays are over the table's weeks and locations; `growth` and `reporting` go on past its end.

    level: the smoothed count. protection: the braking that the counts so far exert.
    count_at_unit_braking: the weekly count that would add 1 to the protection.
    doubt: the variance to add to the logarithm of a report that stands out.
    surprise: how many standard deviations it stands out by.
    """

    level: np.ndarray
    protection: np.ndarray
    count_at_unit_braking: np.ndarray
    growth: np.ndarray
    reporting: np.ndarray
    common_step: float
    local_step: np.ndarray
    overdispersion: np.ndarray
    doubt: np.ndarray
    surprise: np.ndarray


def learn(
    counts: np.ndarray,
    variance: np.ndarray,
    population: np.ndarray,
    dates: pd.DatetimeIndex,
    crest: pd.Timestamp | None,
    holiday: pd.Timestamp | None,
) -> History:
    """`variance` is that of the counts' logarithms. `dates` has their weeks and those to forecast."""
    logs, is_known = np.log(counts + 0.5), np.isfinite(counts)
    with np.errstate(invalid="ignore"):
        rate = np.nansum(counts + 0.5, axis=1) / (is_known * population).sum(axis=1)
    rate = pd.Series(rate).interpolate(limit_direction="both").to_numpy()
    alike = _WEEKS_LIKE_THE_REST * rate.mean()
    size = (np.nansum(counts, axis=0) + alike * population) / (rate @ is_known + alike)
    protection, unit = _protection(np.where(is_known, counts / size, rate[:, None]))
    mean_protection = protection.mean(axis=1)

    common, error = _common_growth(logs, variance)
    effects = seasons.holiday_effects(holiday, dates)
    columns = [np.ones(len(dates)), *seasons.wave_slopes(crest, dates)]
    columns.append(effects.growth + np.diff(effects.reporting, prepend=0))
    means, deviations = _WITHOUT_A_SEASON if crest is None else (_MEANS, _DEVIATIONS)
    design, drift = np.column_stack(columns), mean_protection.mean()
    unbraked = common + mean_protection[:-1] - drift
    weights, step = _regression(design[1 : len(counts)], unbraked, error, means, deviations)

    path = np.r_[0, common.cumsum()][:, None]
    braking = (protection - mean_protection[:, None]).cumsum(axis=0)
    path = path - np.vstack([np.zeros_like(braking[:1]), braking[:-1]])
    local_step, overdispersion, level, doubt, surprise = _local(logs - path, variance)
    return History(
        level=np.where(np.isfinite(level), np.exp(level + path), rate[:, None] * size),
        protection=protection,
        count_at_unit_braking=unit * size,
        growth=drift + design[:, :-1] @ weights[:-1] + weights[-1] * effects.growth,
        reporting=weights[-1] * effects.reporting,
        common_step=step,
        local_step=local_step,
        overdispersion=overdispersion,
        doubt=doubt,
        surprise=surprise,
    )


def _protection(rates: np.ndarray) -> tuple[np.ndarray, float]:
    """It follows the burden, a fading mean of the rates. Also the rate that would add 1 to it."""
    burden = np.empty_like(rates)
    latest = rates[:2].min(axis=0)
    for week, rate in enumerate(rates):
        burden[week] = latest = PROTECTION_KEPT * latest + (1 - PROTECTION_KEPT) * rate
    highest = max(_MODEST_BURDEN, np.median(burden, axis=1).max())
    return _BRAKING * burden / highest, highest / _BRAKING / (1 - PROTECTION_KEPT)


def _common_growth(logs: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each week's mean growth and its variance, with less weight on locations that stand out."""
    growth = np.diff(logs, axis=0)
    weights = np.where(np.isfinite(growth), 1 / (variance[1:] + variance[:-1] + _SCATTER), 1e-9)
    growth, robust = np.nan_to_num(growth), weights
    for _ in range(4):
        mean = (robust * growth).sum(axis=1) / robust.sum(axis=1)
        robust = weights / (1 + weights * (growth - mean[:, None]) ** 2 / 4)
    return mean, 1 / weights.sum(axis=1)


def _regression(
    design: np.ndarray,
    growth: np.ndarray,
    error: np.ndarray,
    means: np.ndarray,
    deviations: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The posterior mean of the coefficients, and the autoregression's step as it has been lately."""
    residuals, weeks = growth - design @ means, np.arange(len(growth))
    of_coefficients = deviations[:, None] ** 2 * design.T
    lasting = linalg.toeplitz(COMMON_KEPT**weeks) / (1 - COMMON_KEPT**2)

    def covariance(step: float) -> np.ndarray:
        return design @ of_coefficients + step**2 * lasting + np.diag(error)

    # These are the one-week errors of the forecasts that could have been made so far, standardised.
    squares = np.linalg.solve(np.linalg.cholesky(covariance(_COMMON_STEP)), residuals) ** 2
    squares, recency = np.minimum(squares, 9), _COMMON_MEMORY ** weeks[::-1]
    overall = (squares.sum() + 3) / (len(weeks) + 3)
    step = _COMMON_STEP * np.sqrt((recency @ squares + 5 * overall) / (recency.sum() + 5))
    return means + of_coefficients @ np.linalg.solve(covariance(step), residuals), float(step)


def _local(logs: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each location's step and overdispersion; and each week's level, doubt and surprise at those."""
    steps, noises = (x.reshape(-1, 1) for x in np.meshgrid(_LOCAL_STEPS, _OVERDISPERSIONS))
    log_likelihood = _filtered(logs, variance, steps, noises)[0]
    likelihood, prior = np.exp(log_likelihood - log_likelihood.max(axis=0)), np.ones_like(steps)
    for _ in range(5):  # The locations' posteriors, pooled, become the prior of each.
        posterior = likelihood * prior / (likelihood * prior).sum(axis=0)
        prior = posterior.mean(axis=1, keepdims=True) + 0.002
    step, noise = np.sqrt((posterior * steps**2).sum(axis=0)), (posterior * noises).sum(axis=0)
    return step, noise, *_filtered(logs, variance, step, noise)[1:]


def _filtered(
    logs: np.ndarray, variance: np.ndarray, step: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, ...]:
    """A Kalman filter of a level and its growth. Its log likelihood is Student's, and forgets."""
    zero = np.zeros(np.broadcast_shapes(step.shape, logs.shape[1:]))
    level, growth, log_likelihood, has_begun = zero, zero, zero, np.zeros(logs.shape[1], dtype=bool)
    of_level, of_both, of_growth = zero + 1e4, zero, zero + step**2 / (1 - LOCAL_KEPT**2)
    weekly = []
    for report, counting in zip(logs, np.nan_to_num(variance), strict=True):
        growth, of_growth = LOCAL_KEPT * growth, LOCAL_KEPT**2 * of_growth + step**2
        level, of_level = level + growth, of_level + 2 * LOCAL_KEPT * of_both + of_growth
        of_both, is_known = LOCAL_KEPT * of_both + of_growth, np.isfinite(report)
        miss, spread = np.nan_to_num(report - level), of_level + counting + noise
        score = miss**2 / spread
        density = -0.5 * np.log(spread) - 4 * np.log1p(score / 5.5)
        log_likelihood = _LOCAL_MEMORY * log_likelihood + is_known * density
        doubt = spread * (np.sqrt(np.maximum(score / _SURPRISE, 1)) - 1)
        weight = is_known / (spread + doubt)
        level, growth = level + weight * of_level * miss, growth + weight * of_both * miss
        of_growth = of_growth - weight * of_both**2
        of_level, of_both = of_level * (1 - weight * of_level), of_both * (1 - weight * of_level)
        has_begun = has_begun | is_known
        weekly.append([np.where(has_begun, level, np.nan), doubt, np.sqrt(score)])
    return log_likelihood, *np.stack(weekly, axis=1)
