"""Findings about how well the posterior predictive describes one column of the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesepi.analysis.findings import Finding, in_words
from bayesepi.timeline.moments import gaps

# The chance of a false alarm from each test of a column, shared among its series.
_FALSE_ALARM = 0.01
_MIN_COVERAGE = 0.85
_MAX_CENTRAL = 0.75
_MIN_CORRELATION = 0.25
_MIN_PAIRS = 8
# With fewer, a correlation can be detected but its size is known only to about 0.4 either way.
_PAIRS_TO_WARN = 20


@dataclass(frozen=True)
class InUse:
    """What the fit does already, so that no advice is to do that."""

    weekdays: bool = False
    # The time between the steps of transmission's walk, if it has one.
    walk_every: float | None = None
    # The model's unit, as a span between reports.
    unit: float = 1.0
    has_calendar: bool = True
    steps: bool = False
    noise_is_estimated: bool = False
    has_noise_parameter: bool = False
    # Unlike counts, levels such as a prevalence cannot be added up over days.
    are_levels: bool = False

    def more_change(self, between_reports: float) -> str:
        """How to let transmission follow the data more closely; "" if it does as far as it can."""
        if self.walk_every is None:
            return (
                f"Let a rate change in time, with be.RandomWalk{' or be.Step' * (not self.steps)}."
            )
        if self.walk_every * self.unit > 1.05 * between_reports:
            return f"Let the walk step more often than every={self.walk_every:g}."
        return ""


_NOTHING = InUse()


@dataclass(frozen=True)
class Residuals:
    """`series` holds, by name and date, the share of the predictive that lies below each report.

    Under the right model those shares are uniform and independent.
    """

    column: str
    series: dict[str, pd.Series]

    @classmethod
    def of(cls, column: str, observed: xr.DataArray, predicted: xr.DataArray) -> "Residuals":
        """From a column's variables in the groups `observed_data` and `posterior_predictive`."""
        draws = predicted.transpose("chain", "draw", *observed.dims).to_numpy()
        draws, values = draws.reshape(-1, observed.size), observed.to_numpy().ravel()
        # Ties are split at random, or small counts would seem covered too well.
        split = np.random.default_rng(0).random(values.size)
        below = (draws < values).sum(axis=0) + split * ((draws == values).sum(axis=0) + 1)
        labels = {
            name: coord.broadcast_like(observed).transpose(*observed.dims).to_numpy().ravel()
            for name, coord in observed.coords.items()
            if name not in observed.dims or len(observed.coords) == observed.ndim
        }
        dated = [name for name, each in labels.items() if each.dtype.kind == "M"]
        dates = labels.pop([*dated, *(n for n in labels if str(n).endswith("time"))][0])
        names = [
            f"{column}[{', '.join(map(str, stratum))}]"
            for stratum in zip(*labels.values(), strict=True)
        ]
        shares = pd.Series(below / (len(draws) + 1), dates)
        groups = shares.groupby(np.array(names or [column] * len(shares)), sort=False)
        return cls(column, {str(name): each.sort_index() for name, each in groups})

    @property
    def spacing(self) -> float:
        """The usual span between reports."""
        return min((_spacing(x) for x in self.series.values() if len(x) > 1), default=1)

    @property
    def groups(self) -> dict[str, list[pd.Series]]:
        """What is tested: the whole column, and each stratum of it."""
        alone = {name: [each] for name, each in self.series.items()}
        return {self.column: list(self.series.values()), **(alone if len(alone) > 1 else {})}


def coverage(residuals: Residuals, in_use: InUse = _NOTHING) -> Finding:
    """Whether the predictive intervals hold their share of the fitted reports."""
    groups, narrow = residuals.groups, {}
    offsets = {name: np.abs(pd.concat(series) - 0.5) for name, series in groups.items()}
    for name, offset in offsets.items():
        inside = int((offset <= 0.45).sum())
        chance = special.bdtr(inside, len(offset), 0.9)  # binomial: that many or fewer
        if inside < _MIN_COVERAGE * len(offset) and chance < _FALSE_ALARM / len(groups):
            narrow[name] = inside / len(offset)
    if narrow:
        return Finding(
            "coverage",
            "warning",
            "The 90% predictive intervals hold only "
            f"{in_words(f'{share:.0%} of {name}' for name, share in narrow.items())}, so forecasts "
            "will be too sure of themselves.",
            f"{_more_noise(in_use)} {in_use.more_change(residuals.spacing)}".strip(),
            tuple(narrow),
            min(narrow.values()),
        )
    name, offset = residuals.column, offsets[residuals.column]
    central = int((offset <= 0.25).sum())
    # A model fits the data that it has seen better than new data, so this test is the stricter.
    chance = special.bdtrc(central - 1, len(offset), 0.5)  # binomial: that many or more
    if central > _MAX_CENTRAL * len(offset) and chance < _FALSE_ALARM / 10:
        return Finding(
            "coverage",
            "note",
            f"The 50% predictive intervals hold {central / len(offset):.0%} of {name}, so they are "
            "wider than these data need.",
            _less_noise(in_use),
            (name,),
            central / len(offset),
        )
    inside = int((offset <= 0.45).sum())
    message = (
        f"The 90% predictive intervals hold {inside:,} of the {len(offset):,} reports of {name}."
    )
    return Finding("coverage", "passed", message, "", (name,), inside / len(offset))


