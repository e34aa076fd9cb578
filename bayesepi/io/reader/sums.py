"""`add_up=True`: summing the rows of a date, without counting twice or leaving out in silence."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed, warn
from bayesepi.io.reader.clock import when
from bayesepi.io.reader.numbers import Numbers, as_text, narrowed
from bayesepi.io.reader.repeats import groups_of, is_text, numbered
from bayesepi.io.reader.totals import CERTAIN, SURE, SUSPECT, Total, find_total
from bayesepi.io.reader.words import EVERYONE, TOTAL, fold, is_date_part


def added_up(
    frame: pd.DataFrame,
    by: Sequence[str],
    labels: Collection[str],
    chosen: Collection[str],
    with_blanks: Collection[str],
) -> pd.DataFrame:
    """One row for each date and `by`. Labels stay where the rows that are summed agree on them.

    `chosen` are the columns that where= names, and `with_blanks` those that have empty cells.
    """
    groups = groups_of(frame, by)
    first = np.unique(groups, return_index=True)[1]
    columns: dict[str, object] = {}
    sums: dict[str, np.ndarray] = {}
    differing: dict[str, np.ndarray] = {}
    strays: dict[str, pd.Index] = {}
    for name, cells in frame.items():
        if not (name in by or name in labels or is_text(cells) or is_date_part(name)):
            # A missing part makes the sum missing: it is not a zero.
            sums[name] = np.bincount(groups, weights=cells.to_numpy(dtype="float64"))
            columns[name] = narrowed(sums[name])
            continue
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        if (codes == codes[first][groups]).all():
            columns[name] = cells.array[first]
            continue
        if is_text(cells):
            _refuse_named_totals(name, distinct)
            if name not in labels and len(stray := _stray_texts(distinct.dropna())):
                strays[name] = stray
                columns[name] = _sums_among_text(cells, groups, stray)
                continue
        differing[name] = codes
    if strays and not sums:
        name = next(iter(strays))
        raise InputError(
            f"The column {name!r} cannot be summed, since it holds {listed(strays[name], 4)}. "
            "Correct that, or list it in missing= if it marks an unknown value."
        )
    if len(first) < len(frame):
        parts = _part_columns(frame, groups, differing or _numbered_labels(frame, groups, sums))
        for name, codes in parts.items():
            counts = [each for each in sums if each not in parts]
            _refuse_total(frame, groups, name, codes, counts, name in chosen)
        _warn_of_absent_parts(frame, groups, by, parts)
        _warn_of_missing_sums(frame, sums, with_blanks)
    return pd.DataFrame(columns, index=frame.index[first])


def _refuse_named_totals(name: str, labels: pd.Index) -> None:
    if len(labels) > 100_000:  # free text, not labels
        return
    for label in labels:
        if TOTAL.fullmatch(fold(label)) or EVERYONE.fullmatch(fold(label)):
            raise InputError(
                f"The column {name!r} has rows for {label!r}, so add_up=True would count twice. "
                + _choose(name, label)
            )


def _choose(name: str, label: object) -> str:
    kept = {name: None if pd.isna(label) else label}
    return f"Keep those rows alone with where={kept!r}, or list the parts to sum in where=."


def _stray_texts(cells: pd.Index) -> pd.Index:
    """Such as `<5` or `Inf` in a column of numbers, which would otherwise vanish from the sum."""
    numbers = Numbers(as_text(cells))
    texts = cells[~numbers.is_number & ~numbers.absent]
    return texts if len(texts) <= numbers.is_number.sum() and not numbers.code.any() else texts[:0]


def _sums_among_text(cells: pd.Series, groups: np.ndarray, stray: pd.Index) -> np.ndarray:
    """The text stands in for each sum that it spoils, so that only a use of the column fails."""
    codes, distinct = pd.factorize(cells.fillna(""))
    numbers = Numbers(as_text(distinct))
    readable = np.flatnonzero(numbers.is_number)
    marks = numbers.marks(readable)
    is_clear = len(marks) == 1 or (marks and not numbers.doubtful(readable))
    values = numbers.value[marks[0]][codes] if is_clear else np.full(len(cells), np.nan)
    sums = np.bincount(groups, weights=values).astype(object)
    spoiled = cells.isin(stray).to_numpy()
    sums[groups[spoiled]] = cells[spoiled].to_numpy()
    return sums


def _numbered_labels(
    frame: pd.DataFrame, groups: np.ndarray, names: Collection[str]
) -> dict[str, np.ndarray]:
    """A column of whole numbers that each come once a date, as districts' numbers do."""
    for name in list(names)[:-1]:
        if frame[name].dtype.kind == "i":
            codes, distinct = pd.factorize(frame[name])
            if len(distinct) == np.bincount(groups).max() and _kinds(groups, codes) == len(frame):
                return {name: codes}
    return {}


