"""Windows has neither uvloop nor `resource`."""

import sys
from importlib.metadata import requires

from packaging.requirements import Requirement

from tests.integration.processes import Servers, run

# Only our own modules are told that this is Windows: the libraries would believe it too.
AS_ON_WINDOWS = """
import asyncio, importlib, pkgutil, sys, types
from unittest import mock

sys.modules.update(uvloop=None, resource=None)
asyncio.SelectorEventLoop.add_signal_handler = mock.Mock(side_effect=NotImplementedError)
with mock.patch("sys.platform", "win32"):
    from sparsemeans import descriptors, event_loop
descriptors.sys = types.SimpleNamespace(platform="win32")
"""
NODE = """
from machine_node.cli import main
main("serve --synthetic --snr 9 --sparsity 1 --replica 0 --listen 127.0.0.1:0".split())
"""
CENTER = """
import fusion_center, machine_node, sparsemeans
for package in fusion_center, machine_node, sparsemeans:
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
print(len(fusion_center.estimate(sys.argv[1:], method="pooled", alpha=1e-6).support))
"""


def test_every_module_loads_and_a_run_works_without_them():
    with Servers() as servers:
        node = servers.start(sys.executable, "-c", AS_ON_WINDOWS + NODE)
        done = run(sys.executable, "-c", AS_ON_WINDOWS + CENTER, node.address)
    assert (done.stdout, done.stderr) == ("1\n", "")


def test_uvloop_is_not_asked_for_on_windows():
    (marker,) = [
        one.marker for one in map(Requirement, requires("sparsemeans")) if one.name == "uvloop"
    ]
    assert [marker.evaluate({"sys_platform": name}) for name in ("win32", "linux")] == [False, True]
