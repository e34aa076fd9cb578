"""bayesepi beside its peers, on the same problems: `python -m benchmarks.peers --help`."""
