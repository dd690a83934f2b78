"""The adaptive method for a known K."""