def _more_noise(in_use: InUse) -> str:
    if in_use.noise_is_estimated:
        return "Give the noise a prior that allows more, or mask reports that are mistakes."
    if in_use.has_noise_parameter:
        return "Let the noise be estimated, by leaving out its value."
    return "Allow more noise, with noise='negative_binomial'."


def _less_noise(in_use: InUse) -> str:
    if in_use.has_noise_parameter and not in_use.noise_is_estimated:
        return "Let the noise be estimated, by leaving out its value."
    return "If the data were smoothed or made by a model, fit the raw counts instead."


def _against_runs(residuals: Residuals, in_use: InUse, are_weekly: bool) -> str:
    blanks = " If a 0 stands for no report, set those values to NaN." * in_use.are_levels
    if are_weekly and not in_use.weekdays:
        return f"Give the observation weekday=True.{blanks}"
    if are_weekly:
        return (
            "The weekly pattern is stronger than seven fixed factors allow, or it changes."
            f"{blanks or ' Add the counts up by week.'}"
        )
    if in_use.walk_every is None:
        return in_use.more_change(residuals.spacing)
    settle = (
        "If the runs are in the first weeks, move the start earlier, so that the hidden "
        "compartments have time to settle; any m.t then counts from there."
    )
    return f"{in_use.more_change(residuals.spacing)} {settle}".strip()


def serial_correlation(residuals: Residuals, are_totals: bool, in_use: InUse = _NOTHING) -> Finding:
    """Whether residuals follow those before them. `are_totals` if running totals were fitted."""
    check, column = "serial_correlation", residuals.column
    to_increments = "Fit the changes instead, with be.Cumulative(..., fit='increments')."
    daily = in_use.has_calendar and all(
        _spacing(x) == 1 for x in residuals.series.values() if len(x) > 1
    )
    runs = _correlated(residuals, 1)
    weekly = {
        name: value
        for name, value in (_correlated(residuals, 7) if daily else {}).items()
        if value > _autocorrelation(residuals.groups[name], 3)[0] + _MIN_CORRELATION
    }
    if correlations := weekly or runs:
        pattern = "repeat from week to week" if weekly else "come in runs above and below the fit"
        worst = max(correlations.values())
        short = _autocorrelation(residuals.groups[column], 1)[1] < _PAIRS_TO_WARN
        effect = "may be too narrow, though so short a series cannot say by how much"
        message = (
            f"The residuals of {in_words(correlations)} {pattern} (correlation {worst:.2f}). The "
            "likelihood takes them to be independent, so the intervals "
            f"{effect if short else 'are too narrow'}."
        )
        advice = to_increments if are_totals else _against_runs(residuals, in_use, bool(weekly))
        return Finding(
            check, "note" if short else "warning", message, advice, tuple(correlations), worst
        )
    value, pairs = _autocorrelation(residuals.groups[column], 1)
    if are_totals:
        message = (
            f"The running totals of {column} were fitted as if their errors were independent, "
            "though each total contains those before it. The intervals are likely too narrow."
        )
        return Finding(check, "note", message, to_increments, (column,), value)
    message = (
        f"The residuals of {column} show no clear serial correlation ({value:.2f})."
        if pairs >= _MIN_PAIRS
        else f"There are too few reports of {column} to test for serial correlation."
    )
    return Finding(check, "passed", message, "", (column,), value)


def _spacing(series: pd.Series) -> float:
    return float(pd.Series(gaps(series.index)).mode()[0])


def _correlated(residuals: Residuals, lag: int) -> dict[str, float]:
    groups, correlations = residuals.groups, {}
    limit = -special.ndtri(_FALSE_ALARM / len(groups))
    for name, series in groups.items():
        value, pairs = _autocorrelation(series, lag)
        if pairs >= _MIN_PAIRS and value > max(limit / np.sqrt(pairs), _MIN_CORRELATION):
            correlations[name] = value
    return correlations


def _autocorrelation(series: list[pd.Series], lag: int) -> tuple[float, int]:
    """Of normal scores, about 0, for neighbouring reports or `lag` days apart; and the count of pairs."""
    pairs = [np.empty((0, 2))]
    for shares in (each for each in series if len(each) > 1):
        scores = special.ndtri(shares)
        earlier = scores.shift(lag, None if lag == 1 else "D").reindex(scores.index)
        pairs.append(np.column_stack([scores, earlier])[earlier.notna().to_numpy()])
    now, before = np.concatenate(pairs).T
    if not now.size:
        return np.nan, 0
    return float(now @ before / np.sqrt((now @ now) * (before @ before))), now.size
