"""How far to trust a fit: the findings of `Fit.check`, for a reader with no statistics."""

from bayesepi.analysis.findings import Findings, in_words
from bayesepi.reporting.wording import quoted
from bayesepi.workflow.results.posterior import Posterior

_MOST_REASONS = 3
_IMPRECISE = "the calculation is not precise enough"
_UNSETTLED = "the data do not pin down parts of the model"
# For each check, those that bear most on the conclusions first.
REASONS = {
    "convergence": "the calculation has not settled on a stable answer",
    "outliers": "some reports are far out of line with the rest",
    "coverage": "the model often misses the reported numbers",
    "serial_correlation": "the model misses a pattern in the reports",
    "start": "the model may start too late",
    "susceptibles": "it assumes that every case is reported",
    "prior_conflict": "the data disagree with what was assumed beforehand",
    "input": "something in the data or the settings looks doubtful",
    "divergences": "the calculation may have missed some possibilities",
    "failed_solves": "the calculation may have missed some possibilities",
    "particles": _IMPRECISE,
    "solver_error": _IMPRECISE,
    "step_size": _IMPRECISE,
    "bound": "an estimate presses against a limit that was set for it",
    "uninformed": _UNSETTLED,
    "combination": _UNSETTLED,
    "small_outbreak": "the model leaves out the part that chance plays in a small outbreak",
}
_TOO_NARROW = ("serial_correlation", "small_outbreak")
_APPROXIMATE = "the calculation is only a quick approximation"


def is_unusable(findings: Findings) -> bool:
    return any(each.level == "problem" for each in findings)


def caution(posterior: Posterior, findings: Findings) -> str:
    """What must be read before any result of a fit that is not `ok`."""
    level = "problem" if is_unusable(findings) else "warning"
    reasons = _reasons(posterior, {each.check for each in findings if each.level == level})
    if level == "problem":
        return f"Do not rely on this fit yet: {reasons}."
    return f"Treat these results with caution: {reasons}."


def limits(posterior: Posterior, findings: Findings, has_forecast: bool) -> str:
    """What holds of any fit that can be used, with the notes that bear on its conclusions."""
    notes = {each.check for each in findings if each.level == "note"}
    if posterior.sampler.has_chains:  # Then that note only says which checks were not made.
        notes.discard("convergence")
    text = ""
    if findings.ok:
        text = "The automatic checks raised no warning"
        if bearing := notes & {*_TOO_NARROW, "convergence", "outliers", "susceptibles"}:
            text += f", but {_reasons(posterior, bearing)}"
        text += ", so the ranges may be too narrow. " if notes & {*_TOO_NARROW} else ". "
    elif any(each.check in _TOO_NARROW or each.level != "note" for each in findings):
        text = "The real uncertainty may be greater than these figures show. "
    assumed = in_words(map(quoted, posterior.problem.assumptions()), 4)
    text += "All of this rests on the model"
    text += f" and on assumed values of {assumed}" * bool(assumed)
    if has_forecast:
        text += ", which cannot foresee new measures or changes in behaviour or reporting"
    return f"{text}."


def _reasons(posterior: Posterior, checks: set[str]) -> str:
    words = REASONS if posterior.sampler.has_chains else {**REASONS, "convergence": _APPROXIMATE}
    reasons = list(dict.fromkeys(text for check, text in words.items() if check in checks))
    if len(reasons) > _MOST_REASONS:
        reasons[_MOST_REASONS:] = ["there is more under Findings"]
    return ", and ".join(filter(None, [", ".join(reasons[:-1]), *reasons[-1:]]))
