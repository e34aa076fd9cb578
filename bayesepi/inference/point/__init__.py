"""Estimates without priors: least squares and grid search."""
