"""Today's wheel, as someone without the checkout has it."""

import csv
import shutil
import subprocess
import sys

import pytest

from tests.integration.processes import Servers
from tests.release.sides import ROOT, Side

OWN = {"method": "two_round_vote:TwoRoundVote"}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    site, work = tmp_path_factory.mktemp("site-packages"), tmp_path_factory.mktemp("work")
    pip = [sys.executable, "-m", "pip", "-q", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", work, ROOT], check=True)
    subprocess.run([*pip, "install", "--no-deps", "-t", site, *work.glob("*.whl")], check=True)
    shutil.copy(ROOT / "examples/two_round_vote.py", work)
    with Servers() as servers:
        side = Side(sys.executable, str(site), work, servers)
        assert all(home.startswith(str(site)) for home in side.call("homes"))
        yield side


def test_the_example_method_runs_against_live_nodes(installed, folder, vectors, planted):
    nodes = [installed.serve("machine_node", data=folder / f"site{at}.npy") for at in range(3)]
    addresses = [node.address for node in nodes]
    result = installed.json("estimate", nodes=addresses, sparsity=3, report="page.html", **OWN)
    assert (result["support"], result["communication"]["rounds"]) == (planted, 2)


def test_the_example_method_appears_in_a_sweep(installed):
    sweep = {"dimension": 512, "available": 8, "sparsity": 2, "snr": 3, "trials": 4}
    rows = csv.DictReader(
        installed.output("simulate", methods="top-l", **sweep, **OWN).splitlines()
    )
    assert {row["method"]: row["success"] for row in rows} == {"top-l": "1.0", OWN["method"]: "1.0"}