def _kinds(*columns: np.ndarray) -> int:
    return int(numbered(pd.DataFrame(dict(enumerate(columns)))).max()) + 1


def _part_columns(
    frame: pd.DataFrame, groups: np.ndarray, differing: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The labels that tell a date's rows apart, without remarks or a second name for the same."""
    parts = dict(differing)
    if len(parts) > 1:
        needed = _kinds(groups, *parts.values())
        # Of two names for the same, the one further left stays.
        for name in sorted(parts, key=lambda name: parts[name].max())[::-1]:
            if _kinds(groups, *(parts[other] for other in parts if other != name)) == needed:
                del parts[name]
    return parts


def _refuse_total(
    frame: pd.DataFrame,
    groups: np.ndarray,
    name: str,
    codes: np.ndarray,
    counts: Sequence[str],
    is_listed: bool,
) -> None:
    shape = groups.max() + 1, codes.max() + 1
    if shape[0] * shape[1] > 20 * len(frame):  # names of cases, not of places
        return
    found: list[tuple[Total, str]] = []
    for count in counts:
        weights = np.nan_to_num(frame[count].to_numpy(dtype="float64"), posinf=0, neginf=0)
        values = np.bincount(groups * shape[1] + codes, weights, shape[0] * shape[1])
        if total := find_total(values.reshape(shape)):
            found.append((total, count))
    if not found:
        return
    total, count = max(found, key=lambda each: each[0].evidence)
    labels = frame[name].iloc[np.unique(codes, return_index=True)[1]].tolist()
    label = labels[total.label]
    cause = (
        f"In {name!r}, the rows {'with no label' if pd.isna(label) else f'for {label!r}'} hold "
        f"{'about ' * (not total.is_exact)}the sum of {count!r} over "
        f"{listed([labels[at] for at in total.parts[::-1]], 4)}"
    )
    is_certain = total.is_exact and total.evidence >= CERTAIN
    if is_certain or (total.evidence >= SURE and not is_listed):
        chance = " If it is chance, list every label there." * (not is_certain)
        raise InputError(
            f"{cause}, so add_up=True would count twice. {_choose(name, label)}{chance}"
        )
    if total.evidence >= SUSPECT:
        warn(
            f"{cause}. If they are a total, it was counted twice. {_choose(name, label)}",
            UserWarning,
        )


def _warn_of_absent_parts(
    frame: pd.DataFrame, groups: np.ndarray, by: Sequence[str], parts: Mapping[str, np.ndarray]
) -> None:
    if not parts:
        return
    series = numbered(frame[list(by)].reset_index(drop=True)) if by else np.zeros_like(groups)
    part = numbered(pd.DataFrame(dict(enumerate([series, *parts.values()]))))
    if part.max() + 1 == len(frame) and len(frame) > 3:  # each row is a case with its own name
        return
    pairs = pd.DataFrame({"series": series, "group": groups, "part": part}).drop_duplicates()
    expected = pairs.groupby("series")["part"].transform("nunique")
    lacking = pairs[pairs.groupby("group")["part"].transform("size") < expected]
    if lacking.empty:
        return
    at = lacking.index[0]
    absent = np.flatnonzero((series == series[at]) & ~np.isin(part, part[groups == groups[at]]))[0]
    shown = ", ".join(f"{name} {str(frame[name].iloc[absent])!r}" for name in [*by, *parts])
    dates = frame.index[lacking.index].nunique()
    others = f", and parts are absent from {dates - 1:,} more" * (dates > 1)
    warn(
        f"The sum for {when(frame.index[at])} lacks a row for {shown}{others}. Unless an absent "
        "row means 0, those sums are too low: choose complete parts with where=.",
        UserWarning,
    )


def _warn_of_missing_sums(
    frame: pd.DataFrame, sums: Mapping[str, np.ndarray], with_blanks: Collection[str]
) -> None:
    lost = [name for name in sums if np.isnan(sums[name]).all() and frame[name].notna().any()]
    if lost:
        fix = "Choose complete parts with where=."
        if any(name in with_blanks for name in lost):
            fix = "Pass blank=0 if an empty cell means 0, or choose complete parts with where=."
        warn(
            f"Every sum of {listed(lost, 4)} is missing, since on each date one of its parts is. {fix}",
            UserWarning,
        )
