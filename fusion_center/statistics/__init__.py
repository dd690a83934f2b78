"""Weights, pooled z and the checks of the model: pure functions."""
