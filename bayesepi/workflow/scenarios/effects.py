"""`be.effect`: what a scenario changes, draw by draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, as_names, listed, require_fraction, unknown_name
from bayesepi._types import SAMPLE
from bayesepi.analysis import features
from bayesepi.timeline.moments import Moments, are_dates, gaps, moments_of, time_dim
from bayesepi.workflow.results.columns import Column
from bayesepi.workflow.results.forecast import Forecast


@dataclass(frozen=True, eq=False, repr=False)
class Effect:
    """What `be.effect` returns. `draws` holds, over chain, draw and any strata that were kept:

    averted, averted_share: the baseline's total less the scenario's, and that as a share of it.
    peak_reduction: the baseline's highest value less the scenario's.
    peak_shift: the days by which the scenario's peak comes later; with no calendar, the model's units.
    peak_at_edge: whether either peak is on the first or last date, so that the true one may be outside.

    Args:
        name: The column, flow, compartment or output that was compared.
        draws: The differences above.

    >>> import bayesepi as be
    >>> same = be.effect(fit.forecast(3), fit.forecast(3))
    >>> float(same.draws["averted"].max())
    0.0
    """

    name: str
    draws: xr.Dataset

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each difference's median, its interval and the probability that it is above 0.

        `at_edge` is the share of draws for which the dates may cut off a peak.

        Args:
            level: The probability within the central interval.
        """
        require_fraction("level", level)
        values = self.draws.drop_vars("peak_at_edge").to_dataarray("quantity")
        ends = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
        columns = {
            name: values.quantile(p, SAMPLE).drop_vars("quantile") for name, p in ends.items()
        }
        columns["above_zero"] = (values > 0).where(values.notnull()).mean(SAMPLE)
        of_peak = values["quantity"].isin(["peak_reduction", "peak_shift"])
        columns["at_edge"] = self.draws["peak_at_edge"].mean(SAMPLE).where(of_peak)
        return xr.Dataset(columns).to_dataframe(list(columns["median"].dims))

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:,.2f}".format, na_rep="")
        return f"Effect on {self.name!r}, with 90% intervals:\n{table}"


def effect(
    scenario: Forecast | xr.Dataset,
    baseline: Forecast | xr.Dataset,
    name: str | None = None,
    *,
    by: str | Sequence[str] = (),
) -> Effect:
    """The cases that a scenario averts and how it moves the peak, with paired intervals.

    Each draw is compared with its own counterpart, without observation noise.

    Args:
        scenario: A forecast, or a result of `trajectories`, with the changes.
        baseline: The same without them, from the same fit and seed.
        name: A forecast's column, by default its only one; or a flow, compartment or output, by
            default "infections". For a compartment or another level, `averted` is in person-days.
        by: The dimensions whose strata are kept apart. The others are added up.

    >>> import bayesepi as be
    >>> closed = fit.trajectories(30, changes={"beta": be.Scale(0.5, start="1978-01-25")})
    >>> summary = be.effect(closed, fit.trajectories(30)).summary()
    >>> float(summary.loc["averted", "above_zero"])
    1.0
    """
    if isinstance(scenario, Forecast) and isinstance(baseline, Forecast):
        if not scenario.observed.equals(baseline.observed):
            raise InputError("The forecasts rest on different data. Make both from one fit.")
        pair, kinds = (scenario.expected, baseline.expected), scenario.columns
        if name is None and len(kinds) > 1:
            raise InputError(
                f"The forecast has the columns {listed(kinds)}. Choose one with name=."
            )
        name = next(iter(kinds)) if name is None else name
    elif isinstance(scenario, xr.Dataset) and isinstance(baseline, xr.Dataset):
        pair, kinds, name = (scenario, baseline), {}, name or "infections"
    else:
        raise InputError(
            "be.effect compares two forecasts, or two results of fit.trajectories; got "
            f"{type(scenario).__name__} and {type(baseline).__name__}."
        )
    if name in kinds and kinds[name].rules.is_part:
        raise InputError(
            f"{name!r} is a share, which does not count the cases averted. Compare two results of "
            "fit.trajectories instead."
        )
    kept = as_names(by)
    curves = [_curve(each, name, kept) for each in pair]
    try:
        xr.align(*(each[name] for each in pair), join="exact")
    except ValueError:
        raise InputError(
            "The two differ in their dates, draws or strata, so they cannot be paired. Make both "
            "from one fit, with the same days=, draws= and seed=."
        ) from None
    (total, peak), (usual_total, usual_peak) = (
        _features(curve, kinds.get(name) or _kind_of(pair[0][name]), not kinds) for curve in curves
    )
    averted, dim = usual_total - total, time_dim(curves[0])
    one = np.timedelta64(1, "D") if peak[dim].dtype.kind == "M" else 1
    differences = {
        "averted": averted,
        "averted_share": averted / usual_total.where(usual_total != 0),
        "peak_reduction": usual_peak["size"] - peak["size"],
        "peak_shift": (peak[dim] - usual_peak[dim]) / one,
        "peak_at_edge": peak["at_edge"] | usual_peak["at_edge"],
    }
    return Effect(name, xr.Dataset(differences))


def _curve(dataset: xr.Dataset, name: str, kept: list[str]) -> xr.DataArray:
    if name not in dataset.data_vars:
        raise unknown_name("column, flow, compartment or output", name, dataset.data_vars)
    curve = dataset[name].dropna(time_dim(dataset), how="all")
    if "run" in curve.dims and "draw" not in curve.dims:
        curve = curve.rename(run="draw")
    curve = curve.expand_dims([dim for dim in SAMPLE if dim not in curve.dims])
    strata = [dim for dim in curve.dims if dim not in (*SAMPLE, time_dim(curve))]
    for dim in kept:
        if dim not in strata:
            raise unknown_name(f"dimension of {name!r} called", dim, strata)
    return curve.sum([dim for dim in strata if dim not in kept], skipna=False)


def _kind_of(trajectory: xr.DataArray) -> Column:
    return Column("count" if trajectory.attrs.get("is_a_flow", True) else "people", None)


def _is_daily(dates: Moments) -> bool:
    return are_dates(dates) and bool((gaps(dates) == 1).all())


def _features(curve: xr.DataArray, kind: Column, is_a_trajectory: bool) -> tuple[Any, xr.Dataset]:
    """A curve's total and its peak."""
    dim, dates = time_dim(curve), moments_of(curve)
    total = curve.sum(dim, skipna=False)
    if kind.rules.is_level:  # Each row stands for the time since the one before.
        spans = gaps(dates) if len(dates) > 1 else [kind.rhythm.step if kind.rhythm else 1]
        lengths = xr.DataArray(np.r_[spans[0], spans][: len(dates)], dims=dim)
        total = (curve * lengths).sum(dim, skipna=False)
        if is_a_trajectory and len(dates) > 1 and not _is_daily(dates):
            # Rows may be a year apart, which is too long for one value to stand for.
            between = xr.DataArray(np.r_[spans, 0] + np.r_[0, spans], dims=dim) / 2
            total = (curve * between).sum(dim, skipna=False)
    if kind.rules.accumulates:
        if len(dates) < 2:
            raise InputError("A running total needs two dates to have a peak. Forecast further.")
        total, curve = curve.isel({dim: -1}, drop=True), curve.diff(dim)
    peak = features.peak(curve)
    first = int(curve.sizes[dim] > 1 and not curve.isel({dim: 0}).any())  # A flow starts at 0.
    return total, peak.assign(at_edge=peak[dim].isin(curve[dim].to_numpy()[[0, first, -1]]))
