"""A small certificate authority, and the folders that `--tls` reads."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Final, Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from sparsemeans import tls
from sparsemeans.errors import InputError

ROLES: Final = {"node": tls.NODE, "center": tls.CENTER, "client": tls.CLIENT}
AUTHORITY_FOLDER: Final = "ca"
AUTHORITY_KEY_FILE: Final = "ca.key"

_AUTHORITY_LIFE = timedelta(days=3650)
# A host whose clock runs behind would otherwise refuse a new certificate.
_CLOCK_SKEW = timedelta(hours=1)
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True, repr=False)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def create(cls) -> Self:
        key, now = _new_key(), datetime.now(UTC)
        name = _name(f"sparsemeans CA {os.urandom(4).hex()}")
        certificate = (
            _draft(name, key, now, now + _AUTHORITY_LIFE, is_authority=True)
            .issuer_name(name)
            .sign(key, hashes.SHA256())
        )
        return cls(certificate, key)

    @classmethod
    def load(cls, folder: Path) -> Self:
        mend = "restore it, or start a new CA in another folder"
        try:
            certificate = x509.load_pem_x509_certificate((folder / tls.AUTHORITY_FILE).read_bytes())
            key_text = (folder / AUTHORITY_KEY_FILE).read_bytes()
            key = serialization.load_pem_private_key(key_text, password=None)
        except OSError as error:
            raise InputError(f"cannot read {error.filename} ({error.strerror}): {mend}") from None
        except (ValueError, TypeError, UnsupportedAlgorithm):
            raise InputError(f"the CA in {folder} does not parse: {mend}") from None
        if not isinstance(key, ec.EllipticCurvePrivateKey) or (
            key.public_key() != certificate.public_key()
        ):
            raise InputError(f"the key in {folder} is not this CA's own elliptic-curve key: {mend}")
        if certificate.not_valid_after_utc <= datetime.now(UTC):
            raise InputError(f"the CA in {folder} has expired: start a new CA in another folder")
        return cls(certificate, key)

    def save(self, folder: Path) -> None:
        certificates = {tls.AUTHORITY_FILE: self.certificate}
        _write_folder(folder, certificates, AUTHORITY_KEY_FILE, self.key)

    def issue(
        self, role: str, folder: Path, days: int = 365, start: datetime | None = None
    ) -> datetime:
        """Write a role's folder, valid for `days` from `start` (now). Returns when it expires."""
        key, start = _new_key(), start or datetime.now(UTC)
        end = min(start + timedelta(days=days), self.certificate.not_valid_after_utc)
        # A node may dial too: it is then refused by name, which says more than a failed handshake.
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
        if role != "client":
            uses.append(ExtendedKeyUsageOID.SERVER_AUTH)
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        certificate = (
            _draft(_name(ROLES[role]), key, start, end, is_authority=False)
            .issuer_name(self.certificate.subject)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(ROLES[role])]), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(signer, critical=False)
            .sign(self.key, hashes.SHA256())
        )
        certificates = {tls.AUTHORITY_FILE: self.certificate, tls.CERTIFICATE_FILE: certificate}
        _write_folder(folder, certificates, tls.KEY_FILE, key)
        return end


def _new_key() -> ec.EllipticCurvePrivateKey:
    # P-256 keeps the handshake, which every connection pays for in socket bytes, short.
    return ec.generate_private_key(ec.SECP256R1())


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _draft(
    subject: x509.Name,
    key: ec.EllipticCurvePrivateKey,
    start: datetime,
    end: datetime,
    is_authority: bool,
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    constraints = x509.BasicConstraints(ca=is_authority, path_length=0 if is_authority else None)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start - _CLOCK_SKEW)
        .not_valid_after(end)
        .add_extension(constraints, critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _write_folder(
    folder: Path,
    certificates: Mapping[str, x509.Certificate],
    key_name: str,
    key: ec.EllipticCurvePrivateKey,
) -> None:
    """Writes all of the files or none, and replaces nothing."""
    plain = serialization.NoEncryption()
    files = {key_name: key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, plain)}
    files |= {name: certificate.public_bytes(_PEM) for name, certificate in certificates.items()}
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            # The mode is set at creation, so that no key is ever readable by others.
            mode = 0o600 if name == key_name else 0o644
            descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
            written.append(folder / name)
            with os.fdopen(descriptor, "wb") as file:
                file.write(data)
    except OSError as error:
        for path in written:
            path.unlink()
        if isinstance(error, FileExistsError):
            cause = f"{error.filename} exists, and is never overwritten"
        else:
            cause = f"cannot write in {folder} ({error.strerror})"
        raise InputError(f"{cause}: choose another folder") from None
