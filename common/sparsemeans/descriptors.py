"""Room for many sockets."""

import resource

from sparsemeans.errors import InputError

_SPARE = 256


def allow_descriptors(needed: int) -> None:
    """Raise this process's limit on open files as far as it may, or say how the user can."""
    wanted = needed + _SPARE
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return
    if hard != resource.RLIM_INFINITY and hard < wanted:
        raise InputError(
            f"so many nodes need {wanted} open files, but the hard limit is {hard}: raise it with "
            f"`ulimit -Hn {wanted}` as root, or `ulimits: nofile` in Compose"
        )
    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
