"""Wei et al. 2020: SEIR+CAQ calibrated by MCMC on three regions of China. See docs/papers.md."""

from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import bayesepi as be
from bayesepi.solver.native import cores
from bayesepi.studies import seir_caq_figures
from bayesepi.studies.common import Comparison, Options, print_table
from bayesepi.workflow.jobs import run_jobs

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
    found = {}
    for name, window in WINDOWS.items():
        draws, reported = curves.sel(date=window), actual.loc[window].to_numpy()
        summary = be.scores.bias_summary(draws.median("sample").to_numpy(), reported)
        each_draw = np.abs(draws.to_numpy().T / reported - 1).mean(axis=1)
        interval = dict(
            zip(("lower", "upper"), np.quantile(each_draw, [0.025, 0.975]), strict=True)
        )
        found[name] = {key: 100 * value for key, value in {**summary._asdict(), **interval}.items()}
    return found


def reproduce(out: Path, options: Options) -> pd.DataFrame:
    """Run the protocol, check it against NUTS, and write the fits, figures and comparison."""
    protocol = options.over(**PROTOCOL)
    if protocol["sampler"] != "gibbs":  # The paper's lengths suit only the paper's sampler.
        protocol = options.over(**NUTS)
    check = {**protocol, **NUTS, **{k: min(protocol[k], NUTS[k]) for k in ("draws", "tune")}}  # type: ignore[type-var]
    check["tune"] = max(check["tune"], 100)
    # Row names carry the label; the protocol's own have none.
    runs = {"": ("normal", protocol), "nuts": ("normal", check)}
    runs["negative_binomial"] = ("negative_binomial", {**check, "draws": min(check["draws"], 1000)})
    print(
        f"Protocol: {protocol['chains']} chains by {protocol['sampler']}, keeping "
        f"{protocol['draws']:,} draws after {protocol['tune']:,}.",
        flush=True,
    )
    fits = _calibrate_all(runs, out)

    comparison = Comparison()
    _compare_biases(fits, comparison)
    _compare_forecasts(fits, comparison)
    _compare_samplers(fits, comparison)
    for number, until, end in ((3, FIRST_END, SECOND_END), (4, SECOND_END, HORIZON)):
        rows = {
            f"{likelihood.replace('_', ' ')}, {settings['sampler']}": {
                region: fits[label, region, until] for region in REGIONS
            }
            for label, (likelihood, settings) in runs.items()
        }
        seir_caq_figures.draw(rows, REGIONS, end, out / f"figure_{number}.png")
    fits["nuts", "china_ex_hubei", FIRST_END].report(out / "report.html")
    return comparison.write(out)


Fits = dict[tuple[str, str, str], be.Fit]
_LABELS = {"": "Protocol", "nuts": "NUTS", "negative_binomial": "NUTS, negative binomial"}


