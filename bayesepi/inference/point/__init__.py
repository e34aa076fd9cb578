"""Point estimates, with no intervals: least squares and grid search."""
