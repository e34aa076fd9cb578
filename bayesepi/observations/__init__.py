"""What a user gives in `observe`: from a solution to expected reports and their likelihood."""
