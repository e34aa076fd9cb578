"""One module for each paper: its protocol, its figures and the comparison with its values."""
