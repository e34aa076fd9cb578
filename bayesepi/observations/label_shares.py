"""`be.Shares`: how a sample divides among labels, as sequences do among variants."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesepi._docstrings import inherits_args
from bayesepi._errors import InputError, unknown_name
from bayesepi.model.structure import Structure
from bayesepi.observations.aggregation import Grouping
from bayesepi.observations.families import Family
from bayesepi.observations.kinds import Counts, Levels, reports_class
from bayesepi.observations.proportions import ShareReports, refuse_what_cancels
from bayesepi.observations.reports import Reports
from bayesepi.observations.share_families import SHARE_FAMILIES
from bayesepi.observations.spec import Observation, checked_period
from bayesepi.observations.windows import Spans
from bayesepi.parameters.term import is_labelled

# Each is that of one label's count, given the sample's size.
_NOISES = {
    "multinomial": SHARE_FAMILIES["binomial"],
    "dirichlet_multinomial": SHARE_FAMILIES["beta_binomial"],
}


@inherits_args
@dataclass(eq=False)
class Shares(Observation):
    """The rows of a date, in a long table, count a sample by label. Only their shares are fitted.

    Args:
        source: A flow, compartment or output that has the dimension `along`.
        along: That dimension, which is also the column with the labels.
        period: For a flow, what each row covers, as for `be.Incidence`.
        noise: "multinomial" or "dirichlet_multinomial"; by default the first, unless there is an
            `overdispersion`.
        overdispersion: How far a share p scatters between reports, with a variance of
            p (1 - p) overdispersion / (1 + overdispersion). A number or a prior; by default
            Gamma(0.5, 5).
        reporting: Not for shares, from which it would cancel.
        as_of: Likewise.
        report_delay: Likewise.
        weekday: Likewise.
        below: Not for shares.

    >>> Shares("onsets", along="variant", overdispersion=0.01).noise
    'dirichlet_multinomial'
    """

    _: KW_ONLY
    along: str = ""
    noise: str = ""
    period: float | str | None = None
    unit = "share"
    # What it has in common with a `be.Proportion` of a perfect test.
    of: ClassVar[None] = None
    sensitivity: ClassVar[None] = None
    specificity: ClassVar[None] = None

    def __post_init__(self) -> None:
        if not self.along or not isinstance(self.along, str):
            raise InputError("be.Shares needs the dimension of its labels, as in along='variant'.")
        if not self.noise:
            self.noise = "multinomial" if self.overdispersion is None else "dirichlet_multinomial"
        refuse_what_cancels(self)
        super().__post_init__()
        if self.by is not None and self.along not in self.by:
            self.by = (*self.by, self.along)
        if self.negative == "mask":
            raise InputError(
                "A sample cannot lose one of its counts. Leave out its date with mask=."
            )
        if is_labelled(self.overdispersion):
            raise InputError("All of be.Shares have one overdispersion. Give a number or a prior.")
        self.period = checked_period(self.period)

    @property
    def among(self) -> Any:
        """What each label's count is a part of."""
        return self.source

    @property
    def noises(self) -> Mapping[str, Family]:
        return _NOISES

    @property
    def first_format(self) -> int:
        return 3


def with_absent_labels(
    rows: pd.DataFrame, column: str, along: str, labels: list[str]
) -> pd.DataFrame:
    """A row for every label of each sample. One with no row counts 0; a blank spoils its sample."""
    counts = rows.set_index(labels, append=True)[column].unstack(along, fill_value=0.0)
    counts = counts[rows.loc[rows[column].notna(), along].unique()]
    counts = counts.where(counts.notna().all(axis=1), axis=0)
    return counts.melt(value_name=column, ignore_index=False).reset_index(
        [name for name in labels if name != along]
    )


def samples_of(grouping: Grouping, along: str) -> np.ndarray:
    """For each series, a number that it shares with those that differ from it only `along`."""
    shape = [len(each) for each in grouping.labels.values()]
    axis = list(grouping.labels).index(along if along in grouping.labels else f"{along}_group")
    cells = np.indices(shape)
    cells[axis] = 0
    return np.ravel_multi_index(tuple(cells), shape).ravel()


class LabelReports(ShareReports):
    """`samples` is as from `samples_of`."""

    observation: Any

    def __init__(self, *arguments: Any, samples: np.ndarray) -> None:
        self.samples = samples
        super().__init__(*arguments)

    def wholes_at(self, spans: Spans) -> np.ndarray:
        sizes = self.table.T.groupby(self.samples).transform("sum", min_count=1).T
        return sizes.reindex(spans.until).to_numpy()[np.arange(len(spans.series)), spans.series]

    def _checked(self, falls: np.ndarray) -> np.ndarray:
        if (wrong := ~self.masked & ((self.values < 0) | (self.values % 1 > 0))).any():
            raise InputError(
                f"{self.column!r} must hold whole counts, but is {self.values[wrong][0]:g} on "
                f"{self._dates_of(wrong)}. If those are shares, multiply them by the sample's size."
            )
        return Reports._checked(self, falls) & (self.wholes_at(self.spans) != 0)


class LabelsOfPeople(LabelReports, Levels):
    """Each sample is of the people on its date."""


class LabelsOfAFlow(LabelReports, Counts):
    """Each sample is of a flow, over the period that ends on its date."""


@reports_class.register
def _kind(given: Shares, structure: Structure) -> type[Reports]:
    if given.source not in structure.results:
        raise unknown_name("flow, compartment or output", given.source, structure.results)
    if not (dims := structure.results[given.source].dims):
        raise InputError(
            f"be.Shares needs strata, and {given.source!r} has none. Declare {given.along!r} with "
            "dims=, or fit one flow's share of another with be.Proportion(..., among=)."
        )
    if given.along not in dims:
        raise unknown_name(f"dimension of {given.source!r} called", given.along, dims)
    if given.period is not None and given.source not in structure.totals:
        raise InputError("period= applies to shares of a flow. Leave it out.")
    return LabelsOfAFlow if given.source in structure.totals else LabelsOfPeople
