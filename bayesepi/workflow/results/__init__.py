"""`Fit`, `Forecast` and `Report`, the objects that users hold, and what their methods compute."""
