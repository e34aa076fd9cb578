"""What would happen otherwise: the effects of changes, and sensitivity to parameters."""
