"""Forecasts that need no modelling choices, built from the public API."""

from bayesepi.recipes.respiratory_recipe import respiratory

__all__ = ["respiratory"]
