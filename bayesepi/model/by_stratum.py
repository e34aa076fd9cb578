"""Rt and its kin for each label of one dimension, such as each country or each age group."""

import numpy as np

from bayesepi._errors import InputError
from bayesepi.model import parts
from bayesepi.model.structure import Structure


def label_of_each_state(s: Structure, by: str) -> np.ndarray:
    """The position of its label along `by`, or -1 if its compartment has none."""
    return np.concatenate(
        [
            np.indices(each.shape)[each.dims.index(by)].ravel()
            if by in each.dims
            else np.full(each.size, -1)
            for each in s.compartments.values()
        ]
    )


def are_apart(f: np.ndarray, v: np.ndarray, labels: np.ndarray) -> bool:
    """Whether no stratum infects another or sends its infected there. `labels` is over F's cells."""
    return bool((labels >= 0).all()) and not parts.links(f, v)[:, labels[:, None] != labels].any()


def each_alone(
    measure: parts.Measure, matrices: tuple[np.ndarray, ...], labels: np.ndarray, count: int
) -> np.ndarray:
    """Over (point, label), from F, V, the infections and the infected."""
    f, v, infections, infected = matrices
    results = []
    for label in range(count):
        cells = np.flatnonzero(labels == label)
        own_f, own_v = (x[:, cells[:, None], cells] for x in (f, v))
        results.append(
            parts.weighted(measure, own_f, own_v, infections[:, cells], infected[:, cells])
        )
    return np.hstack(results)


def offspring(matrices: tuple[np.ndarray, ...], labels: np.ndarray, count: int) -> np.ndarray:
    """Over (point, label): the infections anywhere from someone who is newly infected in that stratum.

    Its cells are weighted by their new infections or, if it has none, by those of the long run.
    """
    f, v, infections, _ = matrices
    entries = np.flatnonzero(f.any(axis=(0, 2)))
    matrix = (f @ np.linalg.pinv(v))[:, entries[:, None], entries]
    members = (labels[entries, None] == np.arange(count)).astype(float)
    present = infections[:, entries]
    if (is_empty := present @ members @ members.T == 0).any():
        values, vectors = np.linalg.eig(matrix)
        lasting = np.abs(vectors[np.arange(len(f)), :, values.real.argmax(axis=1)])
        present = np.where(is_empty, lasting + 1e-300, present)
    with np.errstate(all="ignore"):
        return (present * matrix.sum(axis=1)) @ members / (present @ members)


def require_offspring(s: Structure, by: str, is_a_count: bool) -> None:
    """For strata that are linked, only that count has a meaning."""
    entries = {flow.target or "" for flow in s.flows if flow.infection}
    if not is_a_count:
        raise InputError(
            f"Infection passes between the strata of {by!r}, so they share one growth rate and one "
            "generation time. Leave out by=, or use fit.rt(by=) alone."
        )
    if len(entries) > 1 or by not in s.compartments[entries.pop()].dims:
        raise InputError(
            f"Infection passes between the strata of {by!r}. Each then has an Rt of its own only if all "
            "new infections enter one compartment, which has that dimension. Leave out by=."
        )
