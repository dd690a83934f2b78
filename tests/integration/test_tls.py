"""Mutual TLS on both links: client to center, and center to node."""

import dataclasses
import shutil
from datetime import UTC, datetime, timedelta

import grpc
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

import fusion_center
from fusion_center import RunError
from fusion_center.cli import main
from fusion_center.network.certificates import ROLES, Authority
from fusion_center.options import Options
from fusion_center.service.client import estimate_at
from machine_node.cli import main as node_main
from sparsemeans import keys, tls
from sparsemeans.grpc_options import channel_options
from tests.integration.inside import unchecked
from tests.integration.methods import METHODS
from tests.integration.processes import PATIENCE, center_json
from tests.integration.relay import Relays

ASK = {"top": 3, "sparsity": 3}
SHUT_OUT = "closed the connection at once"
# Of a certificate from another CA, an expired one, and another role's.
DISTRUSTED = [
    "has a certificate from another CA, or one that is not valid now",
    "has a certificate that has expired: renew it",
    "has a certificate for another role or host",
]


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    """ROLE, expired-ROLE and foreign-ROLE. All trust our CA, so that only the peer objects."""
    root, ours, theirs = tmp_path_factory.mktemp("certs"), Authority.create(), Authority.create()
    for role in ROLES:
        ours.issue(role, root / role)
        ours.issue(role, root / f"expired-{role}", 1, datetime.now(UTC) - timedelta(days=2))
        ours.issue(role, root / f"early-{role}", 1, datetime.now(UTC) + timedelta(days=2))
        theirs.issue(role, root / f"foreign-{role}")
        shutil.copy(root / role / tls.AUTHORITY_FILE, root / f"foreign-{role}")
    return root


@pytest.fixture(scope="module")
def secure(module_servers, model, certs):
    """Two nodes that log their queries, and a center for them."""
    started = [
        module_servers.synthetic(model, n, tls=certs / "node", log_queries=certs / "log")
        for n in range(2)
    ]
    nodes = [server.address for server in started]
    return {
        "nodes": nodes,
        "center": module_servers.center(nodes=nodes, tls=certs / "center").address,
    }


@pytest.fixture
def nothing_is_revealed(secure, certs):
    before = (certs / "log").read_text()
    yield
    assert (certs / "log").read_text() == before


@pytest.mark.parametrize("method", METHODS)
def test_socket_bytes_equal_the_relays(secure, nodes, certs, truth, method):
    options = METHODS[method] | {"machines": 2}
    with Relays(secure["nodes"]) as relays:
        result = fusion_center.estimate(relays.addresses, tls=certs / "center", **options)
        down, up = relays.settled()
    plain = fusion_center.estimate(nodes[:2], **options).communication
    assert result.support == truth
    assert dataclasses.astuple(result.communication.socket_bytes) == (down, up, down + up)
    assert result.communication.protobuf_bytes == plain.protobuf_bytes
    assert down + up > plain.socket_bytes.total + 2000


def test_a_client_reaches_the_nodes_through_a_center(secure, certs, truth):
    result = center_json("estimate", center=secure["center"], tls=certs / "client", **ASK)
    assert result["support"] == truth


@pytest.mark.usefixtures("nothing_is_revealed")
@pytest.mark.parametrize(
    ("peer", "folder", "reason"),
    [
        ("nodes", None, SHUT_OUT),
        ("nodes", "foreign-center", SHUT_OUT),
        ("nodes", "expired-center", SHUT_OUT),
        ("nodes", "node", "only a center's certificate"),
        ("nodes", "client", "only a center's certificate"),
        ("center", None, SHUT_OUT),
        ("center", "foreign-client", SHUT_OUT),
        ("center", "expired-client", SHUT_OUT),
        ("center", "node", "only a client's or a center's certificate"),
    ],
)
def test_a_server_refuses_the_wrong_caller(
    secure, certs, peer, folder, reason, monkeypatch, stderr
):
    identity = folder and unchecked(certs / folder)
    monkeypatch.setattr(tls.Identity, "load", lambda *_: identity)
    address = secure["center"] if peer == "center" else secure["nodes"][0]
    assert main(["nodes", f"--{peer}", address]) == 1
    (line,) = stderr().splitlines()
    assert address in line
    assert reason in line


