"""Scores, diagnostics and sensitivity, computed from plain xarray data."""
