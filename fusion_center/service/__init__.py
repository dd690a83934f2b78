"""The center as a gRPC service, and its client."""
