"""The adaptive method for an unknown K."""
