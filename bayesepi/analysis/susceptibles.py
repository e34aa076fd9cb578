"""The finding that a model runs short of susceptibles because it takes every case as reported."""

from collections.abc import Sequence

from bayesepi.analysis.findings import Finding, in_words

_MUCH, _MOST = 0.2, 0.5


def finding(
    used_up: float, columns: Sequence[str], transmission_walks: bool, wanes: bool = False
) -> Finding:
    """`used_up` is the share of susceptibles lost to infection, if `columns` count every case."""
    if not columns or not used_up >= _MUCH:
        message = "Taking every case as reported, where that is done, uses up few susceptibles."
        return Finding("susceptibles", "passed", message, value=used_up)
    rt = "Rt is little affected." if used_up < _MOST else "With so few left, so does Rt."
    effect = (
        "Transmission rises to make up for that, so its level, the attack rate and long forecasts "
        f"rest on the assumption. {rt}"
        if transmission_walks
        else "That loss is what slows the model's epidemic, so R0 and forecasts rest on the assumption."
    )
    return Finding(
        "susceptibles",
        "warning" if transmission_walks else "note",
        f"The model uses up {used_up:.0%} of its susceptibles, on the assumption that "
        f"{in_words(map(repr, columns))} counts every case. {effect}",
        "Check the population, and give the share of cases that is reported: reporting=1 confirms "
        "that all are." + " Over years, let immunity wane, as in the model 'seirs'." * (not wanes),
        tuple(columns),
        used_up,
    )
