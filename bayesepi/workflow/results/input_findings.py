"""What was said of a fit's input when it was made, kept among its attributes and so in its file."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, cast

from bayesepi._errors import listed
from bayesepi.analysis.findings import CHECKS, LEVELS, Finding, Level
from bayesepi.inference.samplers.external import further_terms
from bayesepi.problem.problem import Problem

_ATTRIBUTE = "input_findings"


def of_problem(problem: Problem) -> list[Finding]:
    said = [Finding("input", cast(Level, level), text) for text, level in problem.said.items()]
    return said or [Finding("input", "passed", "The data and the settings raised no warning.")]


def as_attrs(findings: list[Finding]) -> dict[str, str]:
    return {_ATTRIBUTE: json.dumps([asdict(each) for each in findings])}


def kept(attrs: Mapping[str, Any], problem: Problem) -> list[Finding]:
    """Those of a fit, fresh or from a file."""
    return [*_of_further_terms(attrs), *_recorded(attrs, problem)]


def _of_further_terms(attrs: Mapping[str, Any]) -> list[Finding]:
    if not (terms := further_terms(attrs)):
        return []
    message = (
        f"The PyMC model had further terms: {listed(terms)}. The draws reflect them, but this fit's "
        "log likelihood, priors and predicted reports do not include them, so no check tells how "
        "well they are fitted. A refit by be.fit or be.backtest would leave them out too."
    )
    advice = "Check those terms in PyMC, and keep the code that adds them: a saved fit does not."
    return [Finding("input", "note", message, advice, tuple(terms))]


def _recorded(attrs: Mapping[str, Any], problem: Problem) -> list[Finding]:
    """A file from before they were kept has only what its data say on opening."""
    if _ATTRIBUTE not in attrs:
        return of_problem(problem)
    try:
        return [_finding(**each) for each in json.loads(attrs[_ATTRIBUTE])]
    except (TypeError, ValueError, RecursionError):
        message = "The file's record of warnings about the input is damaged."
        return [Finding("input", "warning", message, "Fit again to see them.")]


def _finding(
    check: str, level: Level, message: str, advice: str, subjects: list[str], value: float
) -> Finding:
    if level not in LEVELS:
        raise ValueError(level)
    check = check if check in CHECKS else "input"  # A later release may have more checks.
    return Finding(check, level, str(message), str(advice), tuple(map(str, subjects)), float(value))