def _calibrate_all(runs: dict[str, tuple[str, dict[str, Any]]], out: Path) -> Fits:
    """Every run for every region and window, two at a time: much of a fit uses only one core."""
    files = {("", FIRST_END): "{}.nc", ("", SECOND_END): f"{{}}_to_{SECOND_END}.nc"}
    files["nuts", FIRST_END] = "{}_nuts.nc"
    jobs = {}
    for (label, (likelihood, settings)), until, region in product(
        runs.items(), (SECOND_END, FIRST_END), REGIONS
    ):
        path = out / files[label, until].format(region) if (label, until) in files else None
        quiet = {**settings, "progress": False, "cores": max(cores() // 2, 1)}
        jobs[label, region, until] = partial(
            _calibrate_and_save, path, region, until, likelihood, **quiet
        )
    fits = {}
    with closing(run_jobs(jobs, workers=min(cores(), 2), progress=False)) as outcomes:
        for done, outcome in enumerate(outcomes, start=1):  # Their warnings are tabulated later.
            label, region, until = outcome.key
            name = f"{_LABELS[label]}: {REGIONS[region]} to {until}"
            if outcome.value is None:
                raise RuntimeError(f"{name} failed.\n{outcome.traceback or outcome.error}")
            print(f"[{done}/{len(jobs)}] {name}, {outcome.seconds:.0f} s", flush=True)
            fits[outcome.key] = outcome.value
    return fits


def _calibrate_and_save(path: Path | None, *arguments: str, **settings: Any) -> be.Fit:
    fit = calibrate(*arguments, **settings)
    if path is not None:
        fit.save(path)
    return fit


def _named(quantity: str, subject: str, label: str) -> str:
    return f"{label}/{quantity}/{subject}".lstrip("/")


def _compare_biases(fits: Fits, comparison: Comparison) -> None:
    rows = []
    for region, title in REGIONS.items():
        found = {label: biases(fits[label, region, FIRST_END], region) for label in _LABELS}
        for window, published in TABLE_3[region].items():
            cells = [published]
            for label in _LABELS:
                ours = found[label][window]
                name = _named(f"{window}_bias", region, label)
                comparison.add(name, published[0], ours["mean"], ours["lower"], ours["upper"])
                cells.append((ours["mean"], ours["sd"], ours["min"], ours["max"]))
            rows.append(
                [title, window, *("{:.1f} ± {:.1f} ({:.1f} to {:.1f})".format(*x) for x in cells)]
            )
    print_table(
        "Table 3: BIAS in %, mean ± sd (range)",
        ["Region", "Window", "Paper", *_LABELS.values()],
        rows,
    )


def _compare_forecasts(fits: Fits, comparison: Comparison) -> None:
    rows, rng = [], np.random.default_rng(0)
    for label, title in _LABELS.items():
        totals, peaks = [], []
        for region in REGIONS:
            fit = fits[label, region, SECOND_END]
            days = (pd.Timestamp(HORIZON) - pd.Timestamp(SECOND_END)).days
            # The regions are fitted apart with one seed, so their draws are paired at random.
            totals.append(
                rng.permutation(cumulative(fit, region, HORIZON)[..., -1].to_numpy().ravel())
            )
            day = (fit.peak("confirmed", days)["date"] - np.datetime64("2020-01-31")).dt.days
            comparison.add_draws(
                _named("peak_day_of_february", region, label), PUBLISHED_PEAKS[region], day
            )
            peaks.append(
                f"{pd.Timestamp('2020-01-31') + pd.Timedelta(days=round(float(day.median()))):%m-%d}"
            )
        total = np.sum([draws[: min(map(len, totals))] for draws in totals], axis=0)
        comparison.add_draws(_named("total", HORIZON, label), PUBLISHED_TOTAL, total)
        rows.append(
            [
                title,
                "{:,.0f} ({:,.0f} to {:,.0f})".format(*np.quantile(total, [0.5, 0.025, 0.975])),
                *peaks,
            ]
        )
    paper = ["Paper", f"{PUBLISHED_TOTAL:,}", "02-01 or 02-02", "02-01 or 02-02", "02-09"]
    header = ["", f"Total on {HORIZON} (95%)", *(f"Peak: {title}" for title in REGIONS.values())]
    print_table(f"Fitted to {SECOND_END}", header, [paper, *rows])


def _compare_samplers(fits: Fits, comparison: Comparison) -> None:
    rows = []
    for region, title in REGIONS.items():
        for until in (FIRST_END, SECOND_END):
            rows.append([title, until])
            for label in _LABELS:
                state = fits[label, region, until].convergence
                notes = [f"{state.divergences} divergent"] if state.divergences else []
                notes += [] if state.converged else ["not converged"]
                rows[-1].append(", ".join([f"{state.r_hat:.2f}", f"{state.ess:,.0f}", *notes]))
                comparison.add(_named("r_hat", f"{region}/{until}", label), None, state.r_hat)
                comparison.add(_named("ess", f"{region}/{until}", label), None, state.ess)
    sampler = fits["", "wuhan", FIRST_END].attrs["sampler"]
    header = ["Region", "Fitted to", f"Protocol ({sampler})", *list(_LABELS.values())[1:]]
    print_table("Largest R-hat, smallest bulk effective sample size (ESS)", header, rows)
    print(
        "Do not rely on the intervals of a fit that has not converged (R-hat above 1.01, or ESS below 400)."
    )

    rows = []
    for label, title in _LABELS.items():
        posterior = fits[label, "china_ex_hubei", FIRST_END].posterior
        names = ["S0", "E0", "beta", "rho", "phi"]
        rows.append(
            [
                title,
                *(
                    f"{float(posterior[n].mean()):.5g} ({float(posterior[n].std()):.2g})"
                    for n in names
                ),
            ]
        )
        for name in names:
            comparison.add_draws(_named(name, "china_ex_hubei", label), None, posterior[name])
    print_table(f"Posterior mean (sd) outside Hubei, to {FIRST_END}", ["", *names], rows)
