"""Bytes -> a table of cells."""
