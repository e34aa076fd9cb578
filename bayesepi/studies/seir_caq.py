"""Wei et al. 2020: SEIR+CAQ calibrated by MCMC on three regions of China. See docs/papers.md."""

import sys
import textwrap
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import loky
import pandas as pd

import bayesepi as be
from bayesepi.studies import seir_caq_figures
from bayesepi.studies.common import Options, print_table
from bayesepi.studies.seir_caq_paper import (
    FIRST_END,
    HORIZON,
    NUTS,
    PROTOCOL,
    PUBLISHED_PEAKS,
    PUBLISHED_TOTAL,
    REGIONS,
    SECOND_END,
    TABLE_3,
    WINDOWS,
    biases,
    calibrate,
    cumulative,
    priors,
)
from bayesepi.studies.seir_caq_tables import LABELS, Fits, Means, Results, posterior_means

__all__ = [
    "PUBLISHED_PEAKS",
    "PUBLISHED_TOTAL",
    "REGIONS",
    "TABLE_3",
    "WINDOWS",
    "biases",
    "calibrate",
    "cumulative",
    "priors",
    "reproduce",
]

_FORECAST_TO = {FIRST_END: SECOND_END, SECOND_END: HORIZON}
# An iteration of NUTS takes about as long as this many sweeps. It serves only to tell the time left.
_SWEEPS_PER_ITERATION = 12

Runs = dict[str, tuple[str, dict[str, Any]]]


def reproduce(out: Path, options: Options) -> pd.DataFrame:
    """Run the protocol, check it against NUTS, and write the fits, figures and comparison."""
    protocol = options.over(**PROTOCOL)
    if not protocol["sampler"].startswith("gibbs"):  # The paper's lengths suit only its sampler.
        protocol = options.over(**NUTS)
    check = {**protocol, **NUTS, **{k: min(protocol[k], NUTS[k]) for k in ("draws", "tune")}}  # type: ignore[type-var]
    check["tune"] = max(check["tune"], 100)
    # With longer steps NUTS diverges in the tail of Wuhan's S0 and misses it, and is then no check.
    runs = {"": ("normal", protocol), "nuts": ("normal", {**check, "target_accept": 0.99})}
    runs["negative_binomial"] = ("negative_binomial", {**check, "draws": min(check["draws"], 1000)})
    description = (
        f"The protocol: {protocol['chains']} chains by {protocol['sampler']}, keeping "
        f"{protocol['draws']:,} draws after {protocol['tune']:,}."
    )
    print(description, flush=True)
    progress = options.progress is not False
    fits, means, sections = _calibrate_all(runs, out, progress)
    _announce("Drawing the figures and writing the report", progress)
    results = Results(fits, means)
    for number, (until, end) in enumerate(_FORECAST_TO.items(), start=3):
        rows = {
            f"{likelihood.replace('_', ' ')}, {settings['sampler']}": {
                region: fits[label, region, until] for region in REGIONS
            }
            for label, (likelihood, settings) in runs.items()
        }
        seir_caq_figures.draw(rows, REGIONS, end, out / f"figure_{number}.png")
    _report(description, results, sections).save(out / "report.html")
    _print(results)
    return results.comparison.write(out)


def _announce(step: str, progress: bool) -> None:
    if progress:
        print(step, file=sys.stderr, flush=True)


def _calibrate_all(runs: Runs, out: Path, progress: bool) -> tuple[Fits, Means, list[be.Report]]:
    """Every run for every region and window, two at a time: much of a fit uses only one core."""
    files = {("", FIRST_END): "{}.nc", ("", SECOND_END): f"{{}}_to_{SECOND_END}.nc"}
    files["nuts", FIRST_END] = "{}_nuts.nc"
    jobs, effort, cores = {}, {}, loky.cpu_count()
    for (label, (likelihood, settings)), until, region in product(
        runs.items(), (SECOND_END, FIRST_END), REGIONS
    ):
        path = out / files[label, until].format(region) if (label, until) in files else None
        quiet = {**settings, "progress": False, "cores": max(cores // 2, 1)}
        arguments = (path, not label, region, until, likelihood)
        jobs[label, region, until] = partial(_calibrate_and_save, *arguments, **quiet)
        sweeps = 1 if settings["sampler"].startswith("gibbs") else _SWEEPS_PER_ITERATION
        iterations = settings["chains"] * (settings["draws"] + settings["tune"])
        effort[label, region, until] = sweeps * iterations
    _announce(f"Running {len(jobs)} fits", progress)
    fits, means, sections = {}, {}, {}
    running = be.run_jobs(jobs, workers=min(cores, 2), progress=progress, effort=effort)
    with closing(running) as outcomes:
        for outcome in outcomes:  # Their warnings are tabulated later.
            label, region, until = outcome.key
            if outcome.value is None:
                name = f"{LABELS[label]}: {REGIONS[region]} to {until}"
                raise RuntimeError(f"{name} failed.\n{outcome.traceback or outcome.error}")
            fits[outcome.key], means[outcome.key], section = outcome.value
            if section is not None:
                sections[region, until] = section
    return fits, means, [sections[key] for key in product(REGIONS, _FORECAST_TO)]


def _calibrate_and_save(
    path: Path | None, is_reported: bool, region: str, until: str, likelihood: str, **settings: Any
) -> tuple[be.Fit, pd.DataFrame, be.Report | None]:
    """A fit, with its means and its section of the report: they are worth making in a worker too."""
    fit = calibrate(region, until, likelihood, **settings)
    if path is not None:
        fit.save(path)
    days = (pd.Timestamp(_FORECAST_TO[until]) - pd.Timestamp(until)).days
    title = f"{REGIONS[region]}, to {until[5:]}"
    return fit, posterior_means(fit), be.Report(title, fit, days=days) if is_reported else None


def _report(description: str, results: Results, fits: list[be.Report]) -> be.Report:
    def titled(tables: dict[str, pd.DataFrame]) -> list[be.Report]:
        return [be.Report(title, table) for title, table in tables.items()]

    verdict = be.Report("Verdict", *results.verdict)
    return be.Report(
        "SEIR+CAQ in three regions of China",
        description,
        be.Report("Against the paper", *titled(results.leading), verdict),
        *fits,
        be.Report("Against NUTS", *titled(results.further)),
        be.Report("Model", be.models.seir_caq()),
    )


def _print(results: Results) -> None:
    for title, table in results.leading.items():
        print_table(title, table.columns, table.to_numpy())
    print("\nVerdict", *(textwrap.fill(text, 100) for text in results.verdict), sep="\n")
    for title, table in results.further.items():
        print_table(title, table.columns, table.to_numpy())
