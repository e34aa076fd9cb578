"""Rows that hold the sum of other rows, whatever they are called: CH, England, US or 00+."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

# A total may exceed its parts by the cases whose part is unknown, and fall short by rounding
# or by a small territory. Less is allowed where the parts are a choice among the other labels.
_ABOVE_ALL, _ABOVE_SOME, _BELOW_ALL, _BELOW = 0.1, 0.03, 0.03, 0.002
_SHARED_BITS, _FEW_DATES = 3, 6
# Bits of evidence: enough to warn, to refuse, and to refuse labels that the user has listed.
SUSPECT, SURE, CERTAIN = 5, 8, 16
_MOST_REGRESSED, _LARGEST = 500, 8


@dataclass(frozen=True)
class Total:
    """A label that seems to sum others. `evidence` is in bits, beyond what searching would find."""

    label: int
    parts: np.ndarray
    evidence: float
    is_exact: bool


def find_total(values: np.ndarray) -> Total | None:
    """The best supported total among the columns of `values`, whose rows are dates."""
    sizes = values.sum(axis=0)
    order = np.argsort(sizes, kind="stable")
    order = order[sizes[order] > 0]
    if len(order) < 3 or np.abs(values).max() > 1e100:  # whose squares would overflow
        return None
    values = values[:, order]
    found = []
    for at, parts, levels, cost in _candidates(values):
        total, summed = values[:, at], values[:, parts].sum(axis=1) / levels
        excess = total - summed
        allowed = (_ABOVE_SOME if cost else _ABOVE_ALL) * total.sum()
        # Men are about as many as women and the few of unknown sex, but are not their total.
        allowed = min(allowed, (summed.sum() - sizes[order[parts]].max()) / 2)
        above, below = excess.clip(min=0).sum(), -excess.clip(max=0).sum()
        is_close = below <= _BELOW * total.sum()
        if above <= allowed and (
            is_close or (not cost and below <= min(allowed, _BELOW_ALL * total.sum()))
        ):
            # Places that rise and fall together agree in their first digits anyway.
            shared = _SHARED_BITS if excess.any() and (cost or not is_close) else 0
            evidence = _bits(total / 2**shared, excess) - cost
            if len(values) <= _FEW_DATES:  # too few to earn those bits back, but worth a warning
                evidence = max(evidence, min(_bits(total, excess) - cost, SUSPECT))
            found.append(Total(order[at], order[parts], evidence, not excess.any()))
    return max(found, key=lambda each: each.evidence, default=None)


def _bits(total: np.ndarray, excess: np.ndarray) -> float:
    """How many leading digits agree. Of the changes, or a running total would count them daily."""
    changes, misses = (np.abs(np.diff(each, prepend=0)) for each in (total, excess))
    return float(np.log2((changes + 1) / (misses + 1)).sum())


def _candidates(values: np.ndarray) -> Iterator[tuple[int, np.ndarray, int, float]]:
    """A column, its likely parts, how often they cover it, and the bits spent on choosing them.

    The columns are in order of size.
    """
    top = values.shape[1] - 1
    others = np.arange(top)
    sizes = values.sum(axis=0)
    yield top, others, 1, 0
    # A country, its regions and their districts: each level is the whole again.
    levels = round(sizes[:top].sum() / sizes[top])
    if 2 <= levels <= min(top / 2, 4):
        yield top, others, levels, 2
    # Subtotals are among the largest. Leave out each choice of those.
    largest = others[-_LARGEST:].tolist()
    for count in range(1, min(len(largest), top - 2) + 1):
        for left_out in combinations(largest, count):
            share = (sizes[:top].sum() - sizes[list(left_out)].sum()) / sizes[top]
            if 1 - _ABOVE_SOME <= share <= 1 + _BELOW:
                yield top, np.delete(others, left_out), 1, len(largest)
    # With more dates than labels, a regression on the smaller columns picks out any one's parts.
    if top < min(len(values), _MOST_REGRESSED):
        products = values.T @ values
        products[np.diag_indices(top + 1)] *= 1 + 1e-10
        inverse = np.linalg.inv(np.linalg.cholesky(products))
        for at in range(2, top + 1):
            parts = np.flatnonzero(-inverse[at, :at] / inverse[at, at] > 0.5)
            if len(parts) > 1:
                yield at, parts, 1, (len(parts) + 1) * np.log2(top)
