"""Judging inference and models: simulation-based calibration and leave-one-out scores."""
