"""What can be checked of the manifests without a Kubernetes cluster."""

import contextlib
import copy
import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from fusion_center.cli import main
from sparsemeans.synthetic import Model

FILES = sorted((Path(__file__).parents[2] / "deploy").glob("*.yaml"))
MANIFESTS = {
    (manifest["kind"], manifest["metadata"]["name"]): manifest
    for file in FILES
    for manifest in yaml.safe_load_all(file.read_text())
}
NODES = MANIFESTS["StatefulSet", "sparsemeans-node"]
CENTER = MANIFESTS["Deployment", "sparsemeans-center"]


def validate(manifest):
    kubernetes_validate.validate(manifest, "1.37", strict=True)


def container(workload):
    (only,) = workload["spec"]["template"]["spec"]["containers"]
    return only


def service(workload):
    return MANIFESTS["Service", workload["metadata"]["name"]]


def flags(workload):
    return dict(word.split("=") for word in container(workload)["command"] if "=" in word)


@pytest.mark.parametrize("key", MANIFESTS, ids="/".join)
def test_a_manifest_fits_its_schema(key):
    validate(MANIFESTS[key])


def test_the_schemas_catch_a_misspelt_key():
    misspelt = copy.deepcopy(NODES)
    container(misspelt)["readynessProbe"] = container(misspelt).pop("readinessProbe")
    with pytest.raises(kubernetes_validate.ValidationError):
        validate(misspelt)


@pytest.mark.parametrize("workload", [NODES, CENTER], ids=["nodes", "center"])
def test_a_service_leads_to_the_port_that_its_pods_listen_on(workload):
    labels = workload["spec"]["template"]["metadata"]["labels"]
    exposed = service(workload)["spec"]
    assert exposed["selector"] == workload["spec"]["selector"]["matchLabels"] == labels
    ports = {port["name"]: port["containerPort"] for port in container(workload)["ports"]}
    assert flags(workload)["--listen"] == f"0.0.0.0:{ports[exposed['ports'][0]['targetPort']]}"
    assert container(workload)["image"] == f"sparsemeans:{version('sparsemeans')}"


def test_the_center_looks_up_the_headless_service():
    assert service(NODES)["spec"]["clusterIP"] == "None"
    port = flags(NODES)["--listen"].partition(":")[2]
    assert flags(CENTER)["--dns"] == f"{NODES['spec']['serviceName']}:{port}"


@contextlib.contextmanager
def on_loopback(workload, *overrides):
    """Run the pod's command, in which a flag's last value wins. Yields its address."""
    program, *words = container(workload)["command"]
    command = [sys.executable, "-m", program.replace("-", "_"), *words, "--listen=127.0.0.1:0"]
    with subprocess.Popen([*command, *overrides], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.kill()


def test_the_pods_commands_work_together(tmp_path, capsys):
    assert main(["certs", str(tmp_path)]) == 0
    with (
        on_loopback(NODES, f"--tls={tmp_path}/node", "--snr=9", "--replica=0") as node,
        on_loopback(
            CENTER, f"--tls={tmp_path}/center", f"--dns={node}", "--metrics=127.0.0.1:0"
        ) as center,
    ):
        capsys.readouterr()
        ask = ["estimate", f"--center={center}", f"--tls={tmp_path}/client", "--sparsity=5"]
        assert main([*ask, "--snr=9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["support"] == Model().truth()[0].tolist()
