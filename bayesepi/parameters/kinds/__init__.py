"""Each way of giving a parameter, in a file of its own. Importing one registers it."""

from bayesepi.parameters.kinds import assumed, derived, plain, pooled, random_walk, regression, step

__all__ = ["assumed", "derived", "plain", "pooled", "random_walk", "regression", "step"]
