"""The first section of docs/cluster.md, with its commands as written and loopback for its hosts."""

import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np

from tests.integration.inside import SITES
from tests.integration.processes import run

PAGE = Path(__file__).parents[2] / "docs/cluster.md"


def write_study(folder):
    """Only all three sites together show rs77."""
    rng = np.random.default_rng(0)
    for site in SITES:
        effects = np.where(np.arange(2000) == 77, 3.5, rng.standard_normal(2000))
        rows = [f"rs{i}\t{effects[i]:.4f}\t1\n" for i in rng.permutation(2000)]
        (folder / f"{site}.tsv").write_text("SNP\tBETA\tSE\n" + "".join(rows))


def test_from_no_certificates_to_an_answer(servers, tmp_path):
    walk = PAGE.read_text().split("\n## ")[1]
    for port in ("50050", "50052"):
        free = servers.reserve().partition(":")[2]
        walk = walk.replace(f"hub.example.org:{port}", f"localhost:{free}")
        walk = walk.replace(f"0.0.0.0:{port}", f"127.0.0.1:{free}")
    commands = "".join(re.findall(r"^```sh\n(.*?)^```", walk, re.M | re.S)).splitlines()
    scripts = shlex.quote(str(Path(sys.executable).parent))

    def shell(command, site=""):
        setting = f"cd {shlex.quote(str(tmp_path))}; PATH={scripts}:$PATH; SITE={site}"
        return "bash", "-ec", f"{setting}; exec {command}"

    write_study(tmp_path)
    assert run(*shell("fusion-center catalog *.tsv --out catalog.tsv")).returncode == 0
    nodes, printed = [], []
    for command in commands:
        for site in SITES if "$SITE" in command else [""]:
            if command.startswith("machine-node serve"):
                nodes.append(servers.start(*shell(command, site)))
            elif command.startswith("fusion-center serve"):
                center = servers.start(*shell(command))
                assert center.address
            else:
                done = run(*shell(command, site))
                assert done.returncode == 0, done.stderr
                printed.append(done.stdout)

    direct, listing, served = printed[-3:]
    assert re.findall(r"rs\d+", direct) == re.findall(r"rs\d+", served) == ["rs77"]
    assert re.findall(r"^(\w+) .* ready$", listing, re.M) == SITES
    assert [len(server.listening_ports) for server in (*nodes, center)] == [0, 0, 0, 2]
    assert json.loads((tmp_path / "runs.jsonl").read_text())["sites"] == SITES
    assert not list((tmp_path / "signed").rglob("*.key"))
