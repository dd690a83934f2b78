"""Carrying messages to live nodes over gRPC."""
