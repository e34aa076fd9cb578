"""Wei et al. 2020: SEIR+CAQ calibrated by MCMC on three regions of China. See docs/papers.md."""

import textwrap
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

import bayesepi as be
from bayesepi._cores import usable_cores
from bayesepi._progress import Work
from bayesepi.io.files import atomic_path
from bayesepi.jobs.runner import run_jobs
from bayesepi.model.view.page import model_html
from bayesepi.reporting import report
from bayesepi.reporting.report import Part, Section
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
from bayesepi.workflow.results.fit import posterior_of
from bayesepi.workflow.results.html_report import in_brief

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
    with Work("Drawing the figures and writing the report", progress):
        results = Results(fits, means)
        for number, (until, end) in enumerate(_FORECAST_TO.items(), start=3):
            rows = {
                f"{likelihood.replace('_', ' ')}, {settings['sampler']}": {
                    region: fits[label, region, until] for region in REGIONS
                }
                for label, (likelihood, settings) in runs.items()
            }
            seir_caq_figures.draw(rows, REGIONS, end, out / f"figure_{number}.png")
        _write_report(description, results, sections, out / "report.html")
    _print(results)
    return results.comparison.write(out)


def _calibrate_all(runs: Runs, out: Path, progress: bool) -> tuple[Fits, Means, list[Section]]:
    """Every run for every region and window, two at a time: much of a fit uses only one core."""
    files = {("", FIRST_END): "{}.nc", ("", SECOND_END): f"{{}}_to_{SECOND_END}.nc"}
    files["nuts", FIRST_END] = "{}_nuts.nc"
    jobs, efforts = {}, {}
    for (label, (likelihood, settings)), until, region in product(
        runs.items(), (SECOND_END, FIRST_END), REGIONS
    ):
        path = out / files[label, until].format(region) if (label, until) in files else None
        quiet = {**settings, "progress": False, "cores": max(usable_cores() // 2, 1)}
        arguments = (path, not label, region, until, likelihood)
        jobs[label, region, until] = partial(_calibrate_and_save, *arguments, **quiet)
        sweeps = 1 if settings["sampler"].startswith("gibbs") else _SWEEPS_PER_ITERATION
        efforts[label] = sweeps * settings["chains"] * (settings["draws"] + settings["tune"])
    fits, means, parts, done = {}, {}, {}, 0
    total = sum(efforts[label] for label, *_ in jobs)
    with (
        Work(f"0 of {len(jobs)} fits", progress, total, lambda: done) as work,
        closing(run_jobs(jobs, workers=min(usable_cores(), 2), progress=False)) as outcomes,
    ):
        for outcome in outcomes:  # Their warnings are tabulated later.
            label, region, until = outcome.key
            if outcome.value is None:
                name = f"{LABELS[label]}: {REGIONS[region]} to {until}"
                raise RuntimeError(f"{name} failed.\n{outcome.traceback or outcome.error}")
            fits[outcome.key], means[outcome.key], parts[outcome.key] = outcome.value
            done, work.text = done + efforts[label], f"{len(fits)} of {len(jobs)} fits"
    sections = [
        Section(f"{title}, to {until[5:]}", parts["", region, until])
        for (region, title), until in product(REGIONS.items(), _FORECAST_TO)
    ]
    return fits, means, sections


def _calibrate_and_save(
    path: Path | None, is_reported: bool, region: str, until: str, likelihood: str, **settings: Any
) -> tuple[be.Fit, pd.DataFrame, list[Part]]:
    """A fit, with its means and its part of the report: they are worth making in a worker too."""
    fit = calibrate(region, until, likelihood, **settings)
    if path is not None:
        fit.save(path)
    days = (pd.Timestamp(_FORECAST_TO[until]) - pd.Timestamp(until)).days
    return (
        fit,
        posterior_means(fit),
        in_brief(posterior_of(fit), fit.check(), days) if is_reported else [],
    )


def _write_report(description: str, results: Results, fits: list[Section], path: Path) -> None:
    def shown(tables: dict[str, pd.DataFrame]) -> list[Part]:
        pairs = ((Part("heading", title), Part("table", table)) for title, table in tables.items())
        return [part for pair in pairs for part in pair]

    verdict = [Part("heading", "Verdict"), *(Part("text", text) for text in results.verdict)]
    sections = [
        Section("Against the paper", shown(results.leading) + verdict),
        *fits,
        Section("Against NUTS", shown(results.further)),
        Section("Model", [Part("html", model_html(be.models.seir_caq().structure))]),
    ]
    page = report.page("SEIR+CAQ in three regions of China", description, None, sections)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _print(results: Results) -> None:
    for title, table in results.leading.items():
        print_table(title, table.columns, table.to_numpy())
    print("\nVerdict", *(textwrap.fill(text, 100) for text in results.verdict), sep="\n")
    for title, table in results.further.items():
        print_table(title, table.columns, table.to_numpy())
