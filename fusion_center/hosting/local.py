"""Real nodes on loopback, started for one command: a few processes, each hosting many."""

import contextlib
import dataclasses
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsemeans.addresses import Address
from sparsemeans.errors import InputError, RunError
from sparsemeans.reading import ReadOptions

# Nothing heavy is imported here, so that the nodes start to load at once.
if TYPE_CHECKING:
    from sparsemeans.synthetic import Model

# For glibc and Polars' jemalloc: one pool for all threads, so that what one file's reading frees is
# used for the next. Memory comes in huge pages, and is kept about as long as a file takes.
_ALLOCATORS = {
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": "6000000",
    "MALLOC_TRIM_THRESHOLD_": "40000000",
    "_RJEM_MALLOC_CONF": "narenas:1,oversize_threshold:0,dirty_decay_ms:3000,muzzy_decay_ms:0",
    "POLARS_THP": "1" if sys.platform == "linux" else "0",
}


class Hosts:
    """Processes that are loading their sites. The caller may do other work until `wait`."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self, sources: Sequence[dict[str, Any]], most_processes: int = 8) -> None:
        count = min(len(sources), os.cpu_count() or 1, most_processes)
        for _ in range(count):
            # A session of its own keeps Ctrl-C from it; it ends when our end of its input does.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "machine_node.host"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**_ALLOCATORS, **os.environ, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )
            self._processes.append(process)
        for turn, process in enumerate(self._processes):
            share = sources[len(sources) * turn // count : len(sources) * (turn + 1) // count]
            assert process.stdin
            with contextlib.suppress(BrokenPipeError):
                process.stdin.write(json.dumps(share).encode() + b"\n")
                process.stdin.flush()

    def wait(
        self, on_read: Callable[[int], None] | None = None
    ) -> tuple[list[Address], list[list[str]]]:
        """The nodes' addresses, and for each, what its owner should know about how it was read."""
        nodes = []
        for process in self._processes:
            assert process.stdout
            while "read" in (report := json.loads(process.stdout.readline() or "{}")):
                if on_read:
                    on_read(report["read"])
            if "error" in report:
                raise InputError(report["error"])
            if not report:
                raise RunError("a local node died as it started: it may have run out of memory")
            nodes += report["nodes"]
        notes = [node["notes"] for node in nodes]
        return [Address.parse(node["address"]) for node in nodes], notes

    def close(self) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.communicate()


@contextlib.contextmanager
def synthetic_hosted(model: "Model", machines: int) -> Iterator[Hosts]:
    fields = dataclasses.asdict(model)
    with contextlib.closing(Hosts()) as hosts:
        hosts.start([{"model": fields, "replica": replica} for replica in range(machines)])
        yield hosts


@contextlib.contextmanager
def files_hosted(files: Sequence[tuple[Path, ReadOptions]]) -> Iterator[Hosts]:
    """A node for each file, all in one process, where they share one catalog of their features."""
    sources = [
        {"path": str(path), "options": dataclasses.asdict(options)} for path, options in files
    ]
    with contextlib.closing(Hosts()) as hosts:
        hosts.start(sources, most_processes=1)
        yield hosts
