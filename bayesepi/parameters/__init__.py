"""What a user gives in `params`, resolved to unknowns and to a value on each date."""
