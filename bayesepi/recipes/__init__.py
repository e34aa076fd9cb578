"""Forecasts that need no modelling choices, built from the public API."""

from bayesepi.recipes._respiratory import respiratory

__all__ = ["respiratory"]
