"""Errors that say whose fault it was. Each message is one line: the cause, then the mend."""


class SparseMeansError(Exception):
    """Any failure that the user can act on."""

    exit_status = 1


class InputError(SparseMeansError, ValueError):
    """The caller's fault: a wrong option or a bad file."""

    exit_status = 2


class RunError(SparseMeansError):
    """The cluster's fault: the run could not reach an answer."""


class WireError(SparseMeansError):
    """The peer's fault: its message breaks the wire contract."""
