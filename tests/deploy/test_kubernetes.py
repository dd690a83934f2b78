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
from fusion_center.options import Options
from sparsemeans.synthetic import Model
from tests.integration.processes import reserved_address

FILES = sorted((Path(__file__).parents[2] / "deploy").rglob("*.yaml"))
MANIFESTS = {
    (manifest["kind"], manifest["metadata"]["name"]): manifest
    for file in FILES
    for manifest in yaml.safe_load_all(file.read_text())
}
NODES = MANIFESTS["StatefulSet", "sparsemeans-node"]
CENTER = MANIFESTS["Deployment", "sparsemeans-center"]
SITE = MANIFESTS["Deployment", "sparsemeans-site"]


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
    opened = {flags(workload).get(flag) for flag in ("--listen", "--accept")} - {None}
    assert opened == {f"0.0.0.0:{ports[port['targetPort']]}" for port in exposed["ports"]}


@pytest.mark.parametrize("workload", [NODES, CENTER, SITE], ids=["nodes", "center", "site"])
def test_a_pod_has_todays_image_and_a_volume_under_every_path(workload):
    assert container(workload)["image"] == f"sparsemeans:{version('sparsemeans')}"
    mounts = {mount["name"]: mount["mountPath"] for mount in container(workload)["volumeMounts"]}
    assert mounts.keys() == {one["name"] for one in workload["spec"]["template"]["spec"]["volumes"]}
    paths = [Path(value) for value in flags(workload).values() if value.startswith("/")]
    assert {f"/{path.parts[1]}" for path in paths} <= set(mounts.values())


def test_the_center_has_time_to_drain():
    grace = CENTER["spec"]["template"]["spec"]["terminationGracePeriodSeconds"]
    assert Options.timeout <= float(flags(CENTER)["--drain"]) < grace


def test_the_center_looks_up_the_headless_service():
    assert service(NODES)["spec"]["clusterIP"] == "None"
    port = flags(NODES)["--listen"].partition(":")[2]
    assert flags(CENTER)["--dns"] == f"{NODES['spec']['serviceName']}:{port}"


@contextlib.contextmanager
def on_loopback(workload, *overrides):
    """Run the pod's command, in which a flag's last value wins. Yields its address."""
    program, *words = container(workload)["command"]
    command = [sys.executable, "-m", program.replace("-", "_"), *words]
    command += ["--listen=127.0.0.1:0"] * ("--listen" in flags(workload))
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
            CENTER,
            f"--tls={tmp_path}/center",
            f"--dns={node}",
            "--metrics=127.0.0.1:0",
            "--accept=127.0.0.1:0",
        ) as center,
    ):
        capsys.readouterr()
        ask = ["estimate", f"--center={center}", f"--tls={tmp_path}/client", "--sparsity=5"]
        assert main([*ask, "--snr=9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["support"] == Model().truth()[0].tolist()


def test_a_site_dials_the_center_as_the_page_has_it_for_real_data(tmp_path, capsys):
    data, catalog = tmp_path / "site.tsv", tmp_path / "catalog.tsv"
    data.write_text("gene\tz\n" + "".join(f"g{i}\t{9 * (i == 7) + i % 3 - 1}\n" for i in range(50)))
    assert main(["catalog", str(data), f"--out={catalog}"]) == main(["certs", str(tmp_path)]) == 0
    assert main(["certs", str(tmp_path), "--role=node", "--name=oslo", f"--out={tmp_path}/o"]) == 0
    hub = copy.deepcopy(CENTER)
    words = container(hub)["command"]
    words[words.index(f"--dns={flags(hub)['--dns']}")] = "--wait-for=1"
    files = f"--data={data}", f"--catalog={catalog}", f"--tls={tmp_path}/o"
    with (
        reserved_address() as accept,
        on_loopback(
            hub, f"--tls={tmp_path}/center", f"--accept={accept}", "--metrics=127.0.0.1:0"
        ) as center,
        on_loopback(SITE, *files, f"--dial={accept}"),
    ):
        capsys.readouterr()
        assert main(["estimate", f"--center={center}", f"--tls={tmp_path}/client", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert ([one["name"] for one in result["features"]], result["nodes"]["pooled"]) == (
        ["g7"],
        ["oslo"],
    )
