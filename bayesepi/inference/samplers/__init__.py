"""The samplers. Each takes a `Landscape` and `Settings`, and gives `Chains`."""
