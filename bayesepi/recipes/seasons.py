"""The yearly rhythm of a weekly series, as one wave in the logarithm of its counts.

A wave is a complex number: its modulus is the amplitude, and its angle the time of year of its crest.
"""

import numpy as np
import pandas as pd

_YEAR = 365.25
_YEARS_REMEMBERED = 5
_MIN_REPORTS = 26
# A winter virus is about ten times as common at its crest as in its trough, or more.
_WINTER_AMPLITUDE = 1.2


def _angle(dates: pd.DatetimeIndex) -> np.ndarray:
    return 2 * np.pi * np.asarray(dates.day_of_year) / _YEAR


def past_wave(counts: pd.Series) -> complex | None:
    """The wave that best fits past years, or None if the reports do not span a year."""
    counts = counts.dropna()
    counts = counts[counts.index[-1] - pd.Timedelta(days=_YEARS_REMEMBERED * _YEAR) :]
    dates = pd.DatetimeIndex(counts.index)
    if len(counts) < _MIN_REPORTS or dates[-1] - dates[0] < pd.Timedelta(weeks=51):
        return None
    # The offset keeps near-empty summer weeks from deciding the fit.
    logs = np.log(counts.to_numpy() + 1 + 0.02 * counts.mean())
    waves = np.column_stack([np.cos(_angle(dates)), np.sin(_angle(dates))])
    waves -= waves.mean(axis=0)
    # A light ridge, for series that are reported in winter only.
    cosine, sine = np.linalg.solve(waves.T @ waves + np.eye(2), waves.T @ logs)
    return complex(cosine, sine)


def winter_wave(crest: pd.Timestamp | None, past: complex | None) -> complex:
    """A typical wave that crests at this time of year, cut down to what past years bear out."""
    if crest is None:
        return 0j
    direction = np.exp(1j * _angle(pd.DatetimeIndex([crest]))[0])
    borne_out = np.inf if past is None else (past / direction).real
    return complex(direction * np.clip(borne_out, 0, _WINTER_AMPLITUDE))


def weekly_growth(wave: complex, dates: pd.DatetimeIndex) -> pd.Series:
    """The wave's slope on each date, in log units a week."""
    return pd.Series((wave * np.exp(-1j * _angle(dates))).imag * 2 * np.pi * 7 / _YEAR, dates)
