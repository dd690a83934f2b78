"""Limits that both ends enforce."""

# A whole float32 vector must fit in one protobuf message, and those end at 2 GiB.
MAX_DIMENSION = 250_000_000

LONGEST_PROTOBUF = 2**31 - 1

# A feature's name, with its effect allele, as UTF-8.
MAX_NAME_BYTES = 4096
MAX_NAMES_AT_ONCE = 1000

# Runs that one node serves at once. Each may hold a byte for every coordinate.
MAX_STREAMS = 32


def longest_message(dimension: int) -> int:
    """Bytes. The most that any reply holds is an index and a value for every coordinate."""
    return min(8 * dimension + MAX_NAMES_AT_ONCE * (MAX_NAME_BYTES + 2), LONGEST_PROTOBUF)


def longest_query(dimension: int) -> int:
    """Bytes. The most that any query holds is every index, and a run's settings."""
    return 4 * dimension + 1024
