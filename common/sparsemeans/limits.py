"""Limits that both ends enforce."""

# A whole float32 vector must fit in one protobuf message, and those end at 2 GiB.
MAX_DIMENSION = 250_000_000

# A feature's name, with its effect allele, as UTF-8.
MAX_NAME_BYTES = 4096

# Runs that one node serves at once. Each may hold a byte for every coordinate.
MAX_STREAMS = 32
