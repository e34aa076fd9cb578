"""The checks that `be.fit` makes at once, whose findings are kept with the fit."""