@pytest.mark.usefixtures("nothing_is_revealed")
@pytest.mark.parametrize("role", ["node", "center"])
def test_tls_without_a_certificate_is_refused(secure, certs, role):
    address = secure["center"] if role == "center" else secure["nodes"][0]
    method = {"node": "NodeService/Exchange", "center": "CenterService/ListNodes"}[role]
    credentials = grpc.ssl_channel_credentials((certs / role / tls.AUTHORITY_FILE).read_bytes())
    with (
        grpc.secure_channel(address, credentials, channel_options(999, ROLES[role])) as channel,
        pytest.raises(grpc.RpcError) as refusal,
    ):
        channel.unary_unary(f"/sparsemeans.v1.{method}")(b"", timeout=PATIENCE)
    assert refusal.value.code() == grpc.StatusCode.UNAVAILABLE


def test_a_center_refuses_the_wrong_node(inside, nodes, certs, secure):
    folders = ("foreign-node", "expired-node", "center")
    wrong = [*(inside.listening(0, tls=unchecked(certs / one)) for one in folders), nodes[0]]
    result = center_json(
        "estimate", nodes=wrong + secure["nodes"], tls=certs / "center", machines=2, **ASK
    )
    failed = {one["address"]: one["reason"] for one in result["nodes"]["failed"]}
    assert list(failed) == wrong
    assert [failed[address] for address in wrong[:3]] == DISTRUSTED
    assert "drop --tls" in failed[nodes[0]]


def test_a_client_refuses_the_wrong_center(inside, certs):
    for folder, reason in zip(
        ("foreign-center", "expired-center", "node"), DISTRUSTED, strict=True
    ):
        address = inside.listening(0, tls=unchecked(certs / folder))
        with pytest.raises(RunError, match=f"{address} {reason}"):
            estimate_at(address, Options(**ASK), str(certs / "client"))


@pytest.mark.parametrize(
    ("folder", "fault"),
    [
        ("foreign-{}", "has a certificate that its CA did not sign"),
        ("expired-{}", "has a certificate that expired on"),
        ("early-{}", "has a certificate that is not valid until"),
        ("client", "is not a {}'s certificate"),
    ],
)
@pytest.mark.parametrize("role", ["node", "center"])
def test_a_service_checks_its_own_certificate_at_start(certs, role, folder, fault, stderr):
    folder = certs / folder.format(role)
    command = node_main if role == "node" else main
    source = ["--synthetic"] if role == "node" else ["--nodes", "127.0.0.1:1"]
    assert command(["serve", *source, "--listen", "127.0.0.1:0", "--tls", str(folder)]) == 2
    assert f"--tls {folder} {fault.format(role)}" in stderr()


@pytest.mark.parametrize(
    ("key", "accepted"),
    [
        (ec.generate_private_key(ec.SECP384R1()), True),
        (rsa.generate_private_key(65537, 2048), True),
        (ec.generate_private_key(ec.SECP521R1()), False),
        (ed25519.Ed25519PrivateKey.generate(), False),
    ],
    ids=["P-384", "RSA", "P-521", "Ed25519"],
)
def test_a_key_is_accepted_at_start_just_if_grpc_accepts_it(inside, pki, tmp_path, key, accepted):
    Authority.load(pki / "ca").issue("node", tmp_path, key=key.public_key())
    (tmp_path / tls.KEY_FILE).write_bytes(keys.key_text(key))
    if accepted:
        address = inside.listening(0, tls=tmp_path)
        assert fusion_center.estimate([address], tls=pki / "center", **ASK).support
        return
    with pytest.raises(fusion_center.InputError, match="kind of key that gRPC does not accept"):
        tls.Identity.load(tmp_path)
    with pytest.raises((RunError, fusion_center.InputError)):
        address = inside.listening(0, tls=unchecked(tmp_path))
        fusion_center.estimate([address], tls=pki / "center", **ASK)


@pytest.mark.parametrize("damage", ["missing", "garbage", "another's key"])
def test_a_bad_folder_is_named(nodes, certs, tmp_path, damage):
    key = shutil.copytree(certs / "center", tmp_path / "bad") / tls.KEY_FILE
    key.unlink()
    if damage != "missing":
        key.write_text("x" if damage == "garbage" else (certs / "node" / tls.KEY_FILE).read_text())
    with pytest.raises(fusion_center.InputError, match=f"--tls {key.parent} needs"):
        fusion_center.estimate(nodes, tls=key.parent, **ASK)
