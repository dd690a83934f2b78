"""Room for many sockets."""

import contextlib
import sys

from sparsemeans.errors import InputError

_SPARE = 256


def allow_descriptors(needed: int, times: int = 1) -> None:
    """Raise this process's limit on open files, or say how the user can.

    As far as the hard limit goes, there is room for `times` as many as are needed.
    """
    if sys.platform == "win32":
        return
    import resource

    least, wanted = needed + _SPARE, needed * times + _SPARE
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return
    if hard != resource.RLIM_INFINITY:
        if hard < least:
            raise InputError(
                f"so many nodes need {least} open files, but the hard limit is {hard}: raise it "
                f"with `ulimit -Hn {least}` as root, or `ulimits: nofile` in Compose"
            )
        wanted = min(wanted, hard)
    # macOS has a lower ceiling than the hard limit that it reports.
    for limit in (wanted, max(least, soft)):
        with contextlib.suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
            break
