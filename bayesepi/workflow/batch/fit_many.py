"""`be.fit_many`: one fit for each region, or any other group of rows."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesepi._errors import InputError, as_names, listed, unknown_name
from bayesepi._types import Data, Key, PathLike
from bayesepi.io.reader import as_dated
from bayesepi.jobs.resume import Results, Task, run_batch, seed_for
from bayesepi.model.model import Model
from bayesepi.observations.aggregation import headings
from bayesepi.workflow.batch.fit_task import (
    BatchObserve,
    BatchParams,
    BatchStart,
    Specification,
    grouped,
    report_columns_of,
)
from bayesepi.workflow.results.fit import Fit
from bayesepi.workflow.results.loading import load

if TYPE_CHECKING:
    from distributed import Client

_NOTE = "batch"


class Fits(Mapping[Key, Fit]):
    """What `be.fit_many` returns: the `Fit` of each group that has one.

    `failures` and `warnings` hold the messages by group, `files` each saved fit's path, and
    `reused` the groups that were taken from the folder.

    Args:
        results: What the batch's jobs gave, by group.
        by: The columns that tell the groups apart.

    >>> import bayesepi as be
    >>> data = fit.data.assign(house="east")
    >>> options = {"sampler": "laplace", "workers": 1, "progress": False}
    >>> fits = be.fit_many(fit.model, data, fit.params, fit.observe, fit.start, by="house", **options)
    >>> fits.summary()["mean"]["east"].round(1)[["beta", "gamma"]].tolist()
    [1.7, 0.5]
    """

    def __init__(self, results: Results, by: list[str]) -> None:
        self._fits, self._by = results.values, by
        self.failures, self.warnings = results.failures, results.warnings
        self.files, self.reused = results.files, results.reused

    def __getitem__(self, group: Key) -> Fit:
        """One group's fit. If that failed, the KeyError says why.

        Args:
            group: Its label, or a tuple of labels if `by` named several columns.
        """
        if group in self.failures:
            raise KeyError(f"The fit of {group!r} failed: {self.failures[group]}")
        if group not in self._fits:
            raise KeyError(str(unknown_name("group", group, self._fits)))
        return self._fits[group]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, level: float = 0.95, *, latent: bool = False) -> pd.DataFrame:
        """Every fit's `summary`, under its group.

        Args:
            level: The probability within the central interval.
            latent: Add rows for the noise behind walks, pooling and weekday effects.
        """
        tables = {key: fit.summary(level, latent=latent) for key, fit in self.items()}
        return pd.concat(tables, names=self._by)

    def __repr__(self) -> str:
        failed = f"; failed: {listed(self.failures)}" if self.failures else ""
        return f"<Fits by {listed(self._by)}: {listed(self)}{failed}>"


def fit_many(
    model: Model,
    data: Data,
    params: BatchParams = None,
    observe: BatchObserve = None,
    start: BatchStart = None,
    *,
    by: str | Sequence[str],
    reported: str | None = None,
    folder: PathLike | None = None,
    executor: "Client | None" = None,
    workers: int | None = None,
    timeout: float | None = None,
    seed: int | None = None,
    progress: bool = True,
    **sampling: Any,
) -> Fits:
    """Fit the rows of each value of the column `by` on their own, in parallel.

    A fit that fails is reported, and spoils no other.

    Args:
        model: A `be.Model`, such as `be.models.sir()`.
        data: A long table of every group's reports.
        params: As for `be.fit`, or a function that returns it, with any of the arguments `group`,
            `data` (its rows) and `seed`.
        observe: As for `be.fit`, or such a function.
        start: As for `be.fit`, or such a function.
        by: The column, or columns, that tell the groups apart.
        reported: The column of `data` with the dates of report, if `observe` is a function.
        folder: Where each fit is saved as it ends. A rerun fits only those that are missing or
            whose inputs have changed. By default nothing is saved.
        executor: A `dask.distributed.Client`, to run the fits on a cluster.
        workers: Processes on this machine, by default one a core, with 1 GB of free memory for
            each. Give this or `executor`.
        timeout: Seconds after which a fit is stopped, and counts as failed. By default there is no
            limit.
        seed: A fit's random numbers depend on this and its group alone. None is the same as 0.
        progress: Whether to report how many fits are done, and the time left.
        **sampling: `be.fit`'s `sampler`, `draws`, `tune`, `chains`, `target_accept` and `particles`.

    >>> import bayesepi as be
    >>> import pandas as pd
    >>> school = be.datasets.boarding_school()
    >>> data = pd.concat([school.assign(house="east"), (2 * school).assign(house="west")])
    >>> pupils = {"east": 763, "west": 1526}
    >>> be.fit_many(
    ...     be.models.sir(),
    ...     data,
    ...     params=lambda group: {"N": pupils[group], "I0": pupils[group] / 763, "gamma": 0.5},
    ...     observe={"in_bed": be.Prevalence("I", overdispersion=0.1)},
    ...     start="1978-01-21",
    ...     by="house",
    ...     sampler="laplace",
    ...     workers=1,
    ...     progress=False,
    ... )
    Default prior: beta ~ LogNormal(mu=-0.6931, sigma=1)
    <Fits by 'house': 'east', 'west'>
    """
    specification = Specification(model, params, observe, start, sampling)
    if not (names := as_names(by)):
        raise InputError("by must name the column that tells the groups apart, such as 'region'.")
    strata = [d for d in specification.structure.coords if d in headings(data) and d not in names]
    clock = specification.structure.unit == "hour" or None
    groups = grouped(
        as_dated(data, [*names, *strata], clock, report_columns_of(observe, reported)), names
    )

    def task_for(group: Any) -> Task:
        context = {"group": group, "data": groups[group], "seed": seed_for(group, seed)}
        return specification.task(context, _as_it_is if folder is None else _ready_to_save)

    running = {"executor": executor, "workers": workers, "timeout": timeout, "progress": progress}
    return Fits(run_batch(groups, task_for, _FitStore(), folder, **running), names)


def _as_it_is(fit: Fit) -> Fit:
    return fit


def _ready_to_save(fit: Fit) -> Fit:
    _ = fit.idata  # Its groups are computed on first use, which is a worker's job.
    return fit


class _FitStore:
    def write(self, value: Fit, note: dict[str, Any], path: Path) -> None:
        value.idata.attrs[_NOTE] = json.dumps(note)
        value.save(path)

    def read(self, path: Path) -> tuple[Fit, dict[str, Any]]:
        fit = load(path)
        with suppress(TypeError, ValueError, RecursionError):
            return fit, dict(json.loads(fit.attrs.get(_NOTE, "{}")))
        return fit, {}  # With a damaged note it matches no job, and is made again.
