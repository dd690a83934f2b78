"""Keeping a long-lived center small.

glibc gives threads heaps of their own and keeps what they free, so a center would grow towards
the sum of each thread's largest run.
"""

import ctypes
import gc
import sys

_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_GLIBC = _LIBC if hasattr(_LIBC, "gnu_get_libc_version") else None
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call before any thread starts. Python's threads take turns anyway."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def release_memory() -> None:
    gc.collect()
    if _GLIBC:
        _GLIBC.malloc_trim(0)
