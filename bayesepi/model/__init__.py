"""The model, its flows and next-generation matrix, and the built-in models."""
