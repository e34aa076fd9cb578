"""`be.Proportion`: a part of a whole, such as the positive among those tested."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._docstrings import inherits_args
from bayesepi._errors import InputError, listed, require_choice, require_count, unknown_name
from bayesepi._types import ParameterLike
from bayesepi.compiler.ir import Variable
from bayesepi.model.structure import Structure
from bayesepi.observations.families import FAMILIES, Family
from bayesepi.observations.kinds import Counts, Levels, reports_class
from bayesepi.observations.reports import Reports
from bayesepi.observations.share_families import SHARE_FAMILIES
from bayesepi.observations.spec import Observation, checked_period
from bayesepi.observations.windows import Spans
from bayesepi.timeline.moments import Moments

_NOISES = {**SHARE_FAMILIES, "normal": FAMILIES["normal"], "student_t": FAMILIES["student_t"]}


@inherits_args
@dataclass(eq=False)
class Proportion(Observation):
    """Each row is the number `of` so many that were positive, or else that share itself.

    Args:
        source: An output that is a share, such as R / N. With `among`, a flow or a number of people.
        of: The column with the number tested, or that number. Without it, the column holds shares
            from 0 to 1.
        among: The flow, compartment or output of which `source` is a part. Flows are added up over
            each row's period. Name `source` again for the share of the strata in `where` among all.
        sensitivity: The chance that a true positive tests positive; anything that a parameter can
            be. By default 1.
        specificity: Likewise, that a true negative tests negative.
        percent: The shares run from 0 to 100.
        period: For flows, what each row covers, as for `be.Incidence`.
        noise: With `of`, "binomial" or "beta_binomial"; by default the first, unless there is an
            `overdispersion`. Without it "beta", the default, or "normal" or "student_t".
        overdispersion: How far the share p scatters between reports, with a variance of
            p (1 - p) overdispersion / (1 + overdispersion). A number or a prior; by default
            Gamma(0.5, 5).
        reporting: Not for a share, from which it would cancel.
        as_of: Likewise.
        report_delay: Likewise.
        weekday: Likewise.
        below: Not for a share.

    >>> import pymc as pm
    >>> survey = Proportion("immune", of="tested", sensitivity=0.85, specificity=pm.Beta.dist(99, 1))
    >>> variant = Proportion("onsets_b", among="onsets", of="sequenced", overdispersion=0.01)
    >>> survey.noise, variant.noise
    ('binomial', 'beta_binomial')
    """

    _: KW_ONLY
    noise: str = ""
    of: int | str | None = None
    among: str | Variable | None = None
    sensitivity: ParameterLike | None = None
    specificity: ParameterLike | None = None
    percent: bool = False
    period: float | str | None = None
    unit = "share"

    def __post_init__(self) -> None:
        is_counted = self.of is not None
        if not self.noise:
            by_count = "binomial" if self.overdispersion is None else "beta_binomial"
            self.noise = by_count if is_counted else "beta"
        choices = [name for name, each in _NOISES.items() if each.whole == is_counted]
        require_choice(f"noise, {'with' if is_counted else 'without'} of=,", self.noise, choices)
        refuse_what_cancels(self)
        super().__post_init__()
        if is_counted and not isinstance(self.of, str):
            is_whole = isinstance(self.of, Real) and float(self.of).is_integer()
            self.of = require_count(
                "of, unless a column,", int(self.of or 0) if is_whole else self.of
            )
        if self.percent not in (True, False) or (self.percent and is_counted):
            raise InputError(
                "percent=True is for shares with no of=. With the number tested, give the number "
                "that were positive."
            )
        self.among = getattr(self.among, "name", None) or self.among
        if not isinstance(self.among, str | None):
            raise InputError(f"among= takes a name; got {self.among!r}. Name it with m.output.")
        if self.among == self.source and len(self.where or ()) != 1:
            raise InputError(
                f"For a share of {self.source!r} among itself, give where= with one dimension, as in "
                "where={'variant': 'b'}."
            )
        self.period = checked_period(self.period)

    @property
    def noises(self) -> Mapping[str, Family]:
        return _NOISES

    @property
    def sources(self) -> list[Any]:
        return [self.source, *filter(None, [self.among])]

    @property
    def first_format(self) -> int:
        return 3


def refuse_what_cancels(given: Observation) -> None:
    names = ("reporting", "as_of", "report_delay", "below")
    unused = [name for name in names if getattr(given, name) is not None]
    if unused := unused + ["weekday"] * bool(given.weekday):
        raise InputError(f"A share takes no {unused[0]}=. Leave it out.")


def whole_of(part: Proportion, structure: Structure) -> Observation | None:
    """What picks the cells of `among` that each series is a part of."""
    if not isinstance(part.among, str):
        return None
    dims = structure.results[part.among].dims if part.among != part.source else ()
    where = {dim: labels for dim, labels in (part.where or {}).items() if dim in dims}
    return Observation(part.among, by=part.by, groups=part.groups, where=where)


class ShareReports(Reports):
    """What the two kinds of share have in common. The checks that are meant for counts are off."""

    observation: Proportion

    @classmethod
    def false_reports(cls, observation: Observation, table: pd.DataFrame) -> Moments:
        return table.index[:0]

    @property
    def has_unreported_days(self) -> bool:
        return False

    def likely_mistakes(self) -> Any:
        return iter(())

    def wholes_at(self, spans: Spans) -> np.ndarray:
        """What a share of 1 is in the data: the number tested, which may be NaN; or 1, or 100."""
        given = self.observation
        if isinstance(given.of, str):
            return self.values_at("of", spans)
        return np.full(len(spans.series), float(given.of or (100 if given.percent else 1)))

    def further_at(self, spans: Spans) -> dict[str, np.ndarray]:
        return {"of": self.wholes_at(spans)} if self.observation.family.columns else {}

    def _checked(self, falls: np.ndarray) -> np.ndarray:
        given, name, wholes = self.observation, repr(self.column), self.wholes_at(self.spans)
        values, is_used = self.values, ~self.masked
        if (wrong := is_used & ((wholes < 0) | (wholes % 1 > 0))).any():
            raise InputError(
                f"{given.of!r} must hold whole numbers of people tested, but is {wholes[wrong][0]:g} "
                f"on {self._dates_of(wrong)}. Correct it."
            )
        if (over := is_used & (values > wholes)).any():
            fix = (
                "For counts give of=, the number tested"
                + ", and for percentages percent=True" * (not given.percent)
            )
            raise InputError(
                f"{name} is {values[over][0]:g} of {wholes[over][0]:g} on {self._dates_of(over)}. "
                f"{'Correct that, or give mask=' if given.of else fix}."
            )
        if given.of and (is_used & (values % 1 > 0)).any():
            raise InputError(
                f"With of=, {name} must be the number that were positive, but it has fractions. Multiply "
                "the shares by the number tested and round them, or leave out of=."
            )
        if given.noise == "beta" and (ends := is_used & ((values == 0) | (values == wholes))).any():
            raise InputError(
                f"beta noise cannot explain that {name} is none or all on {self._dates_of(ends)}. Give "
                "the counts with of=, or noise='normal'."
            )
        # Where nobody was tested there is nothing to explain.
        return Reports._checked(self, falls) & (wholes != 0)


class SharesOfPeople(ShareReports, Levels):
    """Each row is a share of the people on its date."""

    observation: Proportion


class SharesOfAFlow(ShareReports, Counts):
    """Each row is one flow's share of another, over the period that ends on its date."""

    observation: Proportion  # type: ignore[assignment]


@reports_class.register
def _kind(given: Proportion, structure: Structure) -> type[Reports]:
    for name in given.sources:
        if name not in structure.results:
            raise unknown_name("flow, compartment or output", name, structure.results)
    are_flows = [name in structure.totals for name in given.sources]
    if are_flows == [True]:
        raise InputError(
            f"{given.source!r} is a flow. Say what it is a share of, as in among='onsets'."
        )
    if len(set(are_flows)) > 1:
        raise InputError(
            f"Of {listed(given.sources)}, one is a flow and one is not. A share needs two of a kind."
        )
    if given.period is not None and not any(are_flows):
        raise InputError("period= applies to a share of a flow. Leave it out.")
    return SharesOfAFlow if any(are_flows) else SharesOfPeople
