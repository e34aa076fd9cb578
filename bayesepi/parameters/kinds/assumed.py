"""`be.Assumed`: the term of its value, marked so that the data do not move it."""

from dataclasses import replace

from bayesepi._errors import InputError
from bayesepi.model.values import Slot
from bayesepi.parameters.spec import Assumed
from bayesepi.parameters.term import Scope, Term, is_labelled, resolve


@resolve.register
def _resolve(given: Assumed, slot: Slot, scope: Scope) -> Term:
    term = resolve(given.value, slot, scope)
    if not all(each.can_be_assumed for each in term.family()):
        raise InputError(
            f"be.Assumed takes a number, a prior, or those by stratum; {term.slot.name!r} is given "
            "something else. Put it around a part, as in be.Step(be.Assumed(0.5), ...)."
        )
    if not all(each.prior.proper for each in term.unknowns):
        raise InputError(f"A flat prior cannot be assumed. Give {term.slot.name!r} a proper one.")
    for each in term.family():
        each.assumed = True
        each.unknowns = [replace(unknown, assumed=True) for unknown in each.unknowns]
    return term


@is_labelled.register
def _is_labelled(given: Assumed) -> bool:
    return is_labelled(given.value)
