"""Keeping a long-lived center small.

glibc gives threads heaps of their own and keeps what they free, so a center would grow towards
the sum of each thread's largest run.
"""

import ctypes
import gc

_LIBC = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_LIBC, "gnu_get_libc_version")
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call before any thread starts. Python's threads take turns anyway."""
    if _IS_GLIBC:
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def release_memory() -> None:
    gc.collect()
    if _IS_GLIBC:
        _LIBC.malloc_trim(0)
