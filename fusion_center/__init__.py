"""The center."""
