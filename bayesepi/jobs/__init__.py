"""Running many jobs on local processes or on Dask, and resuming them."""
