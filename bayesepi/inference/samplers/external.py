"""Draws that the user made with PyMC or nutpie: how they are judged, and what else their model had."""

import json
from collections.abc import Mapping
from typing import Any

from bayesepi.analysis.findings import Finding
from bayesepi.inference.samplers.base import Sampled, Sampler

# A fit's `sampler` for such draws. `be.fit` does not take it.
EXTERNAL = "pymc"
# Attributes, each a list of names as JSON: all that the user added to the log density, and those of
# them that were sampled.
FURTHER_TERMS, FURTHER_UNKNOWNS = "further_terms", "further_unknowns"

_SHORTER_STEPS = "Sample again with a higher target_accept=, or narrow the widest priors."


def further_terms(attrs: Mapping[Any, Any]) -> list[str]:
    return json.loads(attrs.get(FURTHER_TERMS, "[]")) if is_external(attrs) else []


def further_unknowns(attrs: Mapping[Any, Any]) -> list[str]:
    return json.loads(attrs.get(FURTHER_UNKNOWNS, "[]")) if is_external(attrs) else []


def is_external(attrs: Mapping[Any, Any]) -> bool:
    return attrs.get("sampler") == EXTERNAL


class External(Sampler):
    """It runs nothing, and knows neither the sampler's settings nor how many solves failed."""

    remedy = "Sample the PyMC model again, with more draws= and tune=."

    def findings(self, sampled: Sampled) -> list[Finding]:
        convergence, *rest = super().findings(sampled)
        state = sampled.convergence
        if "diverging" not in sampled.sample_stats:
            return [convergence, *rest]
        if not state.divergences:
            diverged = Finding("divergences", "passed", "No draw diverged.", value=0.0)
        else:
            diverged = Finding(
                "divergences",
                "warning" if state.diverges_often else "note",
                state.diverged,
                _SHORTER_STEPS,
                value=state.divergences / state.draws,
            )
        return [convergence, diverged, *rest]

    def failed_solves(self, attrs: Mapping[str, Any]) -> Finding:
        return Finding("failed_solves", "passed", "PyMC's samplers do not count failed solves.")

    def is_doubtful(self, sampled: Sampled) -> bool:
        return super().is_doubtful(sampled) or sampled.convergence.diverges_often

    def verdict(self, sampled: Sampled) -> str:
        state = sampled.convergence
        return f"{state} {_SHORTER_STEPS}" if state.diverges_often else str(state)
