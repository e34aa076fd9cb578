"""The particle filter, which estimates the likelihood of a stochastic model."""
