"""The subcommands of `machine-node`. Each imports NumPy and gRPC only when it runs."""
