"""From a PyTensor graph to a compiled, differentiable solver. Knows nothing of epidemics."""
