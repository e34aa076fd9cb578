"""The yearly rhythm of a weekly series, as one wave in the logarithm of its counts.

A wave is a complex number: its modulus is the amplitude, and its angle the time of year of its crest.
"""

from typing import NamedTuple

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


def wave_slopes(crest: pd.Timestamp | None, dates: pd.DatetimeIndex) -> list[np.ndarray]:
    """The growth into each week of a wave of amplitude 1 with this crest, and of one a quarter later."""
    wave = np.exp(1j * _angle(pd.DatetimeIndex([crest or "2000-01-01"]))[0])
    between = dates - pd.Timedelta(weeks=1)
    return [weekly_growth(each, between).to_numpy() for each in (wave, 1j * wave)]


class HolidayEffects(NamedTuple):
    """In log units, for the week that ends on each date: on the growth into it, and on its reports."""

    growth: np.ndarray
    reporting: np.ndarray


def holiday_effects(holiday: pd.Timestamp | None, dates: pd.DatetimeIndex) -> HolidayEffects:
    """Gatherings raise growth before it, closed schools lower it after, and admissions bunch around it."""
    if holiday is None:
        return HolidayEffects(*np.zeros((2, len(dates))))
    # From the holiday to the middle of each week.
    days = (np.asarray(dates.day_of_year) - 2.5 - holiday.day_of_year + 182) % 365 - 182

    def bump(height: float, day: float, width: float) -> np.ndarray:
        return height * np.exp(-0.5 * ((days - day) / width) ** 2)

    return HolidayEffects(bump(0.08, -12, 8) + bump(-0.15, 10, 7), bump(0.15, -1, 6))
