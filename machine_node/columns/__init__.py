"""A table -> z, its standard error and n for each feature."""
