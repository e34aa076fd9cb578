"""The samplers. Each takes a `Modes` and `Settings`, and gives `Chains`."""
