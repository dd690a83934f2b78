"""A sign of life on stderr while a run takes long."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from fusion_center.network.ledger import Ledger

# What goes on before the first message.
_starting = "starting"


def files_read(total: int) -> Callable[[int], None]:
    """Shows how many of some files have been read; call what it returns with each new count."""

    def show(count: int) -> None:
        global _starting
        _starting = f"read {count} of {total} files"

    show(0)
    return show


@contextlib.contextmanager
def progress(ledger: Ledger | None = None) -> Iterator[None]:
    """On a terminal one line is redrawn; a log gets a line now and then."""
    global _starting
    _starting = "starting"
    terminal, done, start = sys.stderr.isatty(), threading.Event(), time.monotonic()

    def report() -> None:
        while not done.wait(1 if terminal else 10):
            state = _starting
            if ledger and ledger.entries:
                state = f"{ledger.entries[-1].round} rounds, {ledger.payload_bits:,} bits"
            line = f"working: {state}, {time.monotonic() - start:.0f} s"
            print(
                f"\r{line}\x1b[K" if terminal else line + "\n", end="", file=sys.stderr, flush=True
            )
        if terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
