import contextlib
import os
import shutil
import ssl
import stat
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from fusion_center.cli import main
from fusion_center.network.certificates import ROLES, Authority
from machine_node.cli import main as node_main
from sparsemeans import keys, tls


@pytest.fixture
def certs(tmp_path):
    assert main(["certs", str(tmp_path / "certs")]) == 0
    return tmp_path / "certs"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def shake_hands(client_folder, server_folder, server_name):
    """A strict mutual handshake in memory, by OpenSSL. Returns the client's names."""

    def context(protocol, folder):
        made = ssl.SSLContext(protocol)
        made.verify_mode = ssl.CERT_REQUIRED
        made.verify_flags |= ssl.VERIFY_X509_STRICT
        made.load_verify_locations(folder / "ca.crt")
        made.load_cert_chain(folder / "tls.crt", folder / "tls.key")
        return made

    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = context(ssl.PROTOCOL_TLS_CLIENT, client_folder).wrap_bio(down, up, False, server_name)
    server = context(ssl.PROTOCOL_TLS_SERVER, server_folder).wrap_bio(up, down, True)
    for end in [client, server] * 3:
        with contextlib.suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return [name for _, name in server.getpeercert()["subjectAltName"]]


def test_both_links_shake_hands_and_each_end_has_one_role(certs):
    assert shake_hands(certs / "center", certs / "node", tls.NODE) == [tls.CENTER]
    assert shake_hands(certs / "client", certs / "center", tls.CENTER) == [tls.CLIENT]
    with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
        shake_hands(certs / "client", certs / "node", tls.CENTER)
    with pytest.raises(ssl.SSLCertVerificationError, match="purpose"):
        shake_hands(certs / "center", certs / "client", tls.CLIENT)
    assert all(tls.Identity.load(certs / role) for role in ROLES)


def test_keys_are_private_whatever_the_umask_and_the_cas_stays_home(tmp_path):
    umask = os.umask(0)
    try:
        assert main(["certs", str(tmp_path)]) == 0
    finally:
        os.umask(umask)
    keys = {path: data for path, data in contents(tmp_path).items() if b"PRIVATE KEY" in data}
    modes = {str(path.relative_to(tmp_path)): stat.S_IMODE(path.stat().st_mode) for path in keys}
    assert modes == dict.fromkeys(["ca/ca.key", *(f"{role}/tls.key" for role in ROLES)], 0o600)
    assert len(set(keys.values())) == 4


def test_a_second_call_writes_only_what_is_missing(certs):
    before = contents(certs)
    assert main(["certs", str(certs)]) == 0
    assert contents(certs) == before
    shutil.rmtree(certs / "node")
    kept = contents(certs)
    assert main(["certs", str(certs)]) == 0
    assert contents(certs).items() > kept.items()
    assert shake_hands(certs / "center", certs / "node", tls.NODE) == [tls.CENTER]


def test_one_more_comes_from_the_same_ca(certs, tmp_path):
    site = tmp_path / "sites" / "b"
    assert main(["certs", str(certs), "--role", "node", "--out", str(site), "--days", "7"]) == 0
    assert shake_hands(certs / "center", site, tls.NODE) == [tls.CENTER]
    expiry = x509.load_pem_x509_certificate((site / "tls.crt").read_bytes()).not_valid_after_utc
    assert timedelta(days=6) < expiry - datetime.now(UTC) <= timedelta(days=7)


def test_an_expired_certificate_and_another_cas_are_refused(certs, tmp_path):
    last_week = datetime.now(UTC) - timedelta(days=7)
    Authority.load(certs / "ca").issue("center", tmp_path / "old", days=1, start=last_week)
    with pytest.raises(ssl.SSLCertVerificationError, match="expired"):
        shake_hands(tmp_path / "old", certs / "node", tls.NODE)
    Authority.create().issue("node", tmp_path / "stranger")
    with pytest.raises(ssl.SSLCertVerificationError, match=r"issuer|self.signed"):
        shake_hands(certs / "center", tmp_path / "stranger", tls.NODE)


