"""What the reader of a built-in model's numbers must know, given the columns that it was fitted to."""

from collections.abc import Iterator
from typing import Any

from bayesepi.cli import hospital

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
    if names := hospital.untold(fit.problem):
        yield (
            f"{' and '.join(names)}, the attack rate and Rt rest on a lack of susceptibles being all "
            "that slowed the epidemic. If behaviour changed, they are wrong: use --assume."
        )
    for name, each in fit.observe.items():
        if each.source in hospital.SHARES or fit.problem.observers[name].reports.unit.is_part:
            continue
        if each.reporting is None:
            yield (
                f"{name!r} is taken to count every infection. If it misses some, p_admit is too high "
                "and the attack rate too low: give its share as reporting=."
            )
        elif _is_estimated(fit, "p_admit") and _is_estimated(fit, f"{name}_reporting"):
            yield _untold(f"Counts tell only the ratio of p_admit to {name}_reporting", "p_admit")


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
        yield _untold("Counts cannot tell efficacy from the walk in transmission", "efficacy")


def _strains(fit: Any) -> Iterator[str]:
    yield (
        "R0 is the fitter strain's, and Rt that of the present mix. Either strain is taken to give "
        "immunity to both. As with Rt, a longer generation time puts beta_ratio further from 1."
    )
    are_apart = any(x.observation.where or x.series > 1 for x in fit.problem.observers.values())
    if _is_estimated(fit, "beta_ratio") and not are_apart:
        yield (
            "No column tells the strains apart, so do not quote beta_ratio, share0 or R0. Add one, as "
            "with --observe COLUMN=onsets,strain=b."
        )


def _is_estimated(fit: Any, name: str) -> bool:
    return name in fit.posterior and name not in fit.assumptions


def _untold(why: str, name: str) -> str:
    return f"{why}, so do not quote {name}. Give it with --assume."
