"""Tables in, NetCDF and hub files out, and the bundled data."""