@pytest.fixture
def request_file(certs):
    assert node_main(["request", str(certs / "oslo"), "--name", "oslo"]) == 0
    return certs / "oslo/oslo.csr"


def test_a_site_keeps_its_key_and_gets_a_certificate_for_its_name(certs, request_file, tmp_path):
    site, signed = request_file.parent, tmp_path / "signed"
    assert b"PRIVATE" not in request_file.read_bytes()
    assert stat.S_IMODE((site / "tls.key").stat().st_mode) == 0o600
    assert main(f"certs {certs} --sign {request_file} --name oslo --out {signed}".split()) == 0
    assert {path.name for path in signed.iterdir()} == {"ca.crt", "tls.crt"}
    shutil.copytree(signed, site, dirs_exist_ok=True)
    assert shake_hands(site, certs / "center", tls.CENTER) == [tls.NODE, f"oslo.{tls.NODE}"]
    assert tls.Identity.load(site, tls.NODE).holder.name == "oslo"
    assert node_main(["request", str(site), "--name", "oslo"]) == 2


def test_a_request_gets_no_name_but_the_one_that_the_ca_gives(certs, tmp_path):
    more = x509.SubjectAlternativeName([x509.DNSName(tls.CENTER)])
    draft = x509.CertificateSigningRequestBuilder().subject_name(keys.subject("oslo"))
    request = draft.add_extension(more, False).sign(keys.new_key(), hashes.SHA256())
    (tmp_path / "csr").write_bytes(request.public_bytes(keys.PEM))
    assert main(f"certs {certs} --sign {tmp_path}/csr --name oslo --out {tmp_path}".split()) == 0
    issued = x509.load_pem_x509_certificate((tmp_path / "tls.crt").read_bytes())
    names = issued.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert names.get_values_for_type(x509.DNSName) == [tls.NODE, f"oslo.{tls.NODE}"]


def another_cas_key(certs):
    Authority.create().save(certs / "other")
    shutil.copy(certs / "other/ca.key", certs / "ca/ca.key")


@pytest.mark.parametrize(
    ("damage", "flags", "said"),
    [
        (None, "--role node --out node", "tls.key exists"),
        (None, "--role node --out ca", "ca.crt exists"),
        (None, "--role node --out ca/ca.crt/below", "cannot write in"),
        (None, "--role node", "go together"),
        (None, "--sign oslo/oslo.csr --out new", "--sign needs --name"),
        (None, "--sign oslo/oslo.csr --name lima --out new", "asks for the name oslo, not lima"),
        (None, "--sign oslo/tls.key --name oslo --out new", "is not a signing request"),
        (None, "--sign absent --name oslo --out new", "cannot read --sign"),
        (None, "--name oslo", "add --role and --out"),
        (None, "--role node --out new --name *", "is not a name"),
        (None, "--role node --out new --host sparsemeans-center", "is not a host's DNS name"),
        (None, "--role node --out new --host *.test", "is not a host's DNS name"),
        (None, "--days 0", "--days must be"),
        (lambda certs: shutil.rmtree(certs / "ca"), "", "there is no CA"),
        (lambda certs: (certs / "ca/ca.key").unlink(), "", "cannot read"),
        (lambda certs: (certs / "ca/ca.key").write_text("?"), "", "does not parse"),
        (another_cas_key, "", "not this CA's own"),
    ],
)
@pytest.mark.usefixtures("request_file")
def test_a_wrong_call_changes_nothing(certs, damage, flags, said, capsys, monkeypatch):
    monkeypatch.chdir(certs)
    if damage:
        damage(certs)
    before = contents(certs)
    assert main(["certs", ".", *flags.split()]) == 2
    assert said in capsys.readouterr().err
    assert contents(certs) == before


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fusion_center", "certs", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"cryptography", "grpc", "numpy"}
