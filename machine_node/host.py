"""Many nodes in one process, each on its own loopback port, for a center that starts its own.

It reads one line of JSON, a list of `{"path", "options"}` or of `{"model", "replica"}`. It prints
`{"read"}` as each file is read, and then `{"nodes": [{"address", "notes"}]}` or `{"error"}`. It
serves until its standard input closes, so it cannot outlive its parent, however that dies.
"""

import json
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from machine_node.load import Source, load_sites
from machine_node.node import Node
from machine_node.server import start_server
from machine_node.site import Site, synthetic_site
from sparsemeans import event_loop
from sparsemeans.addresses import Address
from sparsemeans.descriptors import allow_descriptors
from sparsemeans.errors import SparseMeansError
from sparsemeans.reading import ReadOptions
from sparsemeans.serving import serve_until_stopped
from sparsemeans.synthetic import Model


def _sites(sources: list[dict[str, Any]]) -> list[Site]:
    if all("model" in one for one in sources):
        return [synthetic_site(Model(**one["model"]), one["replica"]) for one in sources]
    files = [
        Source(one["path"], Path(one["path"]), ReadOptions(**one["options"])) for one in sources
    ]
    return load_sites(files, lambda count: print(json.dumps({"read": count}), flush=True))


def _exit_with_parent() -> None:
    # Not sys.stdin, whose lock would be held against the interpreter's own exit.
    while os.read(0, 4096):
        pass
    os._exit(0)


async def _host(sources: list[dict[str, Any]]) -> None:
    # A listening socket for each node, and a few centers' connections.
    allow_descriptors(4 * len(sources))
    sites = _sites(sources)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        made = list(pool.map(Node, sites))
    started = [await start_server(node, Address("127.0.0.1", 0)) for node in made]
    nodes = [
        {"address": str(address), "notes": site.notes}
        for (_, address), site in zip(started, sites, strict=True)
    ]
    await serve_until_stopped([server for server, _ in started], json.dumps({"nodes": nodes}))


def main() -> None:
    sources = json.loads(sys.stdin.readline() or "[]")
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        event_loop.run(_host(sources))
    except SparseMeansError as error:
        print(json.dumps({"error": str(error)}), flush=True)


if __name__ == "__main__":
    main()
