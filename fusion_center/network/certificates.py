"""A small certificate authority, and the folders that `--tls` reads."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Final, Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from sparsemeans import keys, tls
from sparsemeans.errors import InputError
from sparsemeans.keys import PEM

ROLES: Final = {"node": tls.NODE, "center": tls.CENTER, "client": tls.CLIENT}
AUTHORITY_FOLDER: Final = "ca"
AUTHORITY_KEY_FILE: Final = "ca.key"

_AUTHORITY_LIFE = timedelta(days=3650)
# A host whose clock runs behind would otherwise refuse a new certificate.
_CLOCK_SKEW = timedelta(hours=1)
_LONGEST_REQUEST = 1 << 16


@dataclass(frozen=True, repr=False)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def create(cls) -> Self:
        key, now = keys.new_key(), datetime.now(UTC)
        name = keys.subject(f"sparsemeans CA {os.urandom(4).hex()}")
        certificate = (
            _draft(name, key.public_key(), now, now + _AUTHORITY_LIFE, is_authority=True)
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
        except keys.UNREADABLE:
            raise InputError(f"the CA in {folder} does not parse: {mend}") from None
        if not isinstance(key, ec.EllipticCurvePrivateKey) or (
            key.public_key() != certificate.public_key()
        ):
            raise InputError(f"the key in {folder} is not this CA's own elliptic-curve key: {mend}")
        if certificate.not_valid_after_utc <= datetime.now(UTC):
            raise InputError(f"the CA in {folder} has expired: start a new CA in another folder")
        return cls(certificate, key)

    def save(self, folder: Path) -> None:
        files = {AUTHORITY_KEY_FILE: keys.key_text(self.key)}
        keys.write_folder(folder, files | {tls.AUTHORITY_FILE: self.certificate.public_bytes(PEM)})

    def issue(
        self,
        role: str,
        folder: Path,
        days: int = 365,
        start: datetime | None = None,
        *,
        name: str | None = None,
        hosts: Sequence[str] = (),
        key: CertificatePublicKeyTypes | None = None,
    ) -> datetime:
        """Write a role's folder, valid for `days` from `start` (now). Returns when it expires.

        Without the `key` of a signing request, the folder gets a new private key.
        """
        files, start = {}, start or datetime.now(UTC)
        if key is None:
            private = keys.new_key()
            files[tls.KEY_FILE], key = keys.key_text(private), private.public_key()
        dns_names = [ROLES[role], *([f"{name}.{ROLES[role]}"] if name else []), *hosts]
        alternatives = x509.SubjectAlternativeName([x509.DNSName(one) for one in dns_names])
        end = min(start + timedelta(days=days), self.certificate.not_valid_after_utc)
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
        if role != "client":
            uses.append(ExtendedKeyUsageOID.SERVER_AUTH)
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        certificate = (
            _draft(keys.subject(ROLES[role]), key, start, end, is_authority=False)
            .issuer_name(self.certificate.subject)
            .add_extension(alternatives, critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(signer, critical=False)
            .sign(self.key, hashes.SHA256())
        )
        files[tls.AUTHORITY_FILE] = self.certificate.public_bytes(PEM)
        keys.write_folder(folder, files | {tls.CERTIFICATE_FILE: certificate.public_bytes(PEM)})
        return end


def read_request(path: Path, name: str) -> CertificatePublicKeyTypes:
    """The key in a signing request. Nothing else in it reaches the certificate."""
    try:
        with path.open("rb") as file:
            request = x509.load_pem_x509_csr(file.read(_LONGEST_REQUEST))
        key, signed = request.public_key(), request.is_signature_valid
        asked = [one.value for one in request.subject.get_attributes_for_oid(NameOID.COMMON_NAME)]
    except OSError as error:
        raise InputError(f"cannot read --sign {path} ({error.strerror}): check it") from None
    except keys.UNREADABLE:
        signed = False
    if not signed:
        raise InputError(f"{path} is not a signing request: make one with `machine-node request`")
    if asked != [name]:
        raise InputError(
            f"{path} asks for the name {' and '.join(map(str, asked)) or 'of nobody'}, not {name}: "
            "check who sent it, and correct --name"
        )
    keys.check_key_type(key, path)
    return key


def _draft(
    subject: x509.Name,
    key: CertificatePublicKeyTypes,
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
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(start - _CLOCK_SKEW)
        .not_valid_after(end)
        .add_extension(constraints, critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )
