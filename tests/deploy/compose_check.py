"""The Compose commands of the docs, as written, against a real engine: `make compose-test`.

The file's name keeps it out of `make test`. Replicas draw their noise from their containers' random
names, so a run is wrong as often as the README's --confidence allows: once in a million.
"""

import gzip
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import numpy as np
import pytest
import yaml

from sparsemeans.synthetic import Model

ROOT = Path(__file__).parents[2]
PREPARED = ROOT / "build/compose"
PLANTED = Model(dimension=32768, sparsity=5, snr=0.3).truth()[0].tolist()

MANUAL, SITES = "docs/deployment.md", ["site1", "site2", "site3"]

pytestmark = pytest.mark.timeout(1200)


def commands(page, heading, block=0):
    section = (ROOT / page).read_text().split(f"# {heading}\n")[1]
    return section.split("```sh\n")[1 + block].split("```")[0].replace("\\\n", "").splitlines()


class Project:
    """A copy of the checkout under a name of its own, so that a user's cluster is left alone."""

    def __init__(self, folder):
        self.folder = folder
        self.compose, self.exports = "docker-compose", ""
        self.name = f"sparsemeans-test-{uuid.uuid4().hex[:8]}"
        self._environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "BASE_IMAGE": self.name,
            "CENTER_PORT": "0",
            "COMPOSE_PROJECT_NAME": self.name,
            # Compose v1 otherwise gives a busy engine a minute.
            "COMPOSE_HTTP_TIMEOUT": "600",
        }

    def run(self, command, check=True):
        if command.startswith("export "):
            self.exports += f"{command}; "
            return ""
        done = subprocess.run(
            self.exports + command.replace("docker-compose ", f"{self.compose} ", 1),
            shell=True,
            cwd=self.folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        print(f"$ {command}\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
        assert done.returncode == 0 or not check, command
        return done.stdout

    def running(self, service=None):
        labels = f"-f label={self.name}"
        if service:
            labels += f" -f label=com.docker.compose.service={service}"
        return self.run(f"docker ps -q {labels}").split()

    def inspect(self, containers):
        return json.loads(self.run(f"docker inspect {' '.join(containers)}"))

    def create(self):
        files = self.run(f"git -C '{ROOT}' ls-files -z --cached --others --exclude-standard")
        for name in files.split("\0"):
            if (ROOT / name).is_file():
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, self.folder / name)
        shutil.copytree(PREPARED / "wheels", self.folder / "wheels")
        write_study(self.folder / "study")
        self.run(commands(MANUAL, "Your own files")[1])
        # Every image and container made from the base inherits its label.
        self.run(f"docker import -c 'LABEL {self.name}=1' '{PREPARED}/base.tar' {self.name}")

    def clear(self):
        self.run("docker-compose logs --tail 20 center", check=False)
        self.run(f"docker ps -aq -f label={self.name} | xargs -r docker rm -f", check=False)
        networks = f"docker network ls -q -f label=com.docker.compose.project={self.name}"
        self.run(f"{networks} | xargs -r docker network rm", check=False)
        shutil.rmtree(self.folder / "certs", ignore_errors=True)
        self.exports = ""

    def remove(self):
        self.clear()
        self.run(f"docker image prune -af --filter label={self.name}", check=False)
        shutil.rmtree(self.folder)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    made = Project(tmp_path_factory.mktemp("compose"))
    # So that a run that is told to stop still cleans up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        made.create()
        yield made
    finally:
        made.remove()


@pytest.fixture(params=["the host's", "today's"])
def project(checkout, request):
    if request.param == "today's":
        checkout.compose = str(PREPARED / "today/bin/docker-compose")
    else:
        checkout.compose = "docker-compose" if shutil.which("docker-compose") else "docker compose"
    yield checkout
    checkout.clear()


def write_study(folder):
    """In place of the mouse study. Each site lacks some variants."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    for site in SITES:
        effects = rng.standard_normal(2000) + 6 * (np.arange(2000) == 77)
        kept = [i for i in rng.permutation(2000) if i == 77 or rng.random() < 0.95]
        text = "SNP\tBETA\tSE\n" + "".join(f"rs{i}\t{effects[i]:.4f}\t1\n" for i in kept)
        (folder / f"{site}.assoc.txt.gz").write_bytes(gzip.compress(text.encode()))


def pooled_sites(project, estimate):
    """The sites behind the right answer, and those that it went without."""
    result = json.loads(project.run(f"{estimate} --json"))
    assert [feature["name"] for feature in result["features"]] == ["rs77"]
    return result["nodes"]["pooled"], [one["address"] for one in result["nodes"]["failed"]]


def await_every_site(project):
    deadline = time.monotonic() + 180
    survey = "docker-compose exec -T client fusion-center nodes --timeout 15"
    while project.run(survey, check=False).count(" ready") < len(SITES):
        assert time.monotonic() < deadline, "a site never came back"


def assert_recovers(project, estimate, nodes):
    output = project.run(estimate)
    assert sorted(map(int, re.findall(r"^ *(\d+)  ", output, re.MULTILINE))) == PLANTED
    assert f" of {nodes} nodes" in output


def assert_confined(project):
    """Healthy, not root, and only the center published, on loopback. Returns its address."""
    published = {}
    for one in project.inspect(project.running()):
        service = one["Config"]["Labels"]["com.docker.compose.service"]
        assert one["Config"]["User"] == "10001:10001"
        assert service == "client" or one["State"]["Health"]["Status"] == "healthy"
        for bindings in one["NetworkSettings"]["Ports"].values():
            published |= {f"{b['HostIp']}:{b['HostPort']}": service for b in bindings or ()}
    ((address, service),) = published.items()
    assert (address.partition(":")[0], service) == ("127.0.0.1", "center")
    return address


def test_the_example_merges_and_builds_on_the_official_image_by_default(project):
    files = "-f docker-compose.yml -f examples/docker-compose.sites.yml"
    merged = project.run(f"unset BASE_IMAGE; docker-compose {files} config")
    services = yaml.safe_load(merged)["services"]
    assert {one["build"]["args"]["BASE_IMAGE"] for one in services.values()} == {"python:3.11-slim"}
    assert [name for name, one in services.items() if one.get("ports")] == ["center"]
    # Compose up to 2.23 would ignore a 0.
    assert {one["deploy"]["replicas"] for one in services.values() if "deploy" in one} == {1}


def test_the_readmes_cluster_recovers_the_support_as_it_grows_and_loses_nodes(project):
    up, estimate, scale, estimate_again, down = commands(
        "README.md", "A cluster with docker-compose"
    )
    project.run(up)
    assert_recovers(project, estimate, 16)
    project.run(scale)
    assert_recovers(project, estimate_again, 64)

    center = assert_confined(project)
    listed = json.loads(project.run(f"fusion-center nodes --center {center} --json"))["nodes"]
    assert len({(node["centre"], node["scale"]) for node in listed}) == 64, "replicas share noise"

    nodes = project.running("node")
    assert str(PLANTED) in project.run(f"docker logs {nodes[0]} 2>&1")
    project.run(f"docker kill {' '.join(nodes[::4])}")
    assert_recovers(project, estimate_again, 48)

    project.run(f"docker network disconnect {project.name}_sites {nodes[1]}")
    assert_recovers(project, estimate_again, 47)

    project.run(down)
    assert project.running() == []


def test_three_files_take_the_place_of_the_synthetic_nodes(project):
    export, up, estimate, down = commands(MANUAL, "Your own files", block=1)
    project.run(export)
    project.run(up)
    assert pooled_sites(project, estimate) == ([f"{site}:50051" for site in SITES], [])
    assert len(project.running()) == len(SITES) + 2
    project.run(down)
    assert project.running() == []


def test_sites_that_dial_out_outlive_a_restart_and_a_cut(project):
    *preparation, estimate, down = commands(MANUAL, "Sites that dial out")
    for command in preparation:
        project.run(command)
    assert pooled_sites(project, estimate) == (SITES, [])

    sites = [project.running(site)[0] for site in SITES]
    center, *others = project.inspect([*project.running("center"), *sites])
    networks = [name for one in (center, *others) for name in one["NetworkSettings"]["Networks"]]
    assert len(set(networks)) == len(networks) == 1 + len(SITES)
    for site in sites:
        sockets = project.run(f"docker exec {site} sh -c 'cat /proc/net/tcp*'").splitlines()
        listening = [row[1] for row in map(str.split, sockets) if row[3] == "0A"]
        # Docker's own resolver listens at 127.0.0.11.
        assert all(address.startswith("0B00007F:") for address in listening)

    project.run("docker-compose restart center")
    await_every_site(project)
    assert pooled_sites(project, estimate) == (SITES, [])

    project.run(f"docker network disconnect {project.name}_site2 {sites[1]}")
    without = f"{estimate} --min-nodes 2 --timeout 15"
    assert pooled_sites(project, without) == (["site1", "site3"], ["site2"])
    project.run(f"docker network connect {project.name}_site2 {sites[1]}")
    await_every_site(project)
    assert pooled_sites(project, estimate) == (SITES, [])
    assert [one["RestartCount"] for one in project.inspect(sites)] == [0] * len(SITES)

    project.run(down)
    assert project.running() == []
