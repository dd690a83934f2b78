"""Sites' names in certificates, the list of admitted sites, expiry and renewal."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

import fusion_center
from fusion_center import RunError
from fusion_center.cli import main
from fusion_center.network import dialled, joined
from fusion_center.network.admission import NOT_LISTED
from fusion_center.network.certificates import Authority
from fusion_center.options import Options
from fusion_center.service.client import estimate_at
from fusion_center.service.metrics import Metrics
from fusion_center.service.runs import Run, Runs
from machine_node.cli import main as node_main
from sparsemeans import keys, tls
from sparsemeans.json_log import JsonLog
from tests.integration.inside import SITES, unchecked
from tests.integration.methods import METHODS
from tests.integration.processes import wait_until
from tests.integration.relay import Relays

pytestmark = pytest.mark.usefixtures("quick_redial")

ASK = {"top": 3, "sparsity": 3}


@pytest.fixture
def admit(tmp_path):
    path = tmp_path / "admitted.txt"
    path.write_text("# the study\nKyoto\nlima\noslo\n")
    return path


def issue(pki, folder, role="node", seconds=365 * 86400, **holder):
    """Into a folder that may be in use, as an operator would copy it."""
    start, fresh = datetime.now(UTC) + timedelta(seconds=seconds, days=-400), folder / "fresh"
    Authority.load(pki / "ca").issue(role, fresh, 400, start, **holder)
    shutil.copytree(fresh, folder, dirs_exist_ok=True)
    shutil.rmtree(fresh)
    return folder


def test_a_dialled_site_is_listed_by_its_certified_name_and_every_byte_counts(inside, pki, truth):
    logs = {name: [] for name in SITES}
    nodes = [inside.listening(n, s, pki / s, log=logs[s].append) for n, s in enumerate(SITES)]
    with Relays(nodes) as relays:
        options = METHODS["top-l"] | {"machines": 3, "values": True}
        result = fusion_center.estimate(relays.addresses, tls=pki / "center", **options)
        down, up = relays.settled()
    assert (result.support, result.nodes.pooled) == (truth, SITES)
    spent = result.communication.socket_bytes
    assert (spent.down, spent.up) == (down, up)
    for name, log in logs.items():
        heard = [e.protobuf_bytes for e in result.ledger if (e.node, e.direction) == (name, "up")]
        assert heard == [line["response_bytes"] for line in log]


@pytest.mark.parametrize("folder", ["lima", "node"])
def test_a_dialled_site_cannot_take_another_name(inside, pki, folder):
    address = inside.listening(0, "oslo", pki / folder)
    problems = inside.center([address], tls=pki / "center").problems()
    assert problems == {address: "calls itself oslo, which its certificate does not say"}


@pytest.mark.parametrize(
    ("folder", "reason"),
    [
        ("lima", "has the certificate of lima"),
        ("node", "has a certificate that names no site"),
        ("client", "has no node's certificate"),
    ],
)
def test_a_dialling_site_cannot_take_another_name(inside, pki, admit, stderr, folder, reason):
    center = inside.center(wait_for=1, tls=pki / "center", admit=admit)
    inside.dialling(0, "oslo", center.address, pki / folder)
    wait_until(lambda: f"the center at {center.address} refused: oslo {reason}" in stderr())
    assert f"warning: oslo was refused, since it {reason}" in stderr()
    with pytest.raises(RunError, match=f"only 0 of .*: oslo was refused, since it {reason}"):
        center.nodes.transport(0, keep_open=True)


@pytest.mark.parametrize(
    ("folder", "way", "said"),
    [
        ("lima", "--dial", "--name oslo is not lima, the name in this site's certificate"),
        ("lima", "--listen", "--name oslo is not lima"),
        ("node", "--listen", "names no site"),
    ],
)
def test_a_node_checks_its_name_at_start(pki, stderr, folder, way, said):
    words = ["serve", "--synthetic", way, "127.0.0.1:0", "--name", "oslo", "--tls", pki / folder]
    assert node_main(list(map(str, words))) == 2
    assert said in stderr()


def test_a_released_folder_may_dial_but_yields_to_a_certified_name(inside, pki, stderr):
    center = inside.center(wait_for=1, tls=pki / "center")
    inside.dialling(0, "oslo", center.address, pki / "node")
    unproven = center.estimate(values=True, **ASK)
    assert "oslo has a certificate that names no site, so its name is unproven" in stderr()
    inside.dialling(1, "oslo", center.address, pki / "oslo")
    wait_until(lambda: "refused: oslo has a certificate that names no site" in stderr())
    assert center.estimate(values=True, **ASK).features != unproven.features


def test_a_dialling_site_is_revoked_and_admitted_again(inside, pki, admit, stderr):
    center, log = inside.center(wait_for=3, tls=pki / "center", admit=admit), []
    for n, name in enumerate(SITES):
        inside.dialling(n, name, center.address, pki / name, log=log.append if n == 1 else None)
    assert center.estimate(machines=3, **METHODS["pooled"]).nodes.pooled == SITES
    admit.write_text("kyoto oslo")
    log.clear()
    assert center.estimate(machines=2, **METHODS["pooled"]).nodes.pooled == ["kyoto", "oslo"]
    wait_until(lambda: f"refused: lima {NOT_LISTED}" in stderr())
    assert (stderr().count(f"warning: lima was refused, since it {NOT_LISTED}"), log) == (1, [])
    admit.write_text("kyoto oslo lima")
    wait_until(lambda: center.present == SITES)
    admit.unlink()
    with pytest.raises(fusion_center.InputError, match="cannot read --admit"):
        center.estimate(**ASK)


def test_an_admitted_site_that_never_came_is_named(inside, pki, admit):
    dialled = inside.listening(0, "lima", pki / "lima")
    center = inside.center([dialled], wait_for=1, tls=pki / "center", admit=admit)
    inside.dialling(1, "oslo", center.address, pki / "oslo")
    warning = "--admit lists sites that took no part: kyoto"
    assert warning in center.estimate(machines=2, **METHODS["pooled"]).warnings
    admit.write_text("lima oslo")
    assert "--admit" not in str(center.estimate(machines=2, **METHODS["pooled"]).warnings)


def test_a_dialled_site_is_revoked_and_a_nameless_one_goes_by_address(inside, pki, admit, stderr):
    lima, nameless = (
        inside.listening(0, "lima", pki / "lima"),
        inside.listening(1, "", pki / "node"),
    )
    center = inside.center([lima, nameless], tls=pki / "center", admit=admit)
    assert center.problems() == {
        "lima": None,
        nameless: f"has no name, and its address {NOT_LISTED}",
    }
    admit.write_text(nameless)
    assert center.problems() == {lima: f"(lima) {NOT_LISTED}", nameless: None}
    assert f"says that this node {NOT_LISTED}" in stderr()


@pytest.mark.parametrize("dials", [True, False], ids=["dialling", "dialled"])
def test_a_site_that_expires_is_refused_until_it_is_renewed(
    inside, pki, tmp_path, stderr, monkeypatch, truth, dials
):
    monkeypatch.setattr(joined, "_REJOIN_SECONDS", 0.2)
    identity = tls.Identity.load(issue(pki, tmp_path, seconds=3, name="oslo"))
    if dials:
        center = inside.center(wait_for=1, tls=pki / "center")
        inside.dialling(0, "oslo", center.address, identity)
    else:
        center = inside.center([inside.listening(0, "oslo", identity)], tls=pki / "center")
    assert center.problems() == {"oslo": None}
    assert f"warning: --tls {tmp_path} has a certificate that expires on" in stderr()
    wait_until(lambda: datetime.now(UTC) > identity.holder.expires + timedelta(seconds=1))
    # First on the connection that was open, and then on a new one.
    for _ in range(2):
        with pytest.raises(RunError, match=r"has a certificate that (has )?expired"):
            center.estimate(**ASK)
    assert f"warning: --tls {tmp_path} has a certificate that expired on" in stderr()
    issue(pki, tmp_path, name="oslo")
    wait_until(lambda: center.problems() == {"oslo": None})
    assert center.estimate(**ASK).support == truth


def test_a_center_takes_up_its_renewed_certificate(inside, pki, tmp_path, stderr):
    expired = unchecked(issue(pki, tmp_path, "center", seconds=-60))
    expired.holder = tls.Identity.load(pki / "center").holder
    center = inside.center([inside.listening(1, "lima", pki / "lima")], 1, tls=expired)
    inside.dialling(0, "oslo", center.address, pki / "oslo")
    wait_until(lambda: f"{center.address} has a certificate that has expired" in stderr())
    issue(pki, tmp_path, "center")
    assert center.problems() == {"lima": None, "oslo": None}


@pytest.mark.parametrize(("days", "warned"), [(29, 1), (31, 0)])
def test_an_expiry_is_announced_thirty_days_ahead_and_once_a_day(
    pki, tmp_path, stderr, days, warned
):
    identity = tls.Identity.load(issue(pki, tmp_path, seconds=days * 86400))
    identity.refresh()
    identity.refresh()
    assert stderr().count("has a certificate that expires on") == warned


@pytest.mark.parametrize("damage", ["half copied", "renamed"])
def test_a_bad_renewal_leaves_the_old_certificate_in_use(inside, pki, tmp_path, stderr, damage):
    address = inside.listening(0, "oslo", shutil.copytree(pki / "oslo", tmp_path / "tls"))
    for name in [tls.KEY_FILE, tls.CERTIFICATE_FILE][: 1 if damage == "half copied" else 2]:
        shutil.copy(pki / "lima" / name, tmp_path / "tls")
    assert inside.center([address], tls=pki / "center").problems() == {"oslo": None}
    assert stderr().count("warning: the earlier certificate stays in use") == 1


def test_the_center_logs_who_asked_what(inside, servers, pki, tmp_path):
    alice, log = tmp_path / "alice", tmp_path / "runs.jsonl"
    assert main(f"certs {pki} --role client --name alice --out {alice}".split()) == 0
    down = servers.reserve()
    center = servers.center(
        nodes=down, accept="127.0.0.1:0", wait_for=1, tls=pki / "center", log_runs=log
    )
    inside.dialling(0, "oslo", center.accepting, pki / "oslo")
    result = estimate_at(center.address, Options(**ASK), str(alice))
    with pytest.raises(RunError, match="--min-nodes 2"):
        estimate_at(center.address, Options(min_nodes=2), str(pki / "client"))
    answered, failed = map(json.loads, log.read_text().splitlines())
    assert (answered["client"], answered["options"], answered["sites"]) == ("alice", ASK, ["oslo"])
    assert (answered["outcome"], answered["found"]) == ("answered", 3)
    assert answered["failed"] == result.to_dict()["nodes"]["failed"] != []
    assert answered["communication"] == result.to_dict()["communication"]
    assert (failed["client"], failed["outcome"], failed["found"]) == (None, "failed", None)
    assert "--min-nodes 2" in failed["error"]
    assert failed["peer"].startswith("127.0.0.1:")


def test_a_log_that_was_moved_away_starts_afresh(tmp_path):
    log = JsonLog(str(tmp_path / "log"), "--log-runs", "run log")
    log({"run": 1})
    (tmp_path / "log").rename(tmp_path / "log.1")
    log({"run": 2})
    assert [json.loads((tmp_path / name).read_text())["run"] for name in ("log.1", "log")] == [1, 2]


def test_an_answer_that_cannot_be_logged_is_withheld():
    run = Run(None, "127.0.0.1:1", Options(**ASK))
    with (
        pytest.raises(RunError, match="gives no answer, since it cannot write its run log"),
        Runs(Metrics(), "/dev/full").observe(run, lambda: False),
    ):
        run.result = fusion_center.estimate([[0, 9, 8, 7]], **ASK)


def test_a_kept_link_shows_its_certificate_again_in_time(inside, pki, monkeypatch):
    relays = inside.enter_context(Relays([inside.listening(0, tls=pki / "node")]))
    center = inside.center(relays.addresses, tls=pki / "center")
    for connections in (1, 1, 2):
        monkeypatch.setattr(dialled, "_TRUSTED_SECONDS", 3600 if connections == 1 else 0)
        center.estimate(**ASK)
        assert relays[0].connections == connections


def test_an_institutions_own_ca_may_have_an_intermediate(inside, tmp_path, truth):
    def authority(name, issuer=None):
        key, now = keys.new_key(), datetime.now(UTC)
        draft = x509.CertificateBuilder(
            issuer.certificate.subject if issuer else keys.subject(name),
            keys.subject(name),
            key.public_key(),
            x509.random_serial_number(),
            now - timedelta(days=1),
            now + timedelta(days=99),
        ).add_extension(x509.BasicConstraints(True, None), True)
        return Authority(draft.sign(issuer.key if issuer else key, hashes.SHA256()), key)

    root = authority("root")
    root.issue("center", tmp_path / "center")
    site = tmp_path / "oslo"
    authority("intermediate", root).issue("node", site, name="oslo")
    intermediate = (site / tls.AUTHORITY_FILE).read_text()
    shutil.copy(tmp_path / "center" / tls.AUTHORITY_FILE, site)
    with pytest.raises(fusion_center.InputError, match="its CA did not sign"):
        tls.Identity.load(site)
    with (site / tls.CERTIFICATE_FILE).open("a") as chain:
        chain.write(intermediate)
    center = inside.center(wait_for=1, tls=tmp_path / "center")
    inside.dialling(0, "oslo", center.address, site)
    assert center.estimate(**ASK).support == truth
