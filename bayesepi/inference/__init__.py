"""From a problem to estimates: the log density, its mode, the samplers and least squares."""
