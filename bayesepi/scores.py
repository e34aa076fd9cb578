"""Scores of forecasts, as pure functions of arrays."""

from bayesepi.analysis.scores import (
    FLUSIGHT_LEVELS,
    bias,
    bias_summary,
    coverage,
    covered,
    crps,
    skill,
    wis,
    wis_parts,
)

__all__ = [
    "FLUSIGHT_LEVELS",
    "bias",
    "bias_summary",
    "coverage",
    "covered",
    "crps",
    "skill",
    "wis",
    "wis_parts",
]
