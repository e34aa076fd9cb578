"""A small virtual machine that evaluates log densities, so that new priors or data compile nothing."""
