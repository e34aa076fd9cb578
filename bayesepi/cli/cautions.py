"""What the reader of a built-in model's numbers must know, given the columns that it was fitted to."""

from collections.abc import Iterator
from typing import Any

_OF_THE_ADMITTED = {"admissions", "H", "discharges", "deaths", "D"}
_OF_THE_DEAD = {"deaths", "D"}
_DRAWS = 100


def about(fit: Any, built_in: str | None) -> Iterator[str]:
    if built_in == "seir_hospital":
        yield from _hospital(fit)
    elif built_in == "seir_vaccination":
        yield from _vaccination(fit)
    elif built_in == "two_strains":
        yield from _strains(fit)
    elif built_in == "host_vector":
        yield (
            "R0, Rt and the generation time are for one leg of the cycle. From one person's case to "
            "the next, square R0 and Rt, and double the time."
        )
        if _is_estimated(fit, "vectors"):
            yield _untold("Cases tell only the product of beta and vectors", "vectors")


def _hospital(fit: Any) -> Iterator[str]:
    sources = {each.source for each in fit.observe.values()}
    of_everyone = {name: x for name, x in fit.observe.items() if x.source not in _OF_THE_ADMITTED}
    if _is_estimated(fit, "p_admit") and not (of_everyone and sources & _OF_THE_ADMITTED):
        yield _untold("It takes a hospital's column and one of infections to tell p_admit", "it")
    if _is_estimated(fit, "p_die") and not sources - _OF_THE_DEAD:
        yield _untold("Deaths alone cannot tell p_die from the epidemic's size", "it")
    for name, each in of_everyone.items():
        if each.reporting is None and not fit.problem.observers[name].reports.unit.is_part:
            yield (
                f"{name!r} is taken to count every infection. If it misses some, p_admit is too high "
                "and the attack rate too low: give its share as reporting=."
            )


def _vaccination(fit: Any) -> Iterator[str]:
    from bayesepi.timeline.moments import format_date

    yield "Every dose is taken to be the first of someone who is still susceptible."
    left = fit.trajectories(draws=_DRAWS)["S"].median(("chain", "draw")).to_series()
    if (left < 1).any():
        yield (
            f"Nobody unvaccinated is left to infect by {format_date(left.index[left < 1][0])}, so "
            "later doses have no effect. Leave out second doses, and those given to the recovered."
        )
    if _is_estimated(fit, "efficacy") and fit.problem.parameters.transmission_walks:
        yield _untold("Counts cannot tell efficacy from the walk in transmission", "it")


def _strains(fit: Any) -> Iterator[str]:
    yield (
        "R0 is the fitter strain's, and Rt that of the present mix. Either strain is taken to give "
        "immunity to both. As with Rt, a longer generation time puts beta_ratio further from 1."
    )
    if _is_estimated(fit, "beta_ratio") and not any(x.where for x in fit.observe.values()):
        yield (
            "No column tells the strains apart, so do not quote beta_ratio, share0 or R0. Add one, as "
            "with --observe COLUMN=onsets,strain=b."
        )


def _is_estimated(fit: Any, name: str) -> bool:
    return name in fit.posterior and name not in fit.assumptions


def _untold(why: str, name: str) -> str:
    return f"{why}, so do not quote that estimate. Give {name} with --assume."
