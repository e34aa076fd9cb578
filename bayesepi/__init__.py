"""Bayesian inference on compartmental epidemic models."""
