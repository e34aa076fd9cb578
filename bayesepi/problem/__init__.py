"""A model, its parameters and the data, checked and bound together."""
