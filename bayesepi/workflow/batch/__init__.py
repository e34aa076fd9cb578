"""Many fits in one call: backtests, and one fit for each group."""
