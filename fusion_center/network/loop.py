"""The one event loop on which all links live.

Runs are ordinary blocking code on their caller's thread, and hand each round to this loop. So
they work in a script, in many threads at once, and inside a notebook's running loop.
"""

import asyncio
import os
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

from sparsemeans import event_loop
from sparsemeans.errors import RunError

T = TypeVar("T")

_lock = threading.Lock()
_loop: asyncio.AbstractEventLoop | None = None
_owner = 0


def adopt_running_loop() -> None:
    """For the center's own server: gRPC works best with one loop in a process."""
    global _loop, _owner
    _loop, _owner = asyncio.get_running_loop(), os.getpid()


def forked() -> bool:
    """Whether the loop, and all links, belong to a parent process."""
    return _loop is not None and _owner != os.getpid()


def shared_loop() -> asyncio.AbstractEventLoop:
    global _loop, _owner
    if forked():
        raise RunError(
            "gRPC cannot work in a process forked after its parent used it: start processes "
            'with multiprocessing.get_context("spawn"), or use threads'
        )
    with _lock:
        if _loop is None:
            _loop, _owner = event_loop.new_event_loop(), os.getpid()
            threading.Thread(target=_loop.run_forever, name="sparsemeans", daemon=True).start()
        return _loop


def on_loop(work: Coroutine[Any, Any, T]) -> T:
    """Wait for it, from any thread but the loop's."""
    try:
        future = asyncio.run_coroutine_threadsafe(work, shared_loop())
    except RunError:
        work.close()
        raise
    try:
        return future.result()
    finally:
        # After Ctrl-C it is still under way.
        future.cancel()
