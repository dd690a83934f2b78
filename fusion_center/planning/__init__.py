"""Planning rules: pure functions from a problem to parameters and a guarantee."""
