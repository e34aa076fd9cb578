"""From PyTensor graphs to cached machine code. It knows nothing of time or of epidemics."""
