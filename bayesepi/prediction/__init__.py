"""What follows from draws of the unknowns: trajectories, predicted reports, simulations."""
