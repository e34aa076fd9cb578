"""Changes of variables under which a posterior is nearly a standard normal, and so quick to sample."""
