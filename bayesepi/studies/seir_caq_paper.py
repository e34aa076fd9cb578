"""What Wei et al. 2020 did and found: their regions, priors, protocol and measure of error."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import bayesepi as be

REGIONS = {
    "china_ex_hubei": "China outside Hubei",
    "hubei_ex_wuhan": "Hubei outside Wuhan",
    "wuhan": "Wuhan",
}
FIRST_END, SECOND_END, HORIZON = "2020-02-07", "2020-02-12", "2020-02-29"
WINDOWS = {"fit": slice("2020-01-29", FIRST_END), "forecast": slice("2020-02-08", SECOND_END)}
PROTOCOL = {"sampler": "gibbs", "draws": 100_000, "tune": 100_000, "chains": 2}
NUTS = {"sampler": "nuts", "draws": 1500, "tune": 1000, "chains": 4}

# The paper's Table 3: BIAS in %, as mean, sd, minimum and maximum.
TABLE_3 = {
    "china_ex_hubei": {"fit": (0.8, 0.6, 0.2, 1.9), "forecast": (3.8, 2.1, 1.3, 6.5)},
    "hubei_ex_wuhan": {"fit": (2.0, 1.2, 0.1, 4.1), "forecast": (4.6, 3.1, 0.7, 8.6)},
    "wuhan": {"fit": (4.4, 2.5, 0.8, 8.0), "forecast": (7.3, 5.2, 2.6, 14.8)},
}
PUBLISHED_TOTAL = 80_417
# The day of February on which daily cases peak. For two regions the paper says 1 or 2.
PUBLISHED_PEAKS = {"china_ex_hubei": 1.5, "hubei_ex_wuhan": 1.5, "wuhan": 9}


def priors(region: str) -> dict[str, Any]:
    """Table 2's ranges. For Hubei none is published: ours follow from its first day's count."""
    size = be.datasets.china_regions(region)["cumulative"].iloc[0] / 21
    published = region == "china_ex_hubei"
    ranges = {
        "S0": (8e4, 1.2e5) if published else (2e4, 1e6),
        "E0": (50 * size, 150 * size),
        "beta": (1e-5 if published else 1e-7, 1e-3),
        "rho": (0.1, 0.9),
        "phi": (0.1, 0.9),
        "epsilon": (0.1, 0.9),
        "eta": (0.5, 0.95),
        "theta1": (0.3, 0.8),
        "theta2": (0.5, 0.9),
    }
    seeds = {"I1_0": 10 * size, "I2_0": 2 * size, "A0": 10 * size, "Iq0": 21 * size}
    return {**{name: pm.Uniform.dist(*bounds) for name, bounds in ranges.items()}, **seeds}


def calibrate(region: str, until: str, likelihood: str = "normal", **settings: Any) -> be.Fit:
    """Fit one region: "normal" on the running totals, or "negative_binomial" on their changes."""
    observations = {
        "normal": be.Cumulative(
            "confirmed", fit="levels", noise="normal", scale=pm.HalfNormal.dist(1000)
        ),
        "negative_binomial": be.Cumulative("confirmed", overdispersion=pm.Gamma.dist(0.5, 0.5)),
    }
    data = be.datasets.china_regions(region).loc[:until]
    return be.fit(
        be.models.seir_caq(),
        data,
        priors(region),
        {"cumulative": observations[likelihood]},
        **settings,
    )


def cumulative(fit: be.Fit, region: str, until: str) -> xr.DataArray:
    """The model's cumulative confirmed cases: the first day's count and all who were isolated since."""
    days = (pd.Timestamp(until) - fit.data.index[-1]).days
    first = be.datasets.china_regions(region)["cumulative"].iloc[0]
    return first + fit.trajectories(days)["confirmed"].cumsum("date")


def biases(fit: be.Fit, region: str) -> dict[str, dict[str, float]]:
    """Table 3 for one fit to 02-07, in %: the posterior median's BIAS, and the draws' interval."""
    actual = be.datasets.china_regions(region)["cumulative"]
    curves = cumulative(fit, region, SECOND_END).stack(sample=("chain", "draw"))
    by_window = {}
    for name, window in WINDOWS.items():
        draws, reported = curves.sel(date=window), actual.loc[window].to_numpy()
        summary = be.scores.bias_summary(draws.median("sample").to_numpy(), reported)
        each_draw = np.abs(draws.to_numpy().T / reported - 1).mean(axis=1)
        interval = dict(
            zip(("lower", "upper"), np.quantile(each_draw, [0.025, 0.975]), strict=True)
        )
        by_window[name] = {
            key: 100 * value for key, value in {**summary._asdict(), **interval}.items()
        }
    return by_window
