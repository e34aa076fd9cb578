"""What a run past the data assumes of each dated table that has run out."""

from collections.abc import Iterable, Iterator

import numpy as np

from bayesepi.model import values
from bayesepi.parameters.kinds.plain import Dated
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.scenarios import Change, Changes, Set
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import Moments, as_argument, format_date, just_before, nudged


def held_values(
    parameters: ParameterSet, axis: TimeAxis, changes: Changes | None, *, of_reports: bool
) -> list[str]:
    """A message for each table that ends before `axis` does, unless `changes` set it from there.

    Without `of_reports`, only for those that the model itself reads.
    """
    ahead = axis.dates[axis.dates > nudged(parameters.axis.end)]
    if ahead.empty:
        return []
    checked, messages = parameters.checked(changes, axis), list[str]()
    for name, term in parameters.terms.items():
        if (
            name in parameters.acting_later
            if name in parameters.structure.parameters
            else of_reports
        ):
            for table in dict.fromkeys(term.sources()):
                if not isinstance(table, Dated):
                    continue
                # A change of another parameter's own table does not reach this one.
                own = table.slot.name in parameters.declared
                reached = [table.slot.name, name] if own else [name]
                steps = [(each, change) for each in reached for change in checked.get(each, [])]
                messages += _of_table(parameters, table, steps, ahead)
    return list(dict.fromkeys(messages))


def _of_table(
    parameters: ParameterSet, table: Dated, steps: Iterable[tuple[str, Change]], ahead: Moments
) -> Iterator[str]:
    """Follow, for each date and stratum, whose last value is in use as the changes act in turn."""
    name, last, end = table.slot.name, table.when[-1], ahead[-1]
    if table.slot.pulse:  # Only one that is still under way would be expected to go on.
        is_open = table.is_a_series and table.rows[-1].any() and table.due >= parameters.axis.end
    else:
        is_open = table.is_a_series or name in parameters.declared
    lapsed = (ahead > nudged(last)) & (nudged(ahead) >= min(table.due, end)) & is_open
    start = as_argument(max(min(table.due, ahead[-2:][0]), last, parameters.axis.end))
    held = {
        f"{name!r} ends on {format_date(last)}, so {table.beyond_its_end} up to {format_date(end)}. "
        f"To assume otherwise, give changes={{{name!r}: be.Set(value, start={start})}}, with a number "
        "or a dated Series, or fit with a longer table.": lapsed[:, None]
    }
    for changed, change in steps:
        if not isinstance(change, Set):
            continue
        slot = parameters.full_slot(changed)
        is_set = change.acts_on(slot, ahead)
        is_set[-1] |= change.acts_on(slot, just_before(ahead[-1:]))[0]  # It may end with the run.
        for message, cells in held.items():
            is_alike = cells.shape[1] in (1, slot.size)
            held[message] = cells & ~(is_set if is_alike else is_set.all(axis=1, keepdims=True))
        if values.is_dated(change.value):
            given = Dated(change.value, slot, parameters)
            held[
                f"The scenario's table for {changed!r} ends on {format_date(given.when[-1])}, so "
                f"{given.beyond_its_end} from there. To assume otherwise, add later dates to it."
            ] = is_set & ((ahead > nudged(given.due)) & given.is_a_series)[:, None]
    return (message for message, cells in held.items() if np.any(cells))
