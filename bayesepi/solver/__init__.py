"""Differential and difference equations, solved and differentiated. It knows nothing of epidemics."""
