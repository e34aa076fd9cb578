"""`Fit` and `Forecast`, the objects that users hold, and what their methods compute."""
