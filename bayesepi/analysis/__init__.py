"""Scores, diagnostics and the findings of a check, computed from plain arrays."""
