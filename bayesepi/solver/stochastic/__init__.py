"""A model as a random process of whole people, stepped for a block of particles at a time."""
