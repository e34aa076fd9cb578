"""Parameters, observations, the PyMC model, samplers and classical estimates."""
